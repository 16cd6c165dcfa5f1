"""An image's layers as files: taking them out of the engine, and putting an image together from them.

A layer is named by the SHA-256 of its tar file. It is kept compressed with Zstandard.
"""

import contextlib
import gzip
import hashlib
import io
import json
import tarfile
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import zstandard
from docker import APIClient
from docker.errors import APIError, NotFound

from snoozeboard_sandbox.channel import check_stop
from snoozeboard_sandbox.contract import OpenLayer
from snoozeboard_sandbox.digests import digest_of
from snoozeboard_sandbox.docker.image_store import is_containerd
from snoozeboard_sandbox.errors import DamagedLayer, PlatformFault
from snoozeboard_sandbox.supervision import draft_of
from snoozeboard_sandbox.supervisor import wire

# Given a digest: the size of that layer's tar file, and its content.
Content = Callable[[str], contextlib.AbstractContextManager[tuple[int, IO[bytes]]]]

_GZIP, _ZSTANDARD = b"\x1f\x8b", b"\x28\xb5\x2f\xfd"


def pieces(source: IO[bytes], stop: threading.Event | None) -> Iterator[bytes]:
    while piece := source.read(wire.CHUNK):
        check_stop(stop)
        yield piece


def header(name: str, size: int) -> bytes:
    member = tarfile.TarInfo(name)
    member.size = size
    return member.tobuf(tarfile.GNU_FORMAT)


def _uncompressed(member: io.BufferedReader) -> Any:
    """The containerd image store keeps layers as it pulled them."""
    if (start := member.peek(4)).startswith(_GZIP):
        return gzip.GzipFile(fileobj=member)
    return zstandard.ZstdDecompressor().stream_reader(member) if start.startswith(_ZSTANDARD) else member


def saved(
    api: APIClient, image: str, wanted: Collection[str], folder: Path, stop: threading.Event | None
) -> Iterator[tuple[str, Path]]:
    """Each wanted layer with its tar file, which lasts until the next is asked for."""
    missing = set(wanted)
    url = f"{api.base_url}/v{api.api_version}/images/{image}/get"
    with api.get(url, stream=True, timeout=api.timeout) as reply, draft_of(folder / "layer") as path:
        if not reply.ok:
            raise PlatformFault(f"The engine could not export an image: {reply.text.strip()}")
        with (
            contextlib.suppress(tarfile.TarError),
            tarfile.open(fileobj=reply.raw, mode="r|", bufsize=1 << 16) as whole,
        ):
            for member in (each for each in whole if each.isreg()):
                digest, source = hashlib.sha256(), whole.extractfile(member)
                assert isinstance(source, io.BufferedReader)
                with path.open("wb") as target:
                    for piece in pieces(_uncompressed(source), stop):
                        digest.update(piece)
                        target.write(piece)
                if (name := f"sha256:{digest.hexdigest()}") in missing:
                    missing.remove(name)
                    yield name, path
                if not missing:
                    return
    raise PlatformFault(f"The engine's export of an image lacks {len(missing)} of its layers.")


def compress(layer: Path, target: Path, stop: threading.Event | None) -> Path:
    compressor = zstandard.ZstdCompressor(level=1, threads=2)
    with (
        layer.open("rb") as source,
        target.open("wb") as file,
        compressor.stream_writer(file, size=layer.stat().st_size) as packed,
    ):
        for piece in pieces(source, stop):
            packed.write(piece)
    return target


def from_files(paths: Mapping[str, Path]) -> Content:
    @contextlib.contextmanager
    def content(digest: str) -> Iterator[tuple[int, IO[bytes]]]:
        with paths[digest].open("rb") as file:
            yield paths[digest].stat().st_size, file

    return content


def from_kept(open_layer: OpenLayer) -> Content:
    @contextlib.contextmanager
    def content(digest: str) -> Iterator[tuple[int, IO[bytes]]]:
        with open_layer(digest) as file:
            try:
                size = zstandard.frame_content_size(file.read(18))
                file.seek(0)
                yield max(size, 0), zstandard.ZstdDecompressor().stream_reader(file, closefd=False)
            except zstandard.ZstdError:
                raise DamagedLayer(digest) from None

    return content


def check(digest: str, open_layer: OpenLayer, stop: threading.Event | None) -> None:
    found = hashlib.sha256()
    with from_kept(open_layer)(digest) as (_, source):
        for piece in pieces(source, stop):
            found.update(piece)
    if found.hexdigest() != digest[7:]:
        raise DamagedLayer(digest)


@dataclass(frozen=True, kw_only=True)
class Image:
    name: str
    architecture: str
    settings: Mapping[str, Any]  # the engine's `Config`
    layers: Sequence[str]


def reuses_layers(api: APIClient) -> bool:
    """The containerd image store wants every layer of an image that it loads."""
    return not is_containerd(api.info())


def _archive(image: Image, content: Content, present: int, stop: threading.Event | None) -> Iterator[bytes]:
    now = datetime.now(UTC).isoformat()
    configuration = {
        "architecture": image.architecture,
        "os": "linux",
        "created": now,
        "config": image.settings,
        "rootfs": {"type": "layers", "diff_ids": image.layers},
        "history": [{"created": now}] * len(image.layers),  # by which the engine gives the layers' sizes
    }
    # The engine does not look for the files of layers that it has.
    files = ["absent"] * present + [f"{digest[7:]}.tar" for digest in image.layers[present:]]
    manifest = [{"Config": "config.json", "RepoTags": [image.name], "Layers": files}]
    for digest in dict.fromkeys(image.layers[present:]):
        found = hashlib.sha256()
        with content(digest) as (size, source):
            yield header(f"{digest[7:]}.tar", size)
            for piece in pieces(source, stop):
                found.update(piece)
                yield piece
        if found.hexdigest() != digest[7:]:
            raise DamagedLayer(digest)
        yield bytes(-size % tarfile.BLOCKSIZE)
    for name, value in (("config.json", configuration), ("manifest.json", manifest)):
        text = json.dumps(value).encode()
        yield header(name, len(text)) + text + bytes(-len(text) % tarfile.BLOCKSIZE)
    yield bytes(2 * tarfile.BLOCKSIZE)


def try_to_load(
    api: APIClient, image: Image, content: Content, *, present: int, stop: threading.Event | None
) -> str | None:
    """Returns the engine's refusal, if any. The first `present` layers are not sent."""
    try:
        events = list(api.load_image(filter(None, _archive(image, content, present, stop)), quiet=True) or [])
    except APIError as error:
        return str(error.explanation)
    return next((str(event.get("error")) for event in events if "errorDetail" in event), None)


def _present(api: APIClient, layers: Sequence[str]) -> int:
    """How many of the lowest layers some image of ours has already."""
    most = 0
    for image in api.images("snoozeboard-*"):
        if not any("-prepared:" in name for name in image.get("RepoTags") or ()):
            with contextlib.suppress(NotFound):
                theirs = api.inspect_image(image["Id"])["RootFS"].get("Layers") or ()
                same = [one == other for one, other in zip(layers, theirs, strict=False)]
                most = max(most, [*same, False].index(False))
    return most


def apart(api: APIClient, image: Image, content: Content) -> tuple[Image, Content]:
    """For layers that a registry has too: the same files, in a form that does not spoil a later pull.

    containerd's store does not download a layer that a load has unpacked, and the pulled image then lacks
    it. On top of a first layer of our own, they count as other layers.
    """
    if reuses_layers(api) or _present(api, image.layers):
        return image, content
    own = header(".dockerenv", 0) + bytes(2 * tarfile.BLOCKSIZE)  # every container has that file anyway

    def with_own(digest: str) -> contextlib.AbstractContextManager[tuple[int, IO[bytes]]]:
        if digest == digest_of(own):
            return contextlib.nullcontext((len(own), io.BytesIO(own)))
        return content(digest)

    return replace(image, layers=[digest_of(own), *image.layers]), with_own


def load(api: APIClient, image: Image, content: Content, stop: threading.Event | None) -> str:
    """Returns the image's id."""
    for present in dict.fromkeys([_present(api, image.layers) if reuses_layers(api) else 0, 0]):
        if (refusal := try_to_load(api, image, content, present=present, stop=stop)) is None:
            return str(api.inspect_image(image.name)["Id"])
    raise PlatformFault(f"The engine could not load an image: {refusal}")

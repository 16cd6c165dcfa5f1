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
from snoozeboard_sandbox.images import containers, trees
from snoozeboard_sandbox.images.work import ImageWork
from snoozeboard_sandbox.supervision import draft_of
from snoozeboard_sandbox.supervisor import wire

# Given a digest: the size of that layer's tar file, and its content.
Content = Callable[[str], contextlib.AbstractContextManager[tuple[int, IO[bytes]]]]

_GZIP, _ZSTANDARD = b"\x1f\x8b", b"\x28\xb5\x2f\xfd"


@dataclass(frozen=True)
class Image:
    architecture: str
    settings: Mapping[str, Any]  # the engine's `Config`
    layers: Sequence[str]
    content: Content


def _pieces(source: IO[bytes], stop: threading.Event | None) -> Iterator[bytes]:
    while piece := source.read(wire.CHUNK):
        check_stop(stop)
        yield piece


def _verified(digest: str, source: IO[bytes], stop: threading.Event | None) -> Iterator[bytes]:
    found = hashlib.sha256()
    for piece in _pieces(source, stop):
        found.update(piece)
        yield piece
    if found.hexdigest() != digest[7:]:
        raise DamagedLayer(digest)


def _header(name: str, size: int) -> bytes:
    member = tarfile.TarInfo(name)
    member.size = size
    return member.tobuf(tarfile.GNU_FORMAT)


def _uncompressed(member: io.BufferedReader) -> Any:
    """Decompress a layer if need be. The containerd image store keeps layers as it pulled them."""
    if (start := member.peek(4)).startswith(_GZIP):
        return gzip.GzipFile(fileobj=member)
    return zstandard.ZstdDecompressor().stream_reader(member) if start.startswith(_ZSTANDARD) else member


def saved(work: ImageWork, image: str, wanted: Collection[str], folder: Path) -> Iterator[tuple[str, Path]]:
    """Yield the digest of each wanted layer with its tar file, which lasts until the next is asked for."""
    api, missing = work.api, set(wanted)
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
                    for piece in _pieces(_uncompressed(source), work.stop):
                        digest.update(piece)
                        target.write(piece)
                if (name := f"sha256:{digest.hexdigest()}") in missing:
                    missing.remove(name)
                    yield name, path
                if not missing:
                    return
    raise PlatformFault(f"The engine's export of an image lacks {len(missing)} of its layers.")


def export(work: ImageWork, image: str, wanted: Collection[str], folder: Path) -> Iterator[tuple[str, Path]]:
    """Write the wanted layers into the folder as they are kept, and yield each one's digest and file."""
    compressor = zstandard.ZstdCompressor(level=1, threads=2)
    for digest, layer in saved(work, image, wanted, folder) if wanted else ():
        with (
            layer.open("rb") as source,
            (folder / digest[7:]).open("wb") as file,
            compressor.stream_writer(file, size=layer.stat().st_size) as packed,
        ):
            for piece in _pieces(source, work.stop):
                packed.write(piece)
        yield digest, folder / digest[7:]


def from_files(paths: Mapping[str, Path]) -> Content:
    @contextlib.contextmanager
    def content(digest: str) -> Iterator[tuple[int, IO[bytes]]]:
        with paths[digest].open("rb") as file:
            yield paths[digest].stat().st_size, file

    return content


def from_bytes(layer: bytes) -> Content:
    return lambda _: contextlib.nullcontext((len(layer), io.BytesIO(layer)))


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
    """Raise `DamagedLayer` if a kept layer does not match its digest."""
    with from_kept(open_layer)(digest) as (_, source):
        for _piece in _verified(digest, source, stop):
            pass


def _archive(name: str, image: Image, present: int, stop: threading.Event | None) -> Iterator[bytes]:
    for digest in dict.fromkeys(image.layers[present:]):
        with image.content(digest) as (size, source):
            yield _header(f"{digest[7:]}.tar", size)
            yield from _verified(digest, source, stop)
        yield bytes(-size % tarfile.BLOCKSIZE)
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
    manifest = [{"Config": "config.json", "RepoTags": [name], "Layers": files}]
    index = {"/config.json": configuration, "/manifest.json": manifest}
    yield from trees.as_tar(
        {path: trees.file_with(json.dumps(each).encode()) for path, each in index.items()}
    )


def _try_to_load(work: ImageWork, name: str, image: Image, present: int) -> str | None:
    """Load an image without sending its first `present` layers. Return the engine's refusal, if any."""
    try:
        events = list(
            work.api.load_image(filter(None, _archive(name, image, present, work.stop)), quiet=True) or []
        )
    except APIError as error:
        return str(error.explanation)
    return next((str(event.get("error")) for event in events if "errorDetail" in event), None)


def _reuses_layers(api: APIClient) -> bool:
    """Return whether a load may omit layers that the engine has. containerd's store wants them all."""
    return not is_containerd(api.info())


def _present(api: APIClient, layers: Sequence[str]) -> int:
    """Return how many of the lowest layers some image of ours has already."""
    most = 0
    for image in api.images("snoozeboard-*"):
        if not any("-prepared:" in name for name in image.get("RepoTags") or ()):
            with contextlib.suppress(NotFound):
                theirs = api.inspect_image(image["Id"])["RootFS"].get("Layers") or ()
                same = [one == other for one, other in zip(layers, theirs, strict=False)]
                most = max(most, [*same, False].index(False))
    return most


def kept_from_pulls(work: ImageWork, image: Image) -> Image:
    """Return an image of the same files that does not spoil a later pull of its layers from a registry.

    containerd's store does not download a layer that a load has unpacked, and the pulled image then lacks
    it. On top of a first layer of our own, they count as other layers.
    """
    if _reuses_layers(work.api) or _present(work.api, image.layers):
        return image
    own = _header(".dockerenv", 0) + bytes(2 * tarfile.BLOCKSIZE)  # every container has that file anyway
    contents = dict.fromkeys(image.layers, image.content) | {digest_of(own): from_bytes(own)}
    return replace(image, layers=[digest_of(own), *image.layers], content=lambda each: contents[each](each))


def load(work: ImageWork, name: str, image: Image) -> str:
    """Load an image under this name, and return its id."""
    for present in dict.fromkeys([_present(work.api, image.layers) if _reuses_layers(work.api) else 0, 0]):
        refusal = _try_to_load(work, name, image, present)
        if refusal is None:
            return str(work.api.inspect_image(name)["Id"])
    raise PlatformFault(f"The engine could not load an image: {refusal}")


def add(work: ImageWork, name: str, base: str, digest: str, layer: Path) -> str:
    """Put one more layer and the work's labels on `base`, and return the new id. No container is started."""
    api, details = work.api, work.api.inspect_image(base)
    settings, beneath = details["Config"] or {}, details["RootFS"]["Layers"]
    settings["Labels"] = (settings.get("Labels") or {}) | dict(work.labels)
    image = Image(details["Architecture"], settings, [*beneath, digest], from_files({digest: layer}))
    # A load is much faster than a commit, for which some storage drivers compare every file of the image.
    if not _reuses_layers(api) or _try_to_load(work, name, image, len(beneath)) is not None:
        with containers.created(work, base) as container, layer.open("rb") as source:
            api.put_archive(container.id, "/", _pieces(source, work.stop))
            repository, tag = name.split(":")
            api.commit(container.id, repository, tag)
    return str(api.inspect_image(name)["Id"])

"""A prepared entry's image: its environment's image, with the snapshot as one more layer."""

import json
import tarfile
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from docker import APIClient
from docker.errors import APIError

from snoozeboard_sandbox.channel import check_stop
from snoozeboard_sandbox.supervisor import wire


@dataclass(frozen=True, kw_only=True)
class Recipe:
    name: str
    base: str
    snapshot: Path
    digest: str
    labels: Mapping[str, str]
    stop: threading.Event | None


def build(api: APIClient, recipe: Recipe) -> str:
    """Returns the image's id. No container is started, so nothing of the entry's runs."""
    if not (_reuses_layers(api) and _load(api, recipe)):
        _commit(api, recipe)
    return str(api.inspect_image(recipe.name)["Id"])


def _reuses_layers(api: APIClient) -> bool:
    """The containerd image store wants every layer of an image that it loads."""
    return "io.containerd.snapshotter" not in str(api.info().get("DriverStatus"))


def _load(api: APIClient, recipe: Recipe) -> bool:
    """Much faster than a commit, for which some storage drivers compare every file of the image."""
    base = api.inspect_image(recipe.base)
    settings = base["Config"] or {}
    layers = base["RootFS"]["Layers"]
    configuration = {
        "architecture": base["Architecture"],
        "os": base["Os"],
        "created": datetime.now(UTC).isoformat(),
        "config": settings | {"Labels": (settings.get("Labels") or {}) | dict(recipe.labels)},
        "rootfs": {"type": "layers", "diff_ids": [*layers, recipe.digest]},
    }
    # The engine does not look for the files of layers that it has.
    files = [*(["absent"] * len(layers)), "layer.tar"]
    manifest = [{"Config": "config.json", "RepoTags": [recipe.name], "Layers": files}]

    def archive() -> Iterator[bytes]:
        for name, value in (("manifest.json", manifest), ("config.json", configuration)):
            text = json.dumps(value).encode()
            yield _header(name, len(text)) + text + bytes(-len(text) % tarfile.BLOCKSIZE)
        yield _header("layer.tar", recipe.snapshot.stat().st_size)
        yield from _pieces(recipe)  # a tar file itself, so it needs no padding
        yield bytes(2 * tarfile.BLOCKSIZE)

    try:
        events = list(api.load_image(archive(), quiet=True) or [])
    except APIError:
        return False
    return not any("errorDetail" in event for event in events)


def _commit(api: APIClient, recipe: Recipe) -> None:
    container = api.create_container(
        recipe.base,
        entrypoint=["/bin/false"],
        labels=dict(recipe.labels),
        use_config_proxy=False,  # the image would keep them, with any password
        host_config=api.create_host_config(network_mode="none"),
    )["Id"]
    try:
        api.put_archive(container, "/", _pieces(recipe))
        repository, tag = recipe.name.split(":")
        api.commit(container, repository, tag)
    finally:
        api.remove_container(container, v=True, force=True)


def _header(name: str, size: int) -> bytes:
    member = tarfile.TarInfo(name)
    member.size = size
    return member.tobuf(tarfile.GNU_FORMAT)


def _pieces(recipe: Recipe) -> Iterator[bytes]:
    with recipe.snapshot.open("rb") as source:
        while piece := source.read(wire.CHUNK):
            check_stop(recipe.stop)
            yield piece

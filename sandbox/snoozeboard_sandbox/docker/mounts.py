"""Mounting this process's folders in a sandbox.

The engine reads a mount's source as a path on its own host. A worker in a container knows its folders by
other paths, so it asks the engine where its own mounts come from. The supervisor then checks that each
mount shows the folder that was meant.
"""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from docker.errors import APIError, NotFound
from docker.types import Mount

from snoozeboard_sandbox.docker.engine import Engine
from snoozeboard_sandbox.errors import Unmounted
from snoozeboard_sandbox.supervisor import wire

_MOUNT_TABLE = Path("/proc/self/mountinfo")
# The engine mounts this file into each container, from a folder named by the container's id.
_OWN_ID = re.compile(r"/([0-9a-f]{64})/hostname /etc/hostname ")
_REFUSAL = re.compile(r"invalid mount config|bind source path|mounts denied|error mounting", re.IGNORECASE)


def own_mounts(engine: Engine) -> dict[Path, Path] | None:
    """Map this process's mounts to host paths, or return None if it is in no container of this engine."""
    with contextlib.suppress(FileNotFoundError, NotFound):
        if found := _OWN_ID.search(_MOUNT_TABLE.read_text(errors="replace")):
            mounts = engine.api.inspect_container(found[1])["Mounts"]
            return {Path(each["Destination"]): Path(each["Source"]) for each in mounts if each.get("Source")}
    return None


def on_host(path: Path, own: Mapping[Path, Path] | None) -> Path | None:
    if own is None:
        return path
    holder = next((each for each in (path, *path.parents) if each in own), None)
    return own[holder] / path.relative_to(holder) if holder else None


def read_only(engine: Engine, folders: Mapping[str, Path]) -> dict[str, Mount]:
    """Return a read-only mount, by name, for each of the folders that the host has."""
    own = own_mounts(engine)
    if "name=selinux" in (engine.api.info().get("SecurityOptions") or ()):
        # Each file has a label of its own, and the supervisor checks only that it can list the folder.
        raise Unmounted("SELinux could keep an entry from reading them.")
    return {
        name: Mount(f"/{wire.FOLDERS}/{name}", str(source), type="bind", read_only=True)
        for name, folder in folders.items()
        if (source := on_host(folder.resolve(), own))
    }


@contextlib.contextmanager
def mounting() -> Iterator[None]:
    try:
        yield
    except APIError as error:
        if _REFUSAL.search(str(error.explanation)):
            raise Unmounted(str(error.explanation)) from error
        raise

"""Which of this machine's disks the engine fills. Its API says nothing of their free space."""

import contextlib
import socket
import tomllib
from pathlib import Path

from snoozeboard_sandbox.docker.engine import Engine
from snoozeboard_sandbox.docker.image_store import is_containerd
from snoozeboard_sandbox.docker.mounts import own_mounts

CONTAINERD_SETTINGS = Path("/etc/containerd/config.toml")
_SYSTEM_CONTAINERD = "/run/containerd/containerd.sock"


def _containerd_folder() -> Path:
    with contextlib.suppress(OSError, ValueError, KeyError):
        return Path(tomllib.loads(CONTAINERD_SETTINGS.read_text())["root"])
    return Path("/var/lib/containerd")


def folders(engine: Engine) -> list[Path]:
    """Return a folder on each disk. There is none for an engine on another machine, or in a virtual one."""
    if own_mounts(engine) is not None:
        return [Path("/")]  # this container's own layer lies beside the sandboxes'
    info = engine.api.info()
    if info.get("Name") != socket.gethostname():
        return []
    found = [Path(info["DockerRootDir"])]
    # `data-root` moves only the folder of a containerd that the engine starts itself.
    address = (info.get("Containerd") or {}).get("Address", _SYSTEM_CONTAINERD)
    if is_containerd(info) and address == _SYSTEM_CONTAINERD:
        found.append(_containerd_folder())
    return found

"""The messages between a worker and a supervisor: a kind, a length, and that many bytes."""

from __future__ import annotations

import os
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

HEADER = struct.Struct(">cI")
CHUNK = 1 << 20

DATA = b"D"  # either way: a piece of a file; an empty piece ends it
SPEC = b"J"
GO = b"G"
STOP = b"S"
SEALED = b"W"  # what the search for world-writable files found
READY = b"R"  # the script's process id, and whether the supervisor can measure it
LOG = b"L"
USAGE = b"U"
REPORT = b"E"
REFUSED = b"N"  # in place of DATA: the entry left something that cannot be kept
FAULT = b"F"
HOST_FAULT = b"H"
UNMOUNTED = b"M"  # a mount does not show the folder that the worker meant

ENTRY_USER = 20180  # owns nothing in any image
WORK = "challenge"
HOME = "home/entrant"
TEMPORARY = "tmp"
SHARED_MEMORY = "var/shm"
KEPT = (WORK, HOME)  # what a snapshot holds
WRITABLE = (*KEPT, TEMPORARY, "var/tmp", SHARED_MEMORY)
FOLDERS = "snoozeboard"  # holds the folders that a command reads, and the one that it fills
# Under /dev, which no image has a say in and no commit keeps.
SUPERVISOR_LAYER, PROXY = "/dev/snoozeboard/kit", "/dev/snoozeboard/gate"  # stored images hold these paths
CACHE, DIRECT = "/dev/snoozeboard/cache", "/dev/snoozeboard/direct"
DIRECT_SOCKET = "socket"  # in DIRECT
RESERVED = ("dev", "proc", "sys", FOLDERS)  # what an image holds under these names is dropped
PROXY_PORT, MIRROR_PORT = 3128, 3129  # on a build's own loopback; each leads to a socket in PROXY
# The start of a command that finds where else the entry could write.
FIND_WORLD_WRITABLE = [
    *("/usr/bin/find", "/", "-xdev"),
    *(word for name in (*WRITABLE, FOLDERS) for word in ("-path", f"/{name}", "-prune", "-o")),
    *("(", "-type", "d", "-o", "-type", "f", ")", "-perm", "-0002"),
]


def from_supervisor_layer(program: str) -> list[str]:
    """Return the start of a command that takes nothing from the image, not even the loader."""
    top = SUPERVISOR_LAYER
    return [f"{top}/loader", "--inhibit-cache", "--library-path", f"{top}/libraries", f"{top}/bin/{program}"]


class Refused(Exception):
    """A file of the entry's cannot be carried over. The text is for its authors."""


class HostFault(Exception):
    """The host fell short while the script kept within its limits."""


class Unmounted(Exception):
    """The engine is on another machine, or may not read the folder."""


class Spec(NamedTuple):
    """A spec tells the supervisor what to lay out, what to run under which limits, and what to send back."""

    root: str  # "/" in a container
    world_writable: list[str] | None  # what must be closed in the image; None to search for it
    command: list[str]
    environment: dict[str, str]
    meter: str  # "cgroup", "processes", or "engine" when the worker asks the engine instead
    wall_seconds: float
    memory: int
    disk: int
    processes: int
    output_bytes: int
    log_bytes: int
    host_reserve: int  # with less free space than this, the host's disk counts as full
    # The inputs, in the order of their contents.
    tree: bool = False  # whether a tar stream of WORK and HOME comes first
    reads: dict[str, str | None] | None = None  # by name in FOLDERS: a mount's mark, or None for a tar stream
    inputs: Sequence[str] = ()  # names in WORK
    direct: bool = False  # whether to try the socket in DIRECT, for `inputs` and the result
    # The result. With neither `output` nor `fills`, it is the whole tree.
    output: str | None = None  # a file in WORK
    fills: str | None = None  # a folder in FOLDERS
    most_files: int = 0
    links: bool = False  # whether that folder may hold links
    # The rest is for an entry's own image, where it may write anywhere and `environment` is all there is.
    folder: str | None = None  # the working folder, in place of WORK
    builder: list[int] | None = None  # the user and groups of a Dockerfile's step
    proxy: bool = False  # whether that step may use the sockets in PROXY

    @property
    def work(self) -> str:
        return os.path.join(self.root, self.folder or WORK)

    @property
    def folders(self) -> str:
        return os.path.join(self.root, FOLDERS)

    @property
    def contained(self) -> bool:
        return self.meter != "processes"


class Usage(NamedTuple):
    cpu_seconds: float = 0
    wall_seconds: float = 0
    peak_memory: int = 0
    own_cpu_seconds: float = 0  # the supervisor's; not part of `cpu_seconds`


class Report(NamedTuple):
    ended: str  # "exit", "asked", or what ran out: "wall", "memory", "disk", "depth", "processes"
    status: int = 0  # negative for a signal
    forks_refused: bool = False
    host_cramped: bool = False  # whether the host had less room at some time than the script may use
    # "file" if the result follows. Else "missing", "large", or what is wrong with it, such as "a link".
    output: str = "missing"


class Upload:
    """An upload is a file that is written as a run of DATA messages."""

    def __init__(self, send: Callable[[bytes, bytes], None]) -> None:
        self._send = send
        self._pending = bytearray()

    def write(self, data: bytes) -> None:
        self._pending += data
        while len(self._pending) >= CHUNK:
            self._send(DATA, bytes(self._pending[:CHUNK]))
            del self._pending[:CHUNK]

    def finish(self) -> None:
        if self._pending:
            self._send(DATA, bytes(self._pending))
        self._send(DATA, b"")

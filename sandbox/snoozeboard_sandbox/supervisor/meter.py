"""The entry's processes in a container: what they use, by the kernel's own counters, and ending them."""

from __future__ import annotations

import contextlib
import os
import signal
from typing import NamedTuple

from snoozeboard_sandbox.supervisor import wire


class Reading(NamedTuple):
    cpu_seconds: float = 0  # the supervisor's included
    memory: int = 0  # what cannot be evicted, so no page cache
    mapped_files: int = 0
    memory_kills: int = 0
    memory_limit_reached: bool = False
    forks_refused: bool = False
    processes: int = 0  # only where no cgroup limits them


class Meter:
    """The plain meter reads nothing: under a runtime with its own kernel, only the engine has figures."""

    interval = 0.02
    user = wire.ENTRY_USER

    def __init__(self, root: str = "") -> None:
        self._root = root  # of the cgroup

    def read(self) -> Reading:
        return Reading()

    def pids(self) -> list[int]:
        return [int(name) for name in os.listdir("/proc") if name.isdigit() and name != "1"]

    def kill(self) -> None:
        self.send(signal.SIGKILL)

    def send(self, number: int) -> None:
        # As the entry's user, one call reaches all of its processes at once, however fast they fork.
        os.seteuid(self.user)
        try:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.kill(-1, number)
        finally:
            os.seteuid(0)


class CgroupV1(Meter):
    def read(self) -> Reading:
        memory = f"{self._root}/memory/memory"
        figures = _table(f"{memory}.stat")
        kills = _table(f"{memory}.oom_control")["oom_kill"]
        return Reading(
            cpu_seconds=int(_text(f"{self._root}/cpuacct/cpuacct.usage")) / 1e9,
            memory=figures["total_rss"] + figures["total_shmem"],
            mapped_files=figures["total_mapped_file"],
            memory_kills=kills,
            memory_limit_reached=kills > 0
            and int(_text(f"{memory}.max_usage_in_bytes")) > 0.9 * int(_text(f"{memory}.limit_in_bytes")),
            forks_refused=_table(f"{self._root}/pids/pids.events")["max"] > 0,
        )


class CgroupV2(Meter):
    def read(self) -> Reading:
        figures = _table(f"{self._root}/memory.stat")
        events = _table(f"{self._root}/memory.events")
        return Reading(
            cpu_seconds=_table(f"{self._root}/cpu.stat")["usage_usec"] / 1e6,
            memory=figures["anon"] + figures["shmem"],
            mapped_files=figures["file_mapped"],
            memory_kills=events["oom_kill"],
            memory_limit_reached=events["oom"] > 0,
            forks_refused=_table(f"{self._root}/pids.events")["max"] > 0,
        )


def find_cgroup(root: str = "/sys/fs/cgroup") -> Meter | None:
    """Return a meter of the container's own cgroup, which the engine mounts read-only."""
    for meter, groups in ((CgroupV2(root), ["."]), (CgroupV1(root), ["memory", "cpuacct", "pids"])):
        with contextlib.suppress(OSError, KeyError, ValueError):
            meter.read()
            # Some engines show the host's whole tree, whose figures are not the entry's.
            if all(b"1" in _text(f"{root}/{group}/cgroup.procs").split() for group in groups):
                return meter
    return None


def _text(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.read()


def _table(path: str) -> dict[str, int]:
    words = _text(path).decode().split()
    return {words[index]: int(words[index + 1]) for index in range(0, len(words), 2)}

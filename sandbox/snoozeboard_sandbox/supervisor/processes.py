"""The entry's processes in the local sandbox, where there is no cgroup to ask.

Only this module may import psutil, because it runs on Snoozeboard's own Python.
"""

from __future__ import annotations

import contextlib
import os
import resource
import signal
import time

import psutil

from snoozeboard_sandbox.supervisor.meter import Meter, Reading


class Descendants(Meter):
    interval = 0.05

    def __init__(self, group: int) -> None:
        self._group = group
        self._processes: list[psutil.Process] = []

    def read(self) -> Reading:
        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        cpu_seconds, memory, mapped = ended.ru_utime + ended.ru_stime, 0, 0
        self._processes = psutil.Process().children(recursive=True)
        for process in self._processes:
            with contextlib.suppress(psutil.Error):
                cpu_seconds += sum(process.cpu_times()[:4])
                sizes = process.memory_info()
                shared = getattr(sizes, "shared", 0)
                memory += sizes.rss - shared
                mapped += shared
        return Reading(cpu_seconds + time.process_time(), memory, mapped, processes=len(self._processes))

    def pids(self) -> list[int]:
        return [process.pid for process in self._processes]

    def kill(self) -> None:
        children = psutil.Process().children(recursive=True)
        with contextlib.suppress(OSError):
            os.killpg(self._group, signal.SIGKILL)
        for process in children:
            with contextlib.suppress(psutil.Error):
                process.kill()

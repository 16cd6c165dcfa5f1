"""Watching a script until it ends or something runs out."""

from __future__ import annotations

import os
import resource
import select
import signal
import sys
import time

from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.supervisor.confine import Script
from snoozeboard_sandbox.supervisor.disk import DiskWatch
from snoozeboard_sandbox.supervisor.link import Link
from snoozeboard_sandbox.supervisor.log import Log
from snoozeboard_sandbox.supervisor.meter import Meter

_SECONDS_BETWEEN_USAGE = 0.1
_GROWTH_BETWEEN_READINGS = 64 << 20
_SECONDS_NEAR_THE_CAP = 0.002


class HostOutOfMemory(wire.HostFault):
    pass


class Watch:
    def __init__(self, spec: wire.Spec, link: Link, script: Script, meter: Meter) -> None:
        self._spec, self._link, self._script, self._meter = spec, link, script, meter
        self._log = Log(script.log, link, spec.log_bytes)
        self._disk = DiskWatch(spec, meter.pids)
        self._status: int | None = None
        self._first = self._last = meter.read()
        self._own_memory = self._first.memory if spec.contained else 0
        self._own_cpu_before = time.process_time()
        self._helpers_cpu = _children_cpu()
        self._peak_memory = self._peak_mapped = self._largest_process = 0
        self._started = time.monotonic()
        self._wall_seconds = 0.0

    def run(self) -> wire.Report:
        try:
            ended = self._until_something_ends()
            self._wall_seconds = time.monotonic() - self._started
        finally:
            self._kill_all()
        self._log.finish()
        exceeded = self._measure()
        if ended == "exit":
            ended = exceeded or self._disk.look_through() or ended
        self._link.post_json(wire.USAGE, self._usage())
        return wire.Report(ended, self._status or 0, self._last.forks_refused, self._disk.host_cramped)

    def _until_something_ends(self) -> str:
        child_ended, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        self._script.release()
        next_reading = next_usage = self._started
        while True:
            sources = [0, child_ended, *([self._log.pipe] if self._log.open else [])]
            wait = max(next_reading - time.monotonic(), 0)
            readable, writable, _ = select.select(sources, [1] if self._link.unsent else [], [], wait)
            if writable:
                self._link.push()
            if self._log.pipe in readable:
                self._log.read()
            if child_ended in readable:
                os.read(child_ended, 4096)
            self._reap()
            if self._status is not None:
                return "exit"
            if 0 in readable and self._link.receive()[0] == wire.STOP:
                return "asked"
            now = time.monotonic()
            if now < next_reading:
                continue
            self._wall_seconds = now - self._started
            before = self._peak_memory
            if exceeded := self._measure() or self._look_at_disk():
                return exceeded
            if self._wall_seconds > self._spec.wall_seconds:
                return "wall"
            next_reading = now + self._interval(grown=self._peak_memory - before)
            if now >= next_usage and not self._link.unsent:
                self._link.post_json(wire.USAGE, self._usage())
                next_usage = now + _SECONDS_BETWEEN_USAGE

    def _look_at_disk(self) -> str | None:
        # A slow walk can count the same space twice, so in a whole image its verdict is only a suspicion.
        exceeded = "disk" if self._disk.outpaced else self._disk.look()
        if not (exceeded and self._spec.folder):
            return exceeded
        paused = time.monotonic()
        self._meter.send(signal.SIGSTOP)
        if not (exceeded := self._disk.look_through()):
            self._meter.send(signal.SIGCONT)
            self._started += time.monotonic() - paused
        return exceeded

    def _interval(self, *, grown: int) -> float:
        """Return the time to the next reading. At the kernel's cap, we may be killed for no stated reason."""
        near = self._spec.memory - self._peak_memory < 2 * _GROWTH_BETWEEN_READINGS
        return _SECONDS_NEAR_THE_CAP if near and grown > 1 << 18 else self._meter.interval

    def _reap(self) -> bool:
        """Collect the processes that have ended, and return whether any is left."""
        for _ in range(1000):  # an entry could otherwise keep us here by making orphans
            try:
                pid, status, usage = os.wait4(-1, os.WNOHANG)
            except ChildProcessError:
                return False
            if not pid:
                break
            size = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            self._largest_process = max(self._largest_process, size)
            if pid == self._script.pid and self._status is None:
                self._status = os.waitstatus_to_exitcode(status)
        return True

    def _kill_all(self) -> None:
        self._meter.kill()
        while self._reap():
            time.sleep(0.002)
            self._meter.kill()

    def _measure(self) -> str | None:
        self._last = reading = self._meter.read()
        self._peak_memory = max(self._peak_memory, reading.memory - self._own_memory)
        self._peak_mapped = max(self._peak_mapped, reading.mapped_files)
        if reading.memory_kills and not reading.memory_limit_reached:
            raise HostOutOfMemory(
                "The host ran out of memory and killed a process that was within its limit."
            )
        if reading.memory_kills or self._peak_memory > self._spec.memory:
            return "memory"
        return "processes" if reading.processes > self._spec.processes else None

    def _usage(self) -> wire.Usage:
        own = time.process_time() - self._own_cpu_before
        cpu_seconds = self._last.cpu_seconds - self._first.cpu_seconds - own
        # A process's high-water mark catches a peak between two readings, but holds mapped files too.
        missed = min(self._largest_process - self._peak_mapped, self._peak_memory + _GROWTH_BETWEEN_READINGS)
        return wire.Usage(
            cpu_seconds=max(cpu_seconds, _children_cpu() - self._helpers_cpu),
            wall_seconds=self._wall_seconds,
            peak_memory=max(self._peak_memory, missed),
            own_cpu_seconds=own,
        )


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime

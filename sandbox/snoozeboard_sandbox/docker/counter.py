"""Counting an entry's instructions from a second container, where the host has a counter."""

import contextlib
import json
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from docker.errors import APIError

from snoozeboard_sandbox.channel import Channel, Closed
from snoozeboard_sandbox.docker.engine import Engine
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.limits import MIB, equivalent_seconds
from snoozeboard_sandbox.supervisor import wire


@dataclass(frozen=True)
class PerfEvent:
    """An event is named by the `type` and `config` of perf_event_open(2)."""

    kind: int
    config: int


INSTRUCTIONS = PerfEvent(0, 1)

# The cgroup and the event count CPU time a little differently, such as a process's exit.
_SLACK_SECONDS, _SLACK_SHARE = 0.05, 0.02
_ENDED = "The instruction counter's container was stopped from outside."

# Takes a container's id and the id of a process in it, and gives a channel for `read_count`.
StartCounter = Callable[[str, int], contextlib.AbstractContextManager[Channel]]


def with_unseen(count: int, *, seen_seconds: float, cpu_seconds: float) -> int:
    """Add the CPU time that the event did not see, at the stated rate.

    The kernel takes a process off the event when it runs a program that it may not read, and shares the
    hardware between events when there are too many.
    """
    unseen = cpu_seconds * (1 - _SLACK_SHARE) - seen_seconds - _SLACK_SECONDS
    return count + round(max(unseen, 0) / equivalent_seconds(1))


def read_count(counter: Channel, cpu_seconds: float) -> int:
    counter.send(wire.USAGE)
    count, seen = json.loads(counter.receive()[1])
    return with_unseen(count, seen_seconds=seen / 1e9, cpu_seconds=cpu_seconds)


class _NotOpened(PlatformFault):
    pass


class Counters:
    """This finds out once whether the host can count, so that a worker never changes meter."""

    def __init__(self, engine: Engine, event: PerfEvent) -> None:
        self._engine, self._event = engine, event
        self._available: bool | None = None

    def starter(
        self, image: Callable[[], str], *, owner: str, stop: threading.Event | None
    ) -> StartCounter | None:
        """Return None if the host cannot count. `image` must hold nothing that an entrant chose."""
        if self._available is None:
            self._available = self._probe(image(), owner, stop)
        if not self._available:
            return None
        return lambda container, pid: self._start(image(), owner, stop, container, pid)

    def _probe(self, image: str, owner: str, stop: threading.Event | None) -> bool:
        try:
            with self._start(image, owner, stop, None, 0) as counter:
                # A virtual machine may offer a counter that never moves. This one counts its own reader.
                return read_count(counter, 0) > 0
        except _NotOpened:
            return False
        except Closed:
            raise PlatformFault(_ENDED) from None
        except APIError as error:
            if error.status_code == 403:  # the engine's policy does not grant the capability
                return False
            raise

    @contextlib.contextmanager
    def _start(
        self, image: str, owner: str, stop: threading.Event | None, container: str | None, pid: int
    ) -> Iterator[Channel]:
        options = {
            # Not PERFMON: Debian's kernels and the seccomp profile of older engines ask for SYS_ADMIN.
            "cap_add": ["SYS_ADMIN", "SYS_PTRACE", "SETUID"],
            "pid_mode": f"container:{container}" if container else None,
            "mem_limit": 64 * MIB,
        }
        with self._engine.start(image, "supervisor.counter", owner=owner, options=options, stop=stop) as new:
            try:
                new.channel.send(wire.SPEC, json.dumps([self._event.kind, self._event.config, pid]).encode())
                refusal = json.loads(new.channel.receive()[1])
            except Closed:
                raise PlatformFault(_ENDED) from None
            if refusal:
                raise _NotOpened(f"The instruction counter could not be opened: {refusal}")
            yield new.channel

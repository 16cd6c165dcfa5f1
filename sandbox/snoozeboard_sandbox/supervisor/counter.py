"""Counts a process's instructions, and those of all its descendants, with a perf event.

This runs in a container of its own, because opening the event takes a capability that would also loosen
the seccomp profile of the entry's container.
"""

from __future__ import annotations

import contextlib
import ctypes
import glob
import json
import os
import struct

from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.supervisor.link import Link, WorkerGone

_PERF_EVENT_OPEN = {"x86_64": 298, "aarch64": 241, "riscv64": 241, "ppc64le": 319, "s390x": 331}
_TIME_RUNNING = 2
_INHERIT, _EXCLUDE_KERNEL, _EXCLUDE_HYPERVISOR = 1 << 1, 1 << 5, 1 << 6
_NOBODY = 65534
_HARDWARE, _UNIT_SHIFT = 0, 32
_UNITS = "/sys/bus/event_source/devices"


def main() -> None:
    """Answer the first message with null or the reason for not counting, and each other with a reading."""
    link = Link()
    with contextlib.suppress(WorkerGone):
        kind, config, pid = json.loads(link.receive_data())
        try:
            events = [_open(kind, each, pid) for each in configs_of(kind, config)]
        except (OSError, KeyError) as error:
            link.send_json(wire.READY, str(error))
            return
        os.setuid(_NOBODY)
        link.send_json(wire.READY, None)
        while True:
            link.receive()
            link.send_json(wire.USAGE, total(events))


def configs_of(kind: int, config: int, units: str = _UNITS) -> list[int]:
    """Return an event's `config` for each kind of core, since a hardware event counts on one kind only.

    Each kind has a monitoring unit that lists its `cpus`, and the unit's number goes in the upper half.
    """
    kinds, numbers = glob.glob(f"{units}/*/cpus"), []
    if kind != _HARDWARE or len(kinds) < 2:
        return [config]
    for cpus in kinds:
        with open(cpus) as listed, open(os.path.join(os.path.dirname(cpus), "type")) as number:
            if listed.read().strip():  # empty if all of its cores are offline
                numbers.append(int(number.read()))
    return [number << _UNIT_SHIFT | config for number in sorted(numbers)]


def total(events: list[int]) -> list[int]:
    """Return the count and the nanoseconds counted. A thread is on one core at a time, so both add up."""
    readings = [struct.unpack("QQ", os.read(event, 16)) for event in events]
    return [sum(each[0] for each in readings), sum(each[1] for each in readings)]


def _open(kind: int, config: int, pid: int) -> int:
    flags = _INHERIT | _EXCLUDE_KERNEL | _EXCLUDE_HYPERVISOR
    attributes = ctypes.create_string_buffer(
        struct.pack("IIQQQQQ16x", kind, 64, config, 0, 0, _TIME_RUNNING, flags)
    )
    arguments = (_PERF_EVENT_OPEN[os.uname().machine], ctypes.addressof(attributes), pid, -1, -1, 0)
    event: int = ctypes.CDLL(None, use_errno=True).syscall(*map(ctypes.c_long, arguments))
    if event < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return event

"""Counts a process's instructions, and those of all its descendants, with a perf event.

This runs in a container of its own, because opening the event takes a capability that would also loosen
the seccomp profile of the entry's container.
"""

from __future__ import annotations

import ctypes
import json
import os
import struct

from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.supervisor.link import Link, WorkerGone

_PERF_EVENT_OPEN = {"x86_64": 298, "aarch64": 241, "riscv64": 241, "ppc64le": 319, "s390x": 331}
_TIME_RUNNING = 2
_INHERIT, _EXCLUDE_KERNEL, _EXCLUDE_HYPERVISOR = 1 << 1, 1 << 5, 1 << 6
_NOBODY = 65534


def main() -> None:
    """Answers the job with null or the reason it cannot count, then each message with a reading."""
    link = Link()
    try:
        kind, config, pid = json.loads(link.receive_data())
        try:
            event = _open(kind, config, pid)
        except (OSError, KeyError) as error:
            link.send(wire.READY, json.dumps(str(error)).encode())
            return
        os.setuid(_NOBODY)
        link.send(wire.READY, b"null")
        while True:
            link.receive()
            link.send(wire.USAGE, json.dumps(struct.unpack("QQ", os.read(event, 16))).encode())
    except WorkerGone:
        pass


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

"""A script's log, bounded: the head goes out as it comes, and the tail when the script has ended."""

from __future__ import annotations

import os

from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.supervisor.link import Link

_ROOM_FOR_NOTICE = 64


class Log:
    def __init__(self, pipe: int, link: Link, most_bytes: int) -> None:
        self.pipe = pipe
        self.open = True
        self._link = link
        self._head_room = self._tail_room = max(most_bytes - _ROOM_FOR_NOTICE, 0) // 2
        self._tail = bytearray()
        self._left_out = 0

    def read(self) -> bool:
        """Read a piece of the log, and return whether there was one."""
        try:
            piece = os.read(self.pipe, 1 << 16)
        except BlockingIOError:
            return False
        self.open = bool(piece)
        if head := piece[: self._head_room]:
            self._head_room -= len(head)
            self._link.post(wire.LOG, head)
        self._tail += piece[len(head) :]
        excess = max(len(self._tail) - self._tail_room, 0)
        self._left_out += excess
        del self._tail[:excess]
        return self.open

    def finish(self) -> None:
        while self.read():
            pass
        if self._left_out:
            self._link.post(wire.LOG, f"\n[{self._left_out:,} bytes left out]\n".encode())
        for start in range(0, len(self._tail), wire.CHUNK):
            self._link.post(wire.LOG, bytes(self._tail[start : start + wire.CHUNK]))

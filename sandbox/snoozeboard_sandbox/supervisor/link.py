"""The supervisor's end of the wire: standard input and output."""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import select

from snoozeboard_sandbox.supervisor import wire

_SET_PIPE_SIZE = 1031


class WorkerGone(Exception):
    pass


class Link:
    """Only `send` blocks, never `post`, so a stalled worker cannot stall the watch on an entry."""

    def __init__(self, source: int = 0, target: int = 1) -> None:
        self.unsent = bytearray()
        self._source, self._target = source, target
        self.for_files = self
        os.set_blocking(target, False)
        for stream in (source, target):
            with contextlib.suppress(OSError):  # a wider pipe is only faster
                fcntl.fcntl(stream, _SET_PIPE_SIZE, wire.CHUNK)

    def try_direct(self) -> None:
        """Carry files over the worker's own socket if that can be reached, and tell the worker which."""
        import socket

        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as direct:
            direct.connect(os.path.join(wire.DIRECT, wire.DIRECT_SOCKET))
            descriptor = direct.detach()  # closed when the script starts, as Python's all are
            self.for_files = Link(descriptor, descriptor)
        self.send(wire.DATA, b"" if self.for_files is self else b"direct")

    def receive(self) -> tuple[bytes, bytes]:
        kind, size = wire.HEADER.unpack(self._read(wire.HEADER.size))
        return kind, self._read(size)

    def receive_data(self) -> bytes:
        return self.receive()[1]

    def receive_file(self, target: int) -> None:
        buffer = memoryview(bytearray(wire.CHUNK))
        while size := wire.HEADER.unpack(self._read(wire.HEADER.size))[1]:
            self._fill(buffer[:size])
            written = 0
            while written < size:
                written += os.write(target, buffer[written:size])

    def _read(self, size: int) -> bytes:
        buffer = bytearray(size)
        self._fill(memoryview(buffer))
        return bytes(buffer)

    def _fill(self, buffer: memoryview) -> None:
        while buffer:
            try:
                count = os.readv(self._source, [buffer])
            except BlockingIOError:  # when both streams are one socket
                select.select([self._source], [], [])
                continue
            if not count:
                raise WorkerGone
            buffer = buffer[count:]

    def post(self, kind: bytes, payload: bytes) -> None:
        self.unsent += wire.HEADER.pack(kind, len(payload))
        self.unsent += payload
        self.push()

    def post_json(self, kind: bytes, value: object) -> None:
        self.post(kind, json.dumps(value).encode())

    def push(self) -> None:
        with contextlib.suppress(BlockingIOError):
            del self.unsent[: os.write(self._target, self.unsent)]

    def send(self, kind: bytes, payload: bytes) -> None:
        self.post(kind, payload)
        while self.unsent:
            select.select([], [self._target], [])
            self.push()

    def send_json(self, kind: bytes, value: object) -> None:
        self.send(kind, json.dumps(value).encode())

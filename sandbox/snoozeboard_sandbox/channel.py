"""The worker's end of the wire to a supervisor, and the command that starts one."""

import contextlib
import functools
import marshal
import select
import struct
import threading
import time
from importlib import resources
from typing import Any

from snoozeboard_sandbox.errors import Interrupted, PlatformFault, Stopped, Unmounted
from snoozeboard_sandbox.supervisor import wire

# Reads a module's name and a table of sources from standard input, and calls that module's `main`.
BOOTSTRAP = """
import marshal, os, sys
def read(size):
    data = b""
    while len(data) < size:
        data += os.read(0, size - len(data)) or sys.exit(1)
    return data
start, sources, path = marshal.loads(read(int(read(10))))
sys.path += path
class Sources:
    def find_spec(self, name, *_):
        return type(sys.__spec__)(name, self, is_package=True) if name in sources else None
    def create_module(self, spec):
        return None
    def exec_module(self, module):
        exec(compile(sources[module.__name__], module.__name__, "exec"), vars(module))
sys.meta_path.insert(0, Sources())
__import__(start, fromlist=["main"]).main()
"""

_PACKAGE = "snoozeboard_sandbox"
_ENGINE_HEADER = struct.Struct(">BxxxI")
_POLL_SECONDS = 0.2
_MOST_SILENT_SECONDS = 900


class Closed(Exception):
    """The other end went away."""


def check_stop(stop: threading.Event | None) -> None:
    if stop and stop.is_set():
        raise Stopped("The entry was stopped.")


@functools.cache
def _sources() -> dict[str, str]:
    modules = {_PACKAGE: ""}
    for package in (f"{_PACKAGE}.supervisor", f"{_PACKAGE}.proxy"):
        modules[package] = ""
        for file in resources.files(package).iterdir():
            if file.name.endswith(".py") and file.name != "__init__.py":
                modules[f"{package}.{file.name.removesuffix('.py')}"] = file.read_text(encoding="utf-8")
    return modules


class Channel:
    """Every wait ends with `Stopped` soon after `stop` is set."""

    def __init__(self, connection: Any, stop: threading.Event | None, *, multiplexed: bool = False) -> None:
        """An engine multiplexes standard output and error; a plain socket carries output alone."""
        self._main: Channel | None = None
        self._connection = connection
        self._stop = stop
        self._multiplexed = multiplexed
        self._received = bytearray()
        self._left_in_piece = 0
        self.errors = b""
        connection.settimeout(_POLL_SECONDS)

    def beside(self, connection: Any) -> "Channel":
        """Return a channel over a second connection to the same supervisor."""
        second = Channel(connection, self._stop)
        second._main = self
        return second

    def boot(self, module: str, search_path: list[str] | None = None) -> None:
        program = marshal.dumps((f"{_PACKAGE}.{module}", _sources(), search_path or []), 2)
        with contextlib.suppress(Closed):  # the next message finds that out, and reports it
            self._write(b"%010d%b" % (len(program), program))

    def send(self, kind: bytes, payload: bytes | memoryview = b"") -> None:
        self._write(wire.HEADER.pack(kind, len(payload)))
        self._write(payload)

    def receive(self) -> tuple[bytes, bytes]:
        kind, size = wire.HEADER.unpack(self._read_output(wire.HEADER.size))
        if size > wire.CHUNK:
            raise Interrupted("The sandbox sent an invalid message.")
        payload = self._read_output(size)
        if kind == wire.UNMOUNTED:
            raise Unmounted(payload.decode(errors="replace"))
        if kind in (wire.FAULT, wire.HOST_FAULT):
            fault = PlatformFault if kind == wire.HOST_FAULT else Interrupted
            raise fault(f"The sandbox failed: {payload.decode(errors='replace')}")
        return kind, payload

    def _check(self, since: float) -> None:
        check_stop(self._stop)
        if time.monotonic() - since > _MOST_SILENT_SECONDS:
            raise Interrupted(f"The sandbox has not answered for {_MOST_SILENT_SECONDS} seconds.")

    def _write(self, data: bytes | memoryview) -> None:
        rest, since = memoryview(data), time.monotonic()
        while rest:
            self._check(since)
            try:
                rest = rest[self._connection.send(rest) :]
            except TimeoutError:
                # A supervisor that speaks instead of reading has failed, and says why.
                if select.select([self._connection], [], [], 0)[0]:
                    self.receive()
            except OSError:
                while True:
                    self.receive()

    def _read_output(self, size: int) -> bytes:
        if not self._multiplexed:
            return self._read(size)
        parts = []
        while size:
            if not self._left_in_piece:
                stream, length = _ENGINE_HEADER.unpack(self._read(_ENGINE_HEADER.size))
                if stream != 1:
                    self.errors = (self.errors + self._read(length))[-2000:]
                    continue
                self._left_in_piece = length
            parts.append(self._read(min(size, self._left_in_piece)))
            size -= len(parts[-1])
            self._left_in_piece -= len(parts[-1])
        return b"".join(parts)

    def _read(self, size: int) -> bytes:
        since = time.monotonic()
        while len(self._received) < size:
            self._check(since)
            try:
                part = self._connection.recv(wire.CHUNK // 4)
            except TimeoutError:
                continue
            except OSError:
                part = b""
            if not part:
                while self._main:  # a supervisor that fails says why on its standard streams
                    self._main.receive()
                raise Closed
            self._received += part
        wanted = bytes(self._received[:size])
        del self._received[:size]
        return wanted

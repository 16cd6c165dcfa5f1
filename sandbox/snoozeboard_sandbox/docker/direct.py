"""A socket between the worker and a supervisor, for large records.

The engine relays a container's standard streams through two more processes, which takes longer than writing
the files. So the sandbox gets an empty folder with a socket in it, which is gone before the entry starts.
"""

import contextlib
import os
import socket
import tempfile
from dataclasses import dataclass
from pathlib import Path

from docker.types import Mount

from snoozeboard_sandbox.docker.engine import Engine
from snoozeboard_sandbox.docker.mounts import on_host, own_mounts
from snoozeboard_sandbox.supervisor import wire

WORTHWHILE_BYTES = 8 << 20  # of a record's inputs


@dataclass(frozen=True)
class Direct:
    mount: Mount
    _listener: socket.socket
    _path: Path
    _stack: contextlib.ExitStack

    def accept(self, *, connected: bool) -> socket.socket | None:
        """Return the supervisor's connection, if it says that it made one. Nobody can connect afterwards."""
        with self._listener:
            self._path.unlink()
            return self._stack.enter_context(self._listener.accept()[0]) if connected else None


def offer(engine: Engine, scratch: Path, stack: contextlib.ExitStack) -> Direct | None:
    """Listen in a new folder under `scratch` until `stack` closes. Return None if that cannot be done."""
    with contextlib.suppress(OSError):
        made = stack.enter_context(tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True))
        if source := on_host(Path(made).resolve(), own_mounts(engine)):
            listener = stack.enter_context(socket.socket(socket.AF_UNIX))
            stack.callback(os.close, descriptor := os.open(made, os.O_RDONLY))
            listener.bind(f"/proc/self/fd/{descriptor}/{wire.DIRECT_SOCKET}")  # its own path may be too long
            listener.listen(1)
            listener.setblocking(False)
            mount = Mount(wire.DIRECT, str(source), type="bind", read_only=True)
            return Direct(mount, listener, Path(made, wire.DIRECT_SOCKET), stack)
    return None

"""Which of this machine's GPUs are in use.

Whoever uses a GPU holds a lock on a file of its name in the temporary folder. So workers and local checks
that share that folder can all list the same devices, and the system frees those of a process that dies.
The holder keeps the file fresh, because cleaners of that folder remove old files, locked or not.
"""

import functools
import logging
import os
import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.lock_files import open_shared

# How engines say that they have no driver for GPUs, or that the driver does not know a device.
_REFUSAL = re.compile(r"^Could not .*(device driver|nvidia-container|\bCDI\b)", re.DOTALL)
_REFRESH_SECONDS = 60.0

log = logging.getLogger(__name__)


def _path_of(device: str) -> Path:
    return Path(tempfile.gettempdir()) / f"snoozeboard-gpu-{device}.lock"


@functools.cache  # once, since workers try again all the time
def _warn(path: Path, reason: str | None) -> None:
    log.warning("Cannot open %s (%s), so its GPU counts as busy. Make that file readable.", path, reason)


def _freshen(descriptor: int, path: Path) -> bool:
    """Renew a lock file's times. Return False if it has left `path`, so that it keeps nobody out."""
    with suppress(OSError):
        try:
            os.utime(descriptor)
        except PermissionError:  # of another user's file, we can renew only the time of last access
            os.pread(descriptor, 1, 0)
    try:
        return os.path.samestat(os.fstat(descriptor), path.lstat())
    except OSError:
        return False


def _lock(device: str) -> int | None:
    import fcntl  # absent on Windows, where entrants still pack and submit

    path = _path_of(device)
    try:
        descriptor = open_shared(path)
    except OSError as error:
        _warn(path, error.strerror)
        return None
    with suppress(PermissionError):  # only its owner may
        os.fchmod(descriptor, 0o644)  # whatever the umask, other users must be able to open it
    with suppress(BlockingIOError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if _freshen(descriptor, path):
            return descriptor
    os.close(descriptor)
    return None


class GpuLocks:
    """GPUs that nobody else gets until they are released, which the end of a `with` block does."""

    def __init__(self) -> None:
        self._locks: dict[str, int] = {}
        self._changing = threading.Lock()
        self._released: threading.Event | None = None  # ends the thread that refreshes the locks

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    @property
    def devices(self) -> list[str]:
        return list(self._locks)

    def take_free(self, among: Sequence[str]) -> int:
        """Lock those of the devices that are free, and return how many are then held."""
        with self._changing:
            for device in among:
                if (descriptor := _lock(device)) is not None:
                    self._locks[device] = descriptor
            if self._locks and self._released is None:
                self._released = threading.Event()
                threading.Thread(
                    target=self._keep, args=[self._released], name="gpu-locks", daemon=True
                ).start()
            return len(self._locks)

    def release(self, *, keep: int = 0) -> None:
        with self._changing:
            for device in self.devices[keep:]:
                os.close(self._locks.pop(device))
            if self._released and not self._locks:
                self._released.set()
                self._released = None

    def refresh(self) -> None:
        """Renew each file's times, and lock a new file in place of one that was removed all the same."""
        with self._changing:
            for device, old in self._locks.items():
                if not _freshen(old, _path_of(device)) and (new := _lock(device)) is not None:
                    self._locks[device] = new
                    os.close(old)

    def _keep(self, released: threading.Event) -> None:
        while not released.wait(_REFRESH_SECONDS):
            self.refresh()


@contextmanager
def refusal_explained(devices: Sequence[str]) -> Iterator[None]:
    """Add the devices and the remedy to an engine's refusal of GPUs, which names neither."""
    try:
        yield
    except PlatformFault as fault:
        if not (devices and _REFUSAL.match(str(fault))):
            raise
        raise PlatformFault(
            f"The Docker engine cannot give a sandbox its GPUs ({', '.join(devices)}). Install the NVIDIA "
            "driver and Container Toolkit, and check SNOOZEBOARD_WORKER_GPUS against `nvidia-smi -L`. "
            f"{fault}"
        ) from fault

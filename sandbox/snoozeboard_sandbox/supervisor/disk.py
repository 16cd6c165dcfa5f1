"""How much a script has written: everything that changed after it started, wherever it may write."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import time
from collections.abc import Callable, Iterator

from snoozeboard_sandbox.supervisor import wire

BLOCK = 4096  # the least that a name costs, so that empty files count too
DEEPEST = 128
_LARGE = 1 << 18
_SLICE_SECONDS = 0.02


class HostDiskFull(wire.HostFault):
    pass


class DiskWatch:
    """The watch walks the writable folders a slice at a time, and sooner when free space drops fast."""

    def __init__(self, spec: wire.Spec, pids: Callable[[], list[int]]) -> None:
        self._spec = spec
        self._pids = pids
        self._folders = [os.path.join(spec.root, name) for name in wire.WRITABLE]
        if spec.fills or spec.reads:
            self._folders.insert(0, spec.folders)
        self._skipped = {os.path.join(spec.folders, name) for name in spec.reads or ()}
        self._memory_device = None
        if spec.folder:
            self._folders = [*([wire.CACHE] if spec.proxy else []), "/"]
            self._skipped |= {"/dev", "/proc", "/sys"}
            with open(os.memfd_create("probe")) as probe:  # such files seem to lie in /
                self._memory_device = os.fstat(probe.fileno()).st_dev
        self._prefixes = tuple(os.path.join(folder, "") for folder in self._folders)
        self._skipped_prefixes = tuple(f"{folder}/" for folder in self._skipped)
        self._inputs = {}
        for name in spec.inputs:
            status = os.lstat(os.path.join(spec.work, name))
            self._inputs[status.st_ino] = status.st_size
        # By the file system's clock, which is coarser than ours.
        os.utime(self._folders[-1])
        self._began = os.lstat(self._folders[-1]).st_ctime_ns
        self._walk: Iterator[int] | None = None
        self._used = self._last_total = 0
        self._effort = 0.0
        self._rested_since = time.monotonic()
        self.host_cramped = False
        self._free = self._host_free()
        self._too_deep = False

    @property
    def outpaced(self) -> bool:
        """Return whether far more than the limit was written during one walk, which a huge image slows."""
        if not (self._spec.folder and self._walk):
            return False
        return self._free - self._host_free() > self._spec.disk + (1 << 30)

    def look(self, *, hurry: bool = False) -> str | None:
        """Do a moment's work. Return what ran out, if anything."""
        now, free = time.monotonic(), self._host_free()
        rest = now - self._rested_since
        could_be_over = self._free - free > self._spec.disk - max(self._used, self._last_total)
        # A whole image takes long to walk, on the entry's own cores, so that goes slowly while all is well.
        if self._walk and self._spec.folder and rest < 20 * _SLICE_SECONDS and not (could_be_over or hurry):
            return None
        if self._walk is None:
            if rest < (self._effort if could_be_over else max(0.25, 20 * self._effort)):
                return None
            self._restart(free)
        assert self._walk is not None
        for size in self._walk:
            self._used += size
            if self._too_deep or self._used > self._spec.disk:
                return "depth" if self._too_deep else "disk"
            if time.monotonic() > now + _SLICE_SECONDS:
                break
        else:
            self._walk, self._last_total = None, self._used
        self._rested_since = time.monotonic()
        self._effort += self._rested_since - now
        return None

    def look_through(self) -> str | None:
        """Walk everything afresh. Return what ran out, if anything."""
        self._restart(self._host_free())
        exceeded = None
        while self._walk and not exceeded:
            exceeded = self.look(hurry=True)
        return exceeded

    def _restart(self, free: int) -> None:
        self._walk, self._used, self._effort, self._free = self._sizes(), 0, 0.0, free

    def _host_free(self) -> int:
        host = os.statvfs(self._spec.root)
        free = host.f_bavail * host.f_frsize
        # A write that failed for want of space could leave a short vector that looks like an answer.
        if free < self._spec.host_reserve or (host.f_files and host.f_favail < 100):
            raise HostDiskFull("The host's disk is full.")
        self.host_cramped |= free < self._spec.disk
        return free

    def _sizes(self) -> Iterator[int]:
        seen: set[int] = set()
        # Open files first: they are the ones that grow, and deleted ones show nowhere else.
        for pid in self._pids():
            yield from self._held(pid, seen)
        for folder in self._folders:
            yield from self._below(folder, 0, seen)
        for pid in self._pids():
            yield from self._mapped(pid, seen)

    def _size(self, status: os.stat_result, seen: set[int], *, is_open: bool = False) -> int:
        if status.st_ctime_ns <= self._began:
            return 0
        if status.st_ino in seen:
            return 0 if is_open else BLOCK
        size = max(status.st_size, status.st_blocks * 512) - self._inputs.get(status.st_ino, 0)
        # Any large file too, which would count twice if it were moved while we walk.
        if size > BLOCK and (is_open or status.st_nlink > 1 or size > _LARGE):
            seen.add(status.st_ino)
        return max(size, 0 if is_open else BLOCK)

    def _counts(self, path: str, device: int) -> bool:
        """Return whether a file counts. Mounted data does not, though a new link makes it look changed."""
        skipped = path.startswith(self._skipped_prefixes) and not path.startswith(wire.CACHE)
        return path.startswith(self._prefixes) and not skipped and device != self._memory_device

    def _held(self, pid: int, seen: set[int]) -> Iterator[int]:
        with contextlib.suppress(OSError):  # it ended, or there is no /proc
            for descriptor in os.listdir(f"/proc/{pid}/fd"):
                path, size = f"/proc/{pid}/fd/{descriptor}", 0
                with contextlib.suppress(OSError):
                    if self._counts(os.readlink(path), (status := os.stat(path)).st_dev):
                        size = self._size(status, seen, is_open=True)
                yield size

    def _mapped(self, pid: int, seen: set[int]) -> Iterator[int]:
        """Yield the size of each mapping of a deleted file, which lives on while it is mapped."""
        with contextlib.suppress(OSError), open(f"/proc/{pid}/maps", "rb") as maps:
            for line in maps:
                size = 0
                if line.endswith(b" (deleted)\n"):
                    span, _, offset, numbers, inode, path = os.fsdecode(line).split(maxsplit=5)
                    device = os.makedev(*(int(number, 16) for number in numbers.split(":")))
                    if self._counts(path, device) and int(inode) not in seen:
                        seen.add(int(inode))
                        start, end = (int(address, 16) for address in span.split("-"))
                        size = int(offset, 16) + end - start - self._inputs.get(int(inode), 0)
                yield max(size, 0)

    def _below(self, folder: str, depth: int, seen: set[int]) -> Iterator[int]:
        try:
            if depth > DEEPEST:
                raise OSError(errno.ENAMETOOLONG, folder)
            if not self._spec.contained and not os.access(folder, os.R_OK | os.X_OK):
                os.chmod(folder, 0o700)
            with os.scandir(folder) as children:
                for child in children:
                    try:
                        status = child.stat(follow_symlinks=False)
                    except FileNotFoundError:
                        continue
                    if child.path in self._skipped:
                        continue
                    yield self._size(status, seen)
                    if stat.S_ISDIR(status.st_mode):
                        yield from self._below(child.path, depth + 1, seen)
        except OSError as error:  # otherwise the entry moved it while we looked
            self._too_deep |= error.errno == errno.ENAMETOOLONG
            yield 0

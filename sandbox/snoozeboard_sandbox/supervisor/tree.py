"""An entry's folders as a tar stream: folders, regular files and links, and nothing else."""

from __future__ import annotations

import io
import os
import stat
import tarfile
from collections.abc import Callable, Mapping
from typing import Any

from snoozeboard_sandbox.supervisor import wire

MOST_FILES = 300_000
LONGEST_PATH = 1024
DEEPEST = 100
_NO_TIME = 946_684_800  # the year 2000, since a zip file cannot hold 1970


def pack(folders: Mapping[str, str], target: Any, *, layer: bool = True) -> None:
    """Write each folder under its key. Links are never followed; pipes, sockets and devices are dropped.

    Unless it is to be a `layer` of an image, no times are kept, so the same files give the same bytes.
    """
    first_names: dict[tuple[int, int], str] = {}
    pending = sorted(folders.items(), reverse=True)
    count = 0
    while pending:
        name, path = pending.pop()
        count += 1
        if layer:
            _check(name, count)
        status = os.lstat(path)
        member = tarfile.TarInfo(name)
        member.uid = member.gid = wire.ENTRY_USER  # so that the stream can serve as an image's layer
        member.mtime = min(max(int(status.st_mtime), 0), 2**32) if layer else _NO_TIME
        member.mode = status.st_mode & 0o755 | 0o400
        if stat.S_ISDIR(status.st_mode):
            member.type = tarfile.DIRTYPE
            member.mode |= 0o700
            _allow(path, status, 0o500)
            children = sorted(os.listdir(path), reverse=True)
            pending += [(f"{name}/{child}", os.path.join(path, child)) for child in children]
        elif stat.S_ISLNK(status.st_mode):
            member.type, member.linkname = tarfile.SYMTYPE, os.readlink(path)
        elif not stat.S_ISREG(status.st_mode):
            continue
        elif status.st_nlink > 1 and first_names.setdefault((status.st_dev, status.st_ino), name) != name:
            member.type, member.linkname = tarfile.LNKTYPE, first_names[status.st_dev, status.st_ino]
        else:
            member.size = status.st_size
        target.write(member.tobuf(tarfile.GNU_FORMAT, "utf-8", "surrogateescape"))
        if member.size:
            _allow(path, status, 0o400)
            with open(path, "rb") as source:
                _copy(source, target, member.size)
            target.write(bytes(-member.size % tarfile.BLOCKSIZE))
    target.write(bytes(2 * tarfile.BLOCKSIZE))


def is_too_long(name: str) -> bool:
    return len(os.fsencode(name)) > LONGEST_PATH or name.count("/") > DEEPEST


def _check(name: str, count: int) -> None:
    if count > MOST_FILES:
        raise wire.Refused(f"The entry holds more than {MOST_FILES:,} files. Remove what it does not need.")
    if is_too_long(name):
        raise wire.Refused(f"The path {name[:80]!a}... is too long or too deep. Shorten it.")
    if "/.wh." in name:
        raise wire.Refused(f"Docker reserves names that start with .wh., as in {name[:200]!a}. Rename it.")


def _allow(path: str, status: os.stat_result, bits: int) -> None:
    if status.st_mode & bits != bits and os.geteuid():
        os.chmod(path, status.st_mode | bits)


def _copy(source: Any, target: Any, size: int) -> None:
    while size:
        piece = source.read(min(size, wire.CHUNK))
        if not piece:
            raise EOFError("A file ended early.")
        target.write(piece)
        size -= len(piece)


class Download:
    """A download is a run of DATA messages that is read as a file."""

    def __init__(self, receive: Callable[[], bytes]) -> None:
        self._pieces = iter(receive, b"")
        self._piece = io.BytesIO()

    def read(self, size: int) -> bytes:
        if data := self._piece.read(size):
            return data
        self._piece = io.BytesIO(next(self._pieces, b""))
        return self._piece.read(size)


def unpack(
    source: Any, root: str, tops: tuple[str, ...], *, owner: int | None = None, readable: bool = False
) -> None:
    """Write a whole stream into the empty folders `tops` under `root`, `readable` for every user if need be.

    Each member must be new and lie in a folder that the stream itself made, so no link is ever followed.
    """
    folders = set(tops)
    files = set()
    with tarfile.open(fileobj=source, mode="r|", bufsize=1 << 16, encoding="utf-8") as archive:
        while member := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]
            if member.name in tops:
                continue
            parent, _, name = member.name.rpartition("/")
            if parent not in folders or name in ("", ".", ".."):
                raise ValueError(f"{member.name!a} lies outside the entry.")
            path = os.path.join(root, member.name)
            if member.isdir():
                os.mkdir(path, member.mode & 0o755 | 0o700)
                if readable:
                    os.chmod(path, 0o755)
                folders.add(member.name)
            elif member.issym():
                os.symlink(member.linkname, path)
            elif member.islnk() and member.linkname in files:
                os.link(os.path.join(root, member.linkname), path)
            elif member.isreg():
                with open(path, "xb") as target:
                    _copy(archive.extractfile(member), target, member.size)
                os.chmod(path, member.mode & 0o755 | (0o444 if readable else 0))
                os.utime(path, (member.mtime, member.mtime))
                files.add(member.name)
            else:
                raise ValueError(f"{member.name!a} is neither a file, a folder nor a link.")
            if owner is not None:
                os.lchown(path, owner, owner)
    while source.read(wire.CHUNK):  # the padding
        pass

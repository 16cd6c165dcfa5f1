"""Files on their way into an image, by absolute path: from the entry, an archive or another image."""

import hashlib
import io
import os
import posixpath
import stat
import tarfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from snoozeboard_sandbox.errors import BuildFault
from snoozeboard_sandbox.supervisor import wire
from snoozeboard_sandbox.supervisor.tree import DEEPEST, LONGEST_PATH, MOST_FILES

LARGEST_TEXT = 4 << 20
_MOST_LINKS = 40
_NO_TIME = 946_684_800
_TYPES = {"file": tarfile.REGTYPE, "folder": tarfile.DIRTYPE, "link": tarfile.SYMTYPE}


@dataclass(frozen=True, kw_only=True)
class File:
    kind: Literal["file", "folder", "link", "special"] = "file"
    mode: int = 0o644
    time: int = _NO_TIME
    owner: tuple[int, int] = (0, 0)
    size: int = 0
    target: str = ""
    open: Callable[[], Any] = io.BytesIO
    from_entry: bool = False  # as it is in the entry, and not made or unpacked by the build

    def head(self, size: int) -> bytes:
        with self.open() as file:
            return bytes(file.read(size))


FOLDER = File(kind="folder", mode=0o755)
Tree = dict[str, File]


def file_with(content: bytes, mode: int = 0o644) -> File:
    return File(mode=mode, size=len(content), open=partial(io.BytesIO, content))


def absolute(path: str, folder: str = "/") -> str:
    return "/" + posixpath.normpath(posixpath.join(folder, path)).lstrip("/")


def above(path: str) -> Iterator[str]:
    """Yield the folders that hold the path, the highest first, without the root."""
    parts = path.split("/")
    return ("/".join(parts[:depth]) for depth in range(2, len(parts)))


def within(path: str, folder: str) -> bool:
    return path == folder or path.startswith(f"{folder.rstrip('/')}/")


def is_reserved(path: str) -> bool:
    return path.split("/")[1] in wire.RESERVED


def follow(path: str, stat: Callable[[str], File | None]) -> str:
    """Return the absolute `path` with its links resolved. What does not exist is taken for a folder."""
    here, ahead, links, exists = "", path.split("/")[::-1], 0, True
    while ahead:
        part = ahead.pop()
        if part == "..":
            here, exists = here.rpartition("/")[0], True
        elif part not in ("", "."):
            file = stat(f"{here}/{part}") if exists else None
            exists = file is not None and file.kind in ("folder", "link")
            if file is None or file.kind != "link":
                here = f"{here}/{part}"
                continue
            if (links := links + 1) > _MOST_LINKS:
                raise BuildFault(f"the links in {path[:200]!a} form a loop.")
            here = "" if file.target.startswith("/") else here
            ahead += file.target.split("/")[::-1]
    return here or "/"


def put(tree: Tree, path: str, file: File) -> None:
    """Add a file and remove whatever is in its way, so that nothing ever lies beneath a link."""
    if path == "/" or is_reserved(path):
        return
    encoded = path.encode(errors="surrogateescape")
    if len(encoded) > LONGEST_PATH or path.count("/") > DEEPEST or max(map(len, encoded.split(b"/"))) > 255:
        raise BuildFault(f"the path {path[:80]!a}... is too long or too deep. Shorten it.")
    if "/.wh." in path:
        raise BuildFault(f"Docker reserves names that start with .wh., as in {path[:200]!a}. Rename it.")
    for folder in above(path):
        if tree.get(folder, FOLDER).kind != "folder":
            tree[folder] = FOLDER
    if file.kind != "folder" and tree.get(path, file).kind == "folder":
        for inner in [each for each in tree if within(each, path)]:
            del tree[inner]
    tree[path] = file
    _check_count(tree)


def _check_count(tree: Tree) -> None:
    if len(tree) > MOST_FILES:
        raise BuildFault(f"more than {MOST_FILES:,} files are copied. Copy only what the entry needs.")


def read_folder(folder: Path, ignored: Callable[[str], bool] = lambda name: False) -> Tree:
    tree = {"/": FOLDER}
    for top, folders, files in os.walk(folder):
        for path in (Path(top, name) for name in (*folders, *files)):
            if ignored(name := f"/{path.relative_to(folder)}"):
                continue
            status = path.lstat()
            file = File(mode=status.st_mode & 0o777, time=int(status.st_mtime), from_entry=True)
            if stat.S_ISLNK(status.st_mode):
                tree[name] = replace(file, kind="link", target=os.readlink(path))
            elif stat.S_ISDIR(status.st_mode):
                tree[name] = FOLDER
            else:
                tree[name] = replace(file, size=status.st_size, open=partial(path.open, "rb"))
            tree |= dict.fromkeys(above(name), FOLDER)
    return tree


def read_archive(archive: tarfile.TarFile, under: str = "/") -> Tree:
    tree = {"/": FOLDER}
    for member in archive:
        name = absolute(absolute(member.name)[1:], under)
        file = File(
            mode=member.mode & 0o7777,
            time=min(max(int(member.mtime), 0), 2**32),
            owner=(member.uid % 65536, member.gid % 65536),
        )
        if member.islnk():
            if original := tree.get(absolute(absolute(member.linkname)[1:], under)):
                tree[name] = original
        elif member.isreg():
            tree[name] = replace(file, size=member.size, open=partial(archive.extractfile, member))
        elif member.isdir() or (member.issym() and 0 < len(member.linkname) <= LONGEST_PATH):
            tree[name] = replace(file, kind="folder" if member.isdir() else "link", target=member.linkname)
        for folder in above(name):
            tree.setdefault(folder, FOLDER)
        _check_count(tree)
    return tree


def as_tar(tree: Mapping[str, File], *, times: bool = True) -> Iterator[bytes]:
    for path, file in sorted(tree.items()):
        member = tarfile.TarInfo(path[1:])
        member.type, member.mode, member.linkname = _TYPES[file.kind], file.mode, file.target
        member.size, member.mtime = file.size, file.time * times
        member.uid, member.gid = file.owner
        yield member.tobuf(tarfile.GNU_FORMAT, "utf-8", "surrogateescape")
        if file.size:
            with file.open() as source:
                yield from iter(partial(source.read, wire.CHUNK), b"")
            if padding := -file.size % tarfile.BLOCKSIZE:
                yield bytes(padding)
    yield bytes(2 * tarfile.BLOCKSIZE)


def fingerprint(tree: Mapping[str, File]) -> str:
    """Return a digest of the tree without its files' times, which every checkout changes."""
    digest = hashlib.sha256()
    for piece in as_tar(tree, times=False):
        digest.update(piece)
    return digest.hexdigest()

"""The members of an untrusted zip or tar file, one at a time, in bounded memory.

The standard library parses both formats, but reads whatever size a header claims and takes a tar that
is cut short for a complete one. `_Metered` stands between it and the file to catch both.
"""

import bz2
import contextlib
import copy
import enum
import gzip
import stat
import struct
import tarfile
import time
import zipfile
import zlib
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from snoozeboard_sandbox.archive.limits import ArchiveLimits, in_units
from snoozeboard_sandbox.errors import ArchiveError, PlatformFault

CHUNK = 2**20
LONGEST_PATH = 1024

_DEFLATE64 = 9
_OTHER_FORMATS = {
    b"Rar!\x1a": "a RAR archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh": "compressed with bzip2",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"PK\x07\x08": "one part of a split zip",
}
_USE = "Send a zip or a tar.gz."
_AGAIN = "Recreate the archive and send it again."
# What the parsers raise on malformed input, by design or not.
_MALFORMED = (
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error, struct.error, EOFError),
    *(ValueError, OverflowError, IndexError, RecursionError, NotImplementedError),
)


class Kind(enum.Enum):
    FILE = enum.auto()
    FOLDER = enum.auto()
    LINK = enum.auto()
    HARD_LINK = enum.auto()
    SPECIAL = enum.auto()


_TAR_KINDS = {tarfile.DIRTYPE: Kind.FOLDER, tarfile.SYMTYPE: Kind.LINK, tarfile.LNKTYPE: Kind.HARD_LINK}
_ZIP_KINDS = {0: Kind.FILE, stat.S_IFREG: Kind.FILE, stat.S_IFDIR: Kind.FOLDER, stat.S_IFLNK: Kind.LINK}


@dataclass(frozen=True)
class Member:
    """An archive's member is unchecked, except that `chunks` gives exactly `size` bytes or raises."""

    name: str
    kind: Kind
    size: int
    chunks: Callable[[], Iterable[bytes]]  # good only until the next member is taken
    target: str = ""
    executable: bool = False
    modified: float = 0
    name_guessed: bool = False  # it is in a code page, and a zip does not say which


def shown(name: str) -> str:
    """Return a name as it may stand in a message: short, printable and valid Unicode."""
    name = name if len(name) <= 120 else f"{name[:60]}...{name[-57:]}"
    return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name) + '"'


def too_many_members(limits: ArchiveLimits) -> ArchiveError:
    return ArchiveError(
        f"The archive has more than {limits.members:,} files and folders. "
        "Leave out data, version control and virtual environments."
    )


def members(source: Path, limits: ArchiveLimits) -> Generator[Member, None, None]:
    """Yield the members, in the same order on every call. The format is told by content, not by name."""
    with reading("The archive"), source.open("rb") as stream:
        if (size := source.stat().st_size) > limits.archive_bytes:
            raise ArchiveError(
                f"The archive is {in_units(size)}, and the limit is {in_units(limits.archive_bytes)}."
            )
        yield from stream_members(stream, limits)


def members_at(source: Path, limits: ArchiveLimits, indexes: Collection[int]) -> Iterator[tuple[int, Member]]:
    """Yield the members at these places in the archive, and read no further than the last."""
    with contextlib.closing(members(source, limits)) as listed:
        for index, member in zip(range(max(indexes, default=-1) + 1), listed, strict=False):
            if index in indexes:
                yield index, member


def stream_members(stream: IO[bytes], limits: ArchiveLimits) -> Iterator[Member]:
    with reading("The archive"):
        size = stream.seek(0, 2)
        stream.seek(0)
        start = stream.read(tarfile.BLOCKSIZE)
        stream.seek(0)
        if not start.strip(b"\0") and size <= tarfile.RECORDSIZE:
            raise ArchiveError("The archive is empty.")
        if _is_tar(start):
            yield from _tar_members(stream, limits)
        elif start.startswith(b"\x1f\x8b"):
            with gzip.GzipFile(fileobj=stream) as inner:
                if (start := inner.read(tarfile.BLOCKSIZE)).strip(b"\0") and not _is_tar(start):
                    raise ArchiveError(f"The file is compressed with gzip but holds no tar archive. {_USE}")
                inner.seek(0)
                yield from _tar_members(cast("IO[bytes]", inner), limits)
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06", b"PK00")):
            yield from _zip_members(stream, limits)
        else:
            known = (name for magic, name in _OTHER_FORMATS.items() if start.startswith(magic))
            raise ArchiveError(f"The file is {next(known, 'not an archive')}. {_USE}")


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    try:
        yield
    except (OSError, *_MALFORMED) as error:
        # The decompressors raise OSError too, but only the system gives it a number.
        if isinstance(error, OSError) and error.errno:
            raise PlatformFault(f"The stored archive could not be read: {error}") from error
        raise ArchiveError(f"{what} is truncated or damaged. {_AGAIN}") from error


class _Metered:
    """This wrapper of a file lets a parser read only `allowance` more bytes, and remembers the last read."""

    def __init__(self, stream: IO[bytes], allowance: float, *, end: float) -> None:
        self.stream, self.allowance, self.end = stream, allowance, end
        self.last = b""
        self.on_read: Callable[[bytes], None] = lambda _: None
        self.tell, self.seekable = stream.tell, stream.seekable

    def read(self, size: int = -1) -> bytes:
        size = CHUNK if size < 0 else size  # only zipfile's search for the last record gives no size
        if size > self.allowance:
            raise ArchiveError("The archive's list of contents is too large. Leave out what is not needed.")
        self.last = self.stream.read(size)
        self.allowance -= len(self.last)
        self.on_read(self.last)
        return self.last

    def seek(self, offset: int, whence: int = 0) -> int:
        if whence == 0 and not 0 <= offset <= self.end:
            raise EOFError
        if whence == 2 and -offset > self.end:
            raise OSError("before the start")
        return self.stream.seek(offset, whence)


def _exactly(size: int, chunks: Iterator[bytes]) -> Iterator[bytes]:
    for chunk in chunks:
        size -= len(chunk)
        if size < 0:
            raise ValueError("longer than its header says")
        yield chunk
    if size:
        raise EOFError


def _is_tar(start: bytes) -> bool:
    try:
        tarfile.TarInfo.frombuf(start, "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        return False
    return True


def _tar_members(stream: IO[bytes], limits: ArchiveLimits) -> Iterator[Member]:
    header_bytes = CHUNK + 4096 * limits.members
    file = _Metered(stream, CHUNK, end=header_bytes + limits.unpacked_bytes + limits.total_vector_bytes)

    def chunks(info: tarfile.TarInfo) -> Iterator[bytes]:
        with reading(f"{shown(info.name)} in the archive"):
            stream.seek(info.offset_data)
            sizes = (min(CHUNK, info.size - done) for done in range(0, info.size, CHUNK))
            yield from _exactly(info.size, map(stream.read, sizes))

    with tarfile.open(fileobj=cast("Any", file), mode="r:", encoding="utf-8") as archive:
        while info := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]
            header_bytes -= CHUNK - int(file.allowance)
            if info.size < 0 or header_bytes < 0 or len(info.pax_headers) > 256:
                raise tarfile.HeaderError
            if info.issparse():
                raise ArchiveError(f"{shown(info.name)} is stored as a sparse file. Run tar without -S.")
            kind = Kind.FILE if info.isreg() else _TAR_KINDS.get(info.type, Kind.SPECIAL)
            size = info.size if info.isreg() else 0
            executable = bool(info.mode & 0o111)
            yield Member(info.name, kind, size, partial(chunks, info), info.linkname, executable, info.mtime)
            file.allowance = CHUNK
    if file.last != bytes(tarfile.BLOCKSIZE):
        raise EOFError
    for _ in range(16):  # past the padding lies gzip's checksum
        stream.read(CHUNK)


def _zip_members(stream: IO[bytes], limits: ArchiveLimits) -> Iterator[Member]:
    def count(directory: bytes) -> None:
        # zipfile reads the whole directory at once, then makes an object of each record in it. A shorter
        # read is its search for the directory, which may pass through a zip stored inside this one.
        if len(directory) > 2**17 and directory.count(b"PK\x01\x02") > limits.members:
            raise too_many_members(limits)

    file = _Metered(stream, 4 * CHUNK + 512 * limits.members, end=stream.seek(0, 2))
    file.on_read = count
    with zipfile.ZipFile(cast("Any", file)) as archive:
        file.allowance, file.on_read = float("inf"), lambda _: None
        for info in archive.infolist():
            yield _zip_member(archive, info)


def _zip_member(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Member:
    name, guessed = info.filename, False
    if not info.flag_bits & 0x800:
        # macOS and Linux write UTF-8 without saying so.
        try:
            name = name.encode("cp437").decode()
        except UnicodeError:
            guessed = True
    if info.flag_bits & 0x41:
        raise ArchiveError("The archive is encrypted. Recreate it without a password.")
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, _DEFLATE64):
        method = zipfile.compressor_names.get(info.compress_type, info.compress_type)  # type: ignore[attr-defined]
        raise ArchiveError(f"{shown(name)} uses the compression method {method}. Make the zip with Deflate.")
    mode = info.external_attr >> 16 if info.create_system in (3, 19) else 0  # Unix, macOS
    kind = Kind.FOLDER if name.endswith(("/", "\\")) else _ZIP_KINDS.get(stat.S_IFMT(mode), Kind.SPECIAL)
    chunks = partial(_zip_chunks, archive, info, name)
    target = ""
    if kind is Kind.LINK:
        if info.file_size > LONGEST_PATH:
            raise ArchiveError(f"The link {shown(name)} has too long a target.")
        target = b"".join(chunks()).decode(errors="surrogateescape")
    size = info.file_size if kind in (Kind.FILE, Kind.SPECIAL) else 0  # zip keeps what it read from a pipe
    modified = time.mktime((*info.date_time, 0, 0, -1))
    return Member(name, kind, size, chunks, target, bool(mode & 0o111), modified, guessed)


def _zip_chunks(archive: zipfile.ZipFile, info: zipfile.ZipInfo, name: str) -> Iterator[bytes]:
    # zipfile lacks Deflate64 and does not bound what bzip2 expands to, so those it hands over undecoded.
    opened = info
    if info.compress_type in (_DEFLATE64, zipfile.ZIP_BZIP2):
        opened = copy.copy(info)
        opened.compress_type, opened.file_size = zipfile.ZIP_STORED, info.compress_size
        del opened.CRC
    with reading(f"{shown(name)} in the archive"), archive.open(opened) as stream:
        if info.compress_type == _DEFLATE64:
            chunks = _inflate64(stream)
        else:
            decoded = bz2.BZ2File(stream) if info.compress_type == zipfile.ZIP_BZIP2 else stream
            chunks = iter(partial(decoded.read, CHUNK), b"")
        checksum = 0
        # zipfile itself stops at the size in the header, but does not mind less.
        for chunk in _exactly(info.file_size, chunks):
            checksum = zlib.crc32(chunk, checksum)
            yield chunk
        if checksum != info.CRC:
            raise zipfile.BadZipFile


def _inflate64(stream: IO[bytes]) -> Iterator[bytes]:
    import inflate64

    inflater = inflate64.Inflater()
    # The library cannot bound its output, and Deflate64 expands up to 29,000 times: 512 bytes to 15 MB.
    while not inflater.eof and (block := stream.read(512)):
        yield inflater.inflate(block)

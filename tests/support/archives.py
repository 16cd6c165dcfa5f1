"""Archives made member by member, including ones that no honest tool would write."""

import io
import stat
import struct
import tarfile
import warnings
import zipfile
import zlib
from dataclasses import dataclass

import inflate64

NEXT = b'#!/bin/bash\necho 0.5 > "$1.vec"\n'


@dataclass(frozen=True)
class Link:
    target: str


@dataclass(frozen=True)
class HardLink:
    target: str


@dataclass(frozen=True)
class Special:
    mode: int


@dataclass(frozen=True)
class Program:
    content: bytes


FOLDER = Special(stat.S_IFDIR)
_TAR_TYPES = {
    stat.S_IFDIR: tarfile.DIRTYPE,
    stat.S_IFCHR: tarfile.CHRTYPE,
    stat.S_IFBLK: tarfile.BLKTYPE,
    stat.S_IFIFO: tarfile.FIFOTYPE,
}


def _pairs(members):
    return members.items() if isinstance(members, dict) else members


def as_zip(members, method=zipfile.ZIP_DEFLATED, *, zip64=False):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate name")
        for name, content in _pairs(members):
            mode = stat.S_IFREG | 0o644
            match content:
                case Link(target):
                    mode, content = stat.S_IFLNK | 0o777, target.encode()
                case Special(kind):
                    mode, content = kind | 0o755, b""
                case Program(text):
                    mode, content = stat.S_IFREG | 0o4755, text
            info = zipfile.ZipInfo(name, (2018, 4, 23, 12, 0, 0))
            info.create_system, info.external_attr, info.compress_type = 3, mode << 16, method
            with archive.open(info, "w", force_zip64=zip64) as stream:
                stream.write(content)
    return buffer.getvalue()


def as_tar(members, mode="w", *, form=tarfile.PAX_FORMAT, times=None):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode, format=form) as archive:
        for name, content in _pairs(members):
            info = tarfile.TarInfo(name)
            info.mtime = (times or {}).get(name, 1_524_484_800)
            match content:
                case Link(target):
                    info.type, info.linkname, content = tarfile.SYMTYPE, target, b""
                case HardLink(target):
                    info.type, info.linkname, content = tarfile.LNKTYPE, target, b""
                case Special(kind):
                    info.type, content = _TAR_TYPES[kind], b""
                case Program(text):
                    info.mode, content = 0o4755, text
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


def as_tar_gz(members, **options):
    return gzipped(as_tar(members, **options))


def gzipped(content):
    return zlib.compress(content, wbits=31)


def as_zip64(members):
    """Sizes, offsets and the end record all in their 64-bit forms."""
    limit, zipfile.ZIP64_LIMIT = zipfile.ZIP64_LIMIT, 0
    try:
        return as_zip(members, zip64=True)
    finally:
        zipfile.ZIP64_LIMIT = limit


def raw_zip(members, *, method=0, flags=0, encode=lambda content: content, claimed_size=None):
    """A zip as DOS and Windows write it: no modes, and names in the bytes given."""
    body = directory = b""
    for name, content in members.items():
        name, stored = name if isinstance(name, bytes) else name.encode(), encode(content)
        size = len(content) if claimed_size is None else claimed_size
        fields = (21, flags, method, 0, 0x4C97, zlib.crc32(content), len(stored), size, len(name), 0)
        header = struct.pack("<5H3I2H", *fields)
        directory += b"PK\x01\x02\x15\x00" + header + struct.pack("<3H2I", 0, 0, 0, 0, len(body)) + name
        body += b"PK\x03\x04" + header + name + stored
    count = len(members)
    return (
        body
        + directory
        + struct.pack("<4s4H2IH", b"PK\5\6", 0, 0, count, count, len(directory), len(body), 0)
    )


def deflate64(content):
    deflater = inflate64.Deflater()
    return deflater.deflate(content) + deflater.flush()


def as_deflate64(members):
    return raw_zip(members, method=9, encode=deflate64)


def saved(folder, content, name="entry.zip"):
    (folder / name).write_bytes(content)
    return folder / name


def files_in(folder):
    """Each file's content and each link's target, by path."""
    return {
        path.relative_to(folder).as_posix(): Link(str(path.readlink()))
        if path.is_symlink()
        else path.read_bytes()
        for path in folder.rglob("*")
        if path.is_symlink() or path.is_file()
    }

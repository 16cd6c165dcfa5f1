"""Turning users' bytes into text: UTF-8, anything with a byte-order mark, or else Windows-1252."""

import codecs
import io
import logging
import re
from typing import IO, NamedTuple

# Latin-1 has the five bytes that Windows-1252 lacks, so any file can be read and written back unchanged.
_ENCODINGS = ["utf-8", "windows-1252", "iso-8859-1"]
# CR CR LF is what a CRLF writer leaves in a Windows text-mode file.
_LINE_END = re.compile(r"\r\r?\n|\r")

# The library reports an empty file as one that it could not decode.
logging.getLogger("bs4.dammit").setLevel(logging.ERROR)


class Text(NamedTuple):
    content: str  # with LF line ends, and no byte-order mark
    encoding: str  # to write it back in: UTF-8 for any Unicode, or else the file's own


def read_text(data: bytes) -> Text:
    from bs4.dammit import UnicodeDammit

    # PowerShell saves an empty file as a lone mark, which is too short for the library.
    found = UnicodeDammit(b"" if data == codecs.BOM_UTF16_LE else data, user_encodings=_ENCODINGS)
    content = (found.unicode_markup or "").replace("\ufeff", "").rstrip("\x1a")
    encoding = found.original_encoding if found.original_encoding in _ENCODINGS else None
    return Text(_LINE_END.sub("\n", content) if "\r" in content else content, encoding or "utf-8")


def decode(data: bytes) -> str:
    return read_text(data).content


def open_text(file: IO[bytes]) -> io.TextIOWrapper:
    """Stream a file that may be too large to hold. Bytes that are not UTF-8 become surrogate escapes."""
    from bs4.dammit import EncodingDetector

    start = file.read(4)
    rest, encoding = EncodingDetector.strip_byte_order_mark(start)
    file.seek(len(start) - len(rest))
    errors = "surrogateescape" if encoding in (None, "utf-8") else "replace"
    return io.TextIOWrapper(file, encoding or "utf-8", errors)

"""Text as editors, shells and spreadsheets save it."""

import codecs
import re

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# Three in a row beyond ASCII, unless all are UTF-8 (as some are by chance), or a byte that
# Windows-1252 lacks.
_NOT_WESTERN = re.compile("(?=.{0,2}[\udc80-\udcff])[^\0-\x7f]{3}|[\udc81\udc8d\udc8f\udc90\udc9d]")


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes show. UTF-16 with no mark shows in its zero bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:64:2], start[1:64:2]
    if 0 not in even and 2 * odd.count(0) > len(odd):
        return "utf-16-le"
    if 0 not in odd and 2 * even.count(0) > len(even):
        return "utf-16-be"
    return "utf-8"


def unix_lines(text: bytes) -> bytes:
    """End every line with LF. CR CR LF is what a CRLF writer leaves in a Windows text-mode file."""
    if b"\r" not in text:
        return text
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def decode(data: bytes) -> str:
    """A small file's text, with LF line ends. A byte that is not UTF-8 is read as Windows-1252."""
    encoding = encoding_of(data)
    if encoding.startswith("utf-8"):
        text = data.decode(encoding, errors="surrogateescape").translate(_WINDOWS_1252)
    else:
        text = data.decode(encoding, errors="replace")
    return unix_lines(text.encode()).decode().replace("\ufeff", "").rstrip("\x1a")


def line_in_unknown_encoding(data: bytes) -> int | None:
    """The first line that `decode` would garble, being in a code page such as GBK or Windows-1251."""
    if not encoding_of(data).startswith("utf-8"):
        return None
    text = unix_lines(data).decode(errors="surrogateescape")
    found = _NOT_WESTERN.search(text)
    return text.count("\n", 0, found.start()) + 1 if found else None

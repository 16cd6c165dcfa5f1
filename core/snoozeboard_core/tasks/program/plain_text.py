"""Telling text from other files, and reading it so that writing it again changes no character."""

import re
from pathlib import PurePosixPath

from snoozeboard_scoring.text import encoding_of

HEAD_BYTES = 1 << 16
TABLE_ENDINGS = frozenset({".csv", ".tsv", ".psv", ".tab"})

_TEXT_ENDINGS = TABLE_ENDINGS | {".txt", ".hea", ".json", ".md", ".ini", ".yaml", ".yml"}
# Some of these begin with a long header of plain text.
_BINARY_ENDINGS = frozenset(
    [
        ".edf",
        ".bdf",
        ".wav",
        ".flac",
        ".mat",
        ".npy",
        ".npz",
        ".h5",
        ".dcm",
        ".png",
        ".jpg",
        ".pdf",
        ".gz",
        ".zip",
    ]
)
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f\ufffd]")


def ending(path: str) -> str:
    return PurePosixPath(path).suffix.casefold()


def read(data: bytes) -> str:
    """With LF line ends. Bytes that are not UTF-8 survive `write`; UTF-16 becomes UTF-8."""
    encoding = encoding_of(data)
    text = data.decode(encoding, errors="surrogateescape" if encoding.startswith("utf-8") else "replace")
    return re.sub(r"\r\r?\n|\r", "\n", text) if "\r" in text else text


def write(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def is_text(path: str, head: bytes) -> bool:
    """A stray zero byte must not let a label file pass as binary, so a few are tolerated."""
    if ending(path) in _TEXT_ENDINGS | _BINARY_ENDINGS:
        return ending(path) in _TEXT_ENDINGS
    text = read(head[:HEAD_BYTES]).rstrip("\0")
    return len(_CONTROL.findall(text)) <= 1 + len(text) // 50


def folded(name: str) -> str:
    """A field's or a column's name, whatever its letter case and spacing."""
    return " ".join(name.replace("\ufeff", "").strip("#\"' \t").casefold().split())

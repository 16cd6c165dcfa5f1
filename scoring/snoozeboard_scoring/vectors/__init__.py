"""Reading an entry's output: a text file with one probability on each line.

The file is untrusted. It is read a block at a time, and only as far as the record is long.
"""

import os
import re
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from io import TextIOWrapper
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from snoozeboard_sandbox.text import open_text
from snoozeboard_scoring.errors import InvalidOutput, MissingOutput, quoted
from snoozeboard_scoring.numerals import NUMERAL
from snoozeboard_scoring.vectors.decimals import LONGEST_LINE, parse_lines

__all__ = ["HIGHEST", "LOWEST", "Vector", "read_vector"]

# The outer edges of the 2018 organisers' bins.
LOWEST, HIGHEST = np.float32(-0.0005), np.float32(1.0005)

# Windows has neither flag. It runs no entries, so the files there are the user's own.
_GUARDS = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)
_BLOCK_BYTES = 1 << 20
_LONGEST_BLANK_END = 64 << 20
_BLANK = b" \t\n\v\f\x1a"
_SWAP_MARKS = bytes.maketrans(b".,", b",.")
_TITLE = re.compile(r"""["']?([^\W\d]|[#%])""")
# What languages and spreadsheets print for a bad value. On the first line, that is no title.
_NO_TITLE = re.compile(
    r"\W*(nan[qs]?(\(\w*\))?|inf|infinity|n/?a|none|null|nil|missing|undefined|true|false"
    r"|(?<=#)(div/0|num|value|ref|name)|\w+[(\[][-+.\de]+)\W*",
    re.IGNORECASE,
)
_NO_HEADER = "Write one line for each sample, and pass header=False to to_csv."


class _First(Enum):
    """How a file starts. pandas heads an unnamed column with its number, which looks like a value."""

    ONLY_DIGIT = auto()  # a bare 0 or 1, unlike any later line
    DIGIT = auto()  # a bare 0 or 1, as some later line is too
    OTHER = auto()


@dataclass(frozen=True, eq=False)
class Vector:
    values: NDArray[np.float32]
    """One for each sample of the record, from 0 to 1."""
    warning: str | None
    empty: bool = False
    """Whether the file held no value at all."""


def read_vector(path: Path, length: int, *, name: str | None = None) -> Vector:
    """Read exactly `length` values, cutting or padding with zeros. Messages call the file `name`."""
    name = name or path.name
    values = np.zeros(length + 1, dtype=np.float32)  # the first may turn out to be a header
    with _open(path, name) as file, open_text(file) as text:
        found, more, first = _fill(values, _blocks(text), name)
    one_extra = found > length and not more
    if one_extra and first is _First.ONLY_DIGIT:
        return Vector(values[1:], None)
    warning = None
    if more or one_extra:
        warning = f"{name} has more lines than the record's {length:,} samples. The rest is ignored."
    elif found < length:
        warning = f"{name} has values for {found:,} of the record's {length:,} samples. The rest are zeros."
    # If all the values are equal, a header would change nothing.
    if first is not _First.OTHER and (values[:found] != values[0]).any():
        doubt = f'{name}, line 1: "{values[0]:.0f}" may be a value or the header that pandas writes'
        if one_extra or (warning and first is _First.ONLY_DIGIT):
            raise InvalidOutput(f"{doubt}, and the file does not have {length:,} lines. {_NO_HEADER}")
        if warning or first is _First.ONLY_DIGIT:
            warning = f"{warning or ''} {doubt}. It was read as a value. {_NO_HEADER}".lstrip()
    return Vector(values[:length], warning, empty=length > 0 and not found)


def _open(path: Path, name: str) -> BinaryIO:
    try:
        _require_file(path.lstat().st_mode, name)
    except (FileNotFoundError, NotADirectoryError):
        raise MissingOutput(f"{name} does not exist.") from None
    # The flags and the second look cover a file that is swapped after the first.
    descriptor = os.open(path, os.O_RDONLY | _GUARDS | getattr(os, "O_BINARY", 0))
    try:
        _require_file(os.fstat(descriptor).st_mode, name)
    except InvalidOutput:
        os.close(descriptor)
        raise
    return os.fdopen(descriptor, "rb")


def _require_file(mode: int, name: str) -> None:
    if not stat.S_ISREG(mode):
        kinds = {stat.S_IFLNK: "a link", stat.S_IFDIR: "a folder", stat.S_IFIFO: "a FIFO"}
        kind = kinds.get(stat.S_IFMT(mode), "a device or a socket")
        raise InvalidOutput(f"{name} is {kind}. It must be a regular file.")
    if not mode & stat.S_IRUSR:
        raise InvalidOutput(f"{name} has no read permission.")


def _blocks(file: TextIOWrapper) -> Iterator[bytes]:
    """Yield whole lines in UTF-8, each ended by LF. A line that is too long comes out in long pieces."""
    file.reconfigure(newline="")
    rest = b""
    while chunk := _chunk(file):
        text = rest + chunk
        held = text[len(text) - text.endswith(b"\r") - text.endswith(b"\r\r") :]  # an LF may follow
        text = _unix_lines(text[: len(text) - len(held)])
        end = text.rfind(b"\n") + 1
        if len(text) - end > LONGEST_LINE:
            text, end = text + b"\n", len(text) + 1
        rest = text[end:] + held
        if end:
            yield text[:end]
    if rest:
        yield _unix_lines(rest).removesuffix(b"\n").rstrip(b"\x1a") + b"\n"


def _chunk(file: TextIOWrapper) -> bytes:
    if file.encoding == "utf-8":
        return bytes(file.buffer.read(_BLOCK_BYTES))
    return file.read(_BLOCK_BYTES).encode()


def _unix_lines(text: bytes) -> bytes:
    """End every line with LF. CR CR LF is what a CRLF writer leaves in a Windows text-mode file."""
    if b"\r" not in text:
        return text
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _fill(values: NDArray[np.float32], blocks: Iterator[bytes], name: str) -> tuple[int, bool, _First]:
    """Return how many values the file gave, whether it holds more, and how it starts.

    `values` has one place more than the record has samples. A bad line in that place is no fault.
    """
    length = len(values) - 1
    head, _, body = next(blocks, b"\n").partition(b"\n")
    titled = _is_title(head)
    first = _First.ONLY_DIGIT if head in (b"0", b"1", b'"0"', b'"1"') else _First.OTHER
    digits = [b"\n%b\n" % head.replace(*swap) for swap in ((b"1", b"0"), (b"0", b"1"))]
    blocks = filter(None, chain([body if titled else head + b"\n" + body], blocks))
    found, more, mark = 0, False, b""
    for block in blocks:
        if first is _First.ONLY_DIGIT:
            later = b"\n" + block if found else block
            first = _First.DIGIT if any(digit in later for digit in digits) else first
        mark = mark or _decimal_mark(block)
        parsed = parse_lines(block.translate(_SWAP_MARKS) if mark == b"," else block)
        wanted = parsed[: len(values) - found]
        good = _leading_probabilities(wanted)
        kept = values[found : found + good]
        np.clip(wanted[:good], 0, 1, out=kept)
        kept += 0  # turns -0.0 into 0.0
        found += good
        if good < len(parsed):
            rest = block.split(b"\n", good)[-1]
            more = not _is_blank(chain([rest], blocks))
            if more and found < length:
                cause = _cause(rest.partition(b"\n")[0], mark)
                raise InvalidOutput(f"{name}, line {found + titled + 1}: {cause}")
            break
    # A "title" such as `p=0.5`, in a file that is one value short without it, is a spoiled first value.
    spoiled = found == length - 1 and re.search(rb"\d[.,]\d", head)
    if titled and length and (spoiled or not found):
        raise InvalidOutput(f"{name}, line 1: {_cause(head, b'')}")
    return found, more, first


def _is_title(line: bytes) -> bool:
    text = line.decode(errors="replace").strip()
    return (
        len(line) <= LONGEST_LINE
        and text.replace("\t", " ").isprintable()
        and bool(_TITLE.match(text))
        and not _NO_TITLE.fullmatch(text)
    )


def _decimal_mark(block: bytes) -> bytes:
    """Return the first mark. It holds for the whole file, so that two columns never pass for one number."""
    mark = re.search(rb"[.,]", block) if b"." in block or b"," in block else None
    return mark[0] if mark else b""


def _leading_probabilities(values: NDArray[np.float32]) -> int:
    if not len(values) or (values.min() >= LOWEST and values.max() <= HIGHEST):
        return len(values)
    return int(((values >= LOWEST) & (values <= HIGHEST)).argmin())


def _is_blank(blocks: Iterator[bytes]) -> bool:
    seen = 0
    for block in blocks:
        seen += len(block)
        if seen > _LONGEST_BLANK_END or block.strip(_BLANK):
            return False
    return True


def _cause(line: bytes, mark: bytes) -> str:
    text = line[: LONGEST_LINE + 1].decode(errors="replace").strip()
    if "\0" in text:
        return "this is binary data. Write UTF-8 text, with one probability on each line."
    if len(line) > LONGEST_LINE:
        return f"the line is longer than {LONGEST_LINE:,} bytes. Write one probability on each line."
    if not text:
        return "the line is blank. Write one probability on each line."
    if text[-1] in ",;" and "," not in text[:-1] and re.fullmatch(NUMERAL, text[:-1]):
        return f"{quoted(text)} ends in a separator. Write one probability on each line, and nothing else."
    other = {b".": ",", b",": "."}.get(mark)
    if other and other in text and re.fullmatch(NUMERAL, text):
        return (
            f'{quoted(text)} has "{other}" where earlier lines have "{mark.decode()}". '
            "Write one column, with one kind of decimal mark."
        )
    fields = re.split(r"[\s;]+" if re.search(r"[\s;]", text) else ",", text)
    numbers = [field for field in fields if re.fullmatch(NUMERAL, field.strip(","))]
    if len(numbers) > 1 and not re.fullmatch(NUMERAL, text):
        return f"{quoted(text)} has {len(fields)} columns. Write one probability on each line."
    return f"{quoted(text)} is not a number from 0 to 1."

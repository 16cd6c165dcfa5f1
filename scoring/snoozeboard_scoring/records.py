"""Finding WFDB records in a folder and reading their headers."""

import math
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.text import decode

# The compressed formats are absent: their size cannot be known from the header.
_BITS_PER_SAMPLE = {
    "8": 8, "80": 8, "310": 10, "311": 10, "212": 12, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32,
}  # fmt: skip
_PLAIN_FIELDS = (("sampling frequency", r"(\d+\.?\d*|\.\d+)(/.*)?"), ("number of samples", r"\d+"))


@dataclass(frozen=True)
class Header:
    name: str
    samples: int
    frequency: float
    signal_files: Mapping[str, int]
    """Each signal file's name, and the least size in bytes that the header implies (0 if unknowable)."""


def find_records(folder: Path) -> dict[str, Path]:
    """Map each record's name to the folder that holds its files: `NAME/NAME.hea`, or `NAME.hea`."""
    if not folder.is_dir():
        raise InvalidData(f"{folder} is not a folder. Give the folder that holds the records.")
    found: dict[str, Path] = {}
    for child in sorted(folder.iterdir()):
        if child.name.startswith("."):
            continue
        header = child / f"{child.name}.hea" if child.is_dir() else child
        if header.suffix != ".hea" or not header.is_file():
            continue
        if header.stem in found:
            raise InvalidData(
                f"Record {header.stem} is in both {found[header.stem]} and {header.parent}. Remove one."
            )
        found[header.stem] = header.parent
    return dict(sorted(found.items()))


def read_header(folder: Path, name: str) -> Header:
    path = folder / f"{name}.hea"
    record = _parse(path)
    if not record.sig_len:
        raise InvalidData(f"{path} gives no number of samples. Add it to the end of the first line.")
    if not record.fs or record.fs <= 0:
        raise InvalidData(f"{path} gives no sampling frequency above zero.")
    return Header(name, int(record.sig_len), float(record.fs), _signal_files(path, record))


@contextmanager
def wfdb_name(folder: Path, name: str) -> Iterator[str]:
    """A record name under which wfdb can read the signals, wherever they lie."""
    with tempfile.TemporaryDirectory(prefix="snoozeboard-") as scratch:
        for file in read_header(folder, name).signal_files:
            Path(scratch, file).symlink_to((folder / file).absolute())
        yield _copy_header(folder / f"{name}.hea", scratch)


def _copy_header(path: Path, scratch: str) -> str:
    # wfdb opens files through fsspec, which takes `::`, `*` and `[` in a path for URLs and patterns.
    try:
        text = decode(path.read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise InvalidData(f"{path} is missing. Every record needs its header.") from None
    _check_numbers(path, text)
    Path(scratch, "record.hea").write_text(text, encoding="ascii", errors="ignore")
    return str(Path(scratch, "record"))


def _check_numbers(path: Path, text: str) -> None:
    """wfdb takes what it can of a field: it reads `3,137,000` as 3, and `-100` as its default of 250."""
    lines = (line.partition("#")[0].split() for line in text.split("\n"))
    fields = next(filter(None, lines), [])
    if len(fields) > 2 and fields[1].isdecimal():
        for field, (meaning, form) in zip(fields[2:], _PLAIN_FIELDS, strict=False):
            if not re.fullmatch(form, field, re.ASCII):
                raise InvalidData(f"{path} gives {quoted(field)} as its {meaning}. Write a plain number.")


def _parse(path: Path) -> Any:
    import wfdb

    with tempfile.TemporaryDirectory(prefix="snoozeboard-") as scratch:
        copy = _copy_header(path, scratch)
        try:
            record = wfdb.rdheader(copy)
        except (ValueError, IndexError, TypeError, KeyError) as error:
            cause = "it has no record line" if isinstance(error, IndexError) else error
            raise InvalidData(f"{path} is not a WFDB header: {cause}.") from None
    if isinstance(record, wfdb.MultiRecord):
        raise InvalidData(f"{path} is a multi-segment record. Join its segments into one record.")
    return record


def _signal_files(path: Path, record: Any) -> dict[str, int]:
    files = record.file_name or []
    if len(files) != record.n_sig:
        raise InvalidData(f"{path} announces {record.n_sig} signals but describes {len(files)}.")
    bits: dict[str, int] = defaultdict(int)
    offsets: dict[str, int] = {}
    for index, file in enumerate(files):
        if file == "~":  # WFDB's mark for a signal that is stored nowhere
            continue
        per_frame = record.samps_per_frame[index] or 1
        bits[file] += _BITS_PER_SAMPLE.get(record.fmt[index], 0) * per_frame * record.sig_len
        offsets.setdefault(file, record.byte_offset[index] or 0)
    return {file: offsets[file] + math.ceil(total / 8) if total else 0 for file, total in bits.items()}

"""Finding WFDB records in a folder and reading their headers."""

import math
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.text import decode

# The compressed formats are absent: their size cannot be known from the header.
_BITS_PER_SAMPLE = {
    "8": 8, "80": 8, "310": 10, "311": 10, "212": 12, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32,
}  # fmt: skip
_RECORD_FIELDS = (
    ("sampling frequency", r"(\d{1,12}(\.\d*)?|\.\d+)(/.*)?", "62.5"),
    ("number of samples", r"\d{1,15}", "3137000"),
    ("start time", r"(\d\d?:){0,2}\d\d?(\.\d*)?", "22:30:00"),
)
_SIGNAL = re.compile(
    r"(?P<file>~|[-\w][-\w.]*) (?P<format>\d+)(x(?P<per_frame>\d{1,9}))?(:\d+)?(\+(?P<offset>\d{1,15}))?"
)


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
    """Not wfdb's reader, which takes `3,137,000` for 3 and `-100` for 250, and is fifty times slower."""
    path = folder / f"{name}.hea"
    lines = (line.partition("#")[0].split() for line in _text(path).split("\n"))
    record, *signals = list(filter(None, lines)) or [[]]
    if len(record) < 2 or not re.fullmatch(r"\d{1,9}", record[1]):
        raise InvalidData(f"{path} is not a WFDB header: it has no record line, such as `{name} 1 100 6000`.")
    if "/" in record[0]:
        raise InvalidData(f"{path} is a multi-segment record. Join its segments into one record.")
    for field, (meaning, form, example) in zip(record[2:], _RECORD_FIELDS, strict=False):
        if not re.fullmatch(form, field):
            raise InvalidData(f"{path} gives {quoted(field)} as its {meaning}. Write it as in {example}.")
    if len(record) < 4 or not (samples := int(record[3])):
        raise InvalidData(f"{path} gives no number of samples. Add it to the end of the first line.")
    if not (frequency := float(record[2].partition("/")[0])):
        raise InvalidData(f"{path} gives no sampling frequency above zero.")
    if len(signals) != int(record[1]):
        raise InvalidData(f"{path} announces {record[1]} signals but describes {len(signals)}.")
    return Header(name, samples, frequency, _signal_files(path, signals, samples))


@contextmanager
def wfdb_name(folder: Path, name: str) -> Iterator[str]:
    """A record name under which wfdb can read the signals, wherever they lie."""
    # wfdb opens files through fsspec, which takes `::`, `*` and `[` in a path for URLs and patterns.
    with tempfile.TemporaryDirectory(prefix="snoozeboard-") as scratch:
        for file in read_header(folder, name).signal_files:
            Path(scratch, file).symlink_to((folder / file).absolute())
        with Path(scratch, "record.hea").open("x") as copy:
            copy.write(_text(folder / f"{name}.hea"))
        yield str(Path(scratch, "record"))


def _text(path: Path) -> str:
    try:
        text = decode(path.read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise InvalidData(f"{path} is missing. Every record needs its header.") from None
    return text.replace("\xa0", " ").encode("ascii", errors="ignore").decode()


def _signal_files(path: Path, signals: list[list[str]], samples: int) -> dict[str, int]:
    bits: dict[str, int] = defaultdict(int)
    offsets: dict[str, int] = {}
    for fields in signals:
        if not (signal := _SIGNAL.fullmatch(start := " ".join(fields[:2]))):
            raise InvalidData(
                f"{path} is not a WFDB header: {quoted(start)} is not a signal's file name and format."
            )
        if signal["file"] != "~":  # WFDB's mark for a signal that is stored nowhere
            per_frame = int(signal["per_frame"] or 0) or 1
            bits[signal["file"]] += _BITS_PER_SAMPLE.get(signal["format"], 0) * per_frame * samples
            offsets.setdefault(signal["file"], int(signal["offset"] or 0))
    return {file: offsets[file] + math.ceil(total / 8) if total else 0 for file, total in bits.items()}

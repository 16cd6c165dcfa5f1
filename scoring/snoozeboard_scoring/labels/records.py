"""Finding WFDB records in a folder and reading their headers."""

import math
import re
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from snoozeboard_sandbox.text import decode
from snoozeboard_scoring.errors import InvalidData, quoted

# The compressed formats are absent: their size cannot be known from the header.
_BITS_PER_SAMPLE = {
    "8": 8, "80": 8, "310": 10, "311": 10, "212": 12, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32,
}  # fmt: skip
_RECORD_FIELDS = (
    ("sampling frequency", r"(\d{1,12}(\.\d*)?|\.\d+)(/.*)?", "62.5"),
    ("number of samples", r"\d{1,15}", "3137000"),
    # Anything may follow, as in PhysioNet's "05-May-2020 09:49:17", but for more digits of the length.
    ("start time", r"(?!\d{3}$).*", "22:30:00"),
)
_SIGNAL = re.compile(
    r"(?P<file>~|[-\w][-\w.]*) (?P<format>\d+)(x(?P<times>\d{1,9}))?(:\d+)?(\+(?P<offset>\d{1,15}))?"
)
_WFDB_ERRORS = (ValueError, IndexError, TypeError, KeyError)


@dataclass(frozen=True)
class Header:
    name: str
    samples: int
    frequency: float
    signal_files: Mapping[str, int]
    """Each signal file's name, and the least size in bytes that the header implies (0 if unknowable)."""
    signals: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    """Each signal's file and description."""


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
    """Read a record's header. Raise `InvalidData` unless it is sound, also to wfdb."""
    import wfdb

    lines = _lines(path := folder / f"{name}.hea")
    with _scratch_record(folder, _tidied(lines)) as copy:
        try:
            record = wfdb.rdheader(copy)
        except _WFDB_ERRORS as error:
            raise InvalidData(f"{path} is not a WFDB header: {error}.") from None
    if not (samples := record.sig_len or _samples_stored(folder, lines)):
        raise InvalidData(f"{path} gives no number of samples. Add it to the end of the first line.")
    if not record.fs:
        raise InvalidData(f"{path} gives no sampling frequency above zero.")
    return _header(name, int(samples), float(record.fs), lines)


def wfdb_name(folder: Path, header: Header) -> AbstractContextManager[str]:
    """Give a record name under which wfdb can read the signals, wherever they lie."""
    return _scratch_record(folder, _tidied(_lines(folder / f"{header.name}.hea")), header.signal_files)


@contextmanager
def _scratch_record(folder: Path, header: bytes, signal_files: Iterable[str] = ()) -> Iterator[str]:
    # wfdb opens files through fsspec, which takes `::`, `*` and `[` in a path for URLs and patterns.
    with tempfile.TemporaryDirectory(prefix="snoozeboard-") as scratch:
        Path(scratch, "record.hea").write_bytes(header)
        for file in signal_files:
            Path(scratch, file).symlink_to((folder / file).absolute())
        yield str(Path(scratch, "record"))


def _tidied(lines: list[list[str]]) -> bytes:
    return "".join(" ".join(fields) + "\n" for fields in lines).encode()


def _lines(path: Path) -> list[list[str]]:
    """Return the fields of each line, without comments. Raise `InvalidData` if they are malformed."""
    try:
        text = decode(path.read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise InvalidData(f"{path} is missing. Every record needs its header.") from None
    text = text.replace("\xa0", " ").encode("ascii", errors="ignore").decode()
    lines = list(filter(None, (line.partition("#")[0].split() for line in text.split("\n"))))
    _check(path, lines)
    return lines


def _check(path: Path, lines: list[list[str]]) -> None:
    """Refuse fields that wfdb would misread: it takes `3,137,000` for 3, and `-100` for its default, 250."""
    record, *signals = lines or [[]]
    if len(record) < 2 or not re.fullmatch(r"\d{1,9}", record[1]):
        raise InvalidData(
            f"{path} is not a WFDB header: it has no record line, such as `{path.stem} 1 100 6000`."
        )
    if "/" in record[0]:
        raise InvalidData(f"{path} is a multi-segment record. Join its segments into one record.")
    for text, (meaning, form, example) in zip(record[2:], _RECORD_FIELDS, strict=False):
        if not re.fullmatch(form, text):
            raise InvalidData(f"{path} gives {quoted(text)} as its {meaning}. Write it as in {example}.")
    if len(signals) != int(record[1]):
        raise InvalidData(f"{path} declares {record[1]} signals but describes {len(signals)}.")
    for fields in signals:
        if fields[0] == "record.hea" or not _SIGNAL.fullmatch(" ".join(fields[:2])):
            start = quoted(" ".join(fields[:2]))
            raise InvalidData(f"{path} is not a WFDB header: {start} is not a signal's file name and format.")


def _frames(lines: list[list[str]]) -> dict[str, tuple[int, int]]:
    """Return each signal file's bytes before its samples, and its bits in a frame (0 if unknowable)."""
    found: dict[str, tuple[int, int]] = {}
    for fields in lines[1:]:
        signal = _SIGNAL.fullmatch(" ".join(fields[:2]))
        if signal and signal["file"] != "~":  # WFDB's mark for a signal that is stored nowhere
            offset, bits = found.get(signal["file"], (int(signal["offset"] or 0), 0))
            bits += _BITS_PER_SAMPLE.get(signal["format"], 0) * (int(signal["times"] or 0) or 1)
            found[signal["file"]] = offset, bits
    return found


def _samples_stored(folder: Path, lines: list[list[str]]) -> int:
    """Return the number of samples in the first signal file, as wfdb does if the header gives none."""
    for file, (offset, bits) in list(_frames(lines).items())[:1]:
        if bits and (folder / file).is_file():
            return max((folder / file).stat().st_size - offset, 0) * 8 // bits
    return 0


def _header(name: str, samples: int, frequency: float, lines: list[list[str]]) -> Header:
    sizes = {
        file: offset + math.ceil(bits * samples / 8) if bits else 0
        for file, (offset, bits) in _frames(lines).items()
    }
    return Header(name, samples, frequency, sizes, tuple((each[0], " ".join(each[8:])) for each in lines[1:]))


def skim_header(path: Path) -> Header | None:
    """Read a header without wfdb, which is slow and strict. Return None unless it describes one segment."""
    try:
        lines = _lines(path)
    except InvalidData:
        return None
    frequency, samples = [*lines[0], "", ""][2:4]
    return _header(path.stem, int(samples or 0), float(frequency.partition("/")[0] or 250), lines)


def check_as_given(folder: Path, header: Header, files: Collection[str]) -> None:
    """Read the record with wfdb as an entry would: from `files` alone, and from its header as it is saved."""
    import wfdb

    path = folder / f"{header.name}.hea"
    given = [at for at, (file, _) in enumerate(header.signals) if file in files]
    with _scratch_record(folder, path.read_bytes(), header.signal_files.keys() & files) as copy:
        try:
            found = wfdb.rdheader(copy)
            read = (found.sig_len or header.samples, found.fs, found.file_name or [])
        except _WFDB_ERRORS:
            read = None
        if read != (header.samples, header.frequency, [file for file, _ in header.signals]):
            raise InvalidData(
                f"{path} is saved in a way that an entry's wfdb would misread. Save it as ASCII or UTF-8, "
                "with plain spaces between its fields."
            )
        try:
            if given:
                last = header.samples - 1 if found.sig_len else 0
                wfdb.rdrecord(copy, sampfrom=last, channels=given, physical=False)
        except OSError:
            raise
        except Exception as error:  # wfdb raises this very class too
            cause = f"{type(error).__name__}: {error}"
            raise InvalidData(f"{path} describes signals that wfdb cannot read ({cause}).") from None

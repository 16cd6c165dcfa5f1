"""Named sets of records, and lists of them such as PhysioNet's `RECORDS`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from snoozeboard_scoring.audit.covariates import read_text
from snoozeboard_scoring.errors import InvalidData, quoted

SIDES = ("public", "hidden")


@dataclass(frozen=True)
class Split:
    name: str
    records: Mapping[str, Path]
    """Each record's folder. A record from a list or a table may have no files there."""
    wfdb: Collection[str] = ()
    """The records that have a WFDB header."""


def named(paths: Sequence[Path]) -> dict[str, Path]:
    """Name each split after its folder or list."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InvalidData("The same folder is given twice. Give each once.")
    names = [path.resolve().name for path in paths]
    return {name if names.count(name) == 1 else str(at): at for at, name in zip(paths, names, strict=True)}


def pooled(splits: Sequence[Split]) -> dict[str, Path]:
    records: dict[str, Path] = {}
    for split in splits:
        for name, folder in split.records.items():
            if name in records:
                raise InvalidData(f"Record {name} is in both {records[name]} and {folder}. Remove one.")
            records[name] = folder
    return records


def read_list(name: str, path: Path) -> list[tuple[str, Path, set[str]]]:
    """Return a split for each folder that the list leads into: its name, the folder and its records."""
    groups: dict[PurePosixPath, set[str]] = {}
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), start=1):
        if not line or line.startswith("#"):
            continue
        entry = PurePosixPath(line.replace("\\", "/"))
        if not entry.name or any(mark in entry.name for mark in ",;\t ="):
            raise InvalidData(
                f"{path}, line {number}: {quoted(line)} is not a record. List one on each line."
            )
        above = entry.parent.parent if entry.parent.name == entry.name else entry.parent
        groups.setdefault(above, set()).add(entry.name)
    if not groups:
        raise InvalidData(f"{path} lists no record.")
    return [(str(above) if above.name else name, path.parent / above, own) for above, own in groups.items()]

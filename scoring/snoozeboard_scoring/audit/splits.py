"""Named sets of records, as a folder, a list or a challenge file gives them."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from snoozeboard_scoring.audit.covariates import read_text
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.labels.records import find_records


@dataclass(frozen=True)
class Split:
    name: str
    records: Mapping[str, Path]
    """Each record's folder. A record from a list may have no files there."""


def read_splits(paths: Sequence[Path]) -> list[Split]:
    """A folder is one split. A list like PhysioNet's `RECORDS` is one for each folder that it leads into."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InvalidData("The same folder is given twice. Give each once.")
    names = [path.resolve().name for path in paths]
    splits = []
    for path, name in zip(paths, names, strict=True):
        name = name if names.count(name) == 1 else str(path)
        splits += _from_list(name, path) if path.is_file() else [_from_folder(name, path)]
    return splits


def challenge_splits(path: Path) -> list[Split]:
    try:
        data = tomllib.loads(read_text(path)).get("data")
    except tomllib.TOMLDecodeError as error:
        raise InvalidData(f"{path} is not valid TOML: {error}.") from None
    folders = {key: data[key] for key in ("public", "hidden") if isinstance(data, dict) and key in data}
    if not folders or not all(isinstance(folder, str) for folder in folders.values()):
        raise InvalidData(f"{path} must name the folders of records as public and hidden under [data].")
    return [_from_folder(key, path.parent / Path(folder).expanduser()) for key, folder in folders.items()]


def pooled(splits: Sequence[Split]) -> Split:
    records: dict[str, Path] = {}
    for split in splits:
        for name, folder in split.records.items():
            if name in records:
                raise InvalidData(f"Record {name} is in both {records[name]} and {folder}. Remove one.")
            records[name] = folder
    return Split("records", dict(sorted(records.items())))


def _from_folder(name: str, folder: Path) -> Split:
    records = find_records(folder)
    if not records:
        raise InvalidData(f"{folder} contains no records. A record is NAME.hea or NAME/NAME.hea.")
    return Split(name, records)


def _from_list(name: str, path: Path) -> list[Split]:
    groups: dict[str, dict[str, Path]] = {}
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), start=1):
        if not line or line.startswith("#"):
            continue
        entry = PurePosixPath(line.replace("\\", "/"))
        if not entry.name or any(mark in entry.name for mark in ",;\t ="):
            raise InvalidData(
                f"{path}, line {number}: {quoted(line)} is not a record. List one on each line."
            )
        above = entry.parent.parent if entry.parent.name == entry.name else entry.parent
        own, shared = path.parent / above / entry.name, path.parent / above
        groups.setdefault(str(above) if above.name else name, {})[entry.name] = (
            own if own.is_dir() else shared
        )
    if not groups:
        raise InvalidData(f"{path} lists no record.")
    return [Split(group, dict(sorted(records.items()))) for group, records in groups.items()]

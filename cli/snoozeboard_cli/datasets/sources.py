"""Finding the records of any organiser's folders, or of a list such as PhysioNet's `RECORDS`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from shlex import quote

from snoozeboard_cli.datasets.covariates import read_text
from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, groups, layout, paths, suggestions
from snoozeboard_core.data.indexing import Index
from snoozeboard_core.data.inventory import Inventory
from snoozeboard_core.data.layout import Folder
from snoozeboard_core.text import pasteable, sentence, some
from snoozeboard_scoring import tables
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.labels.records import find_records

HEADERS = "{record}.hea"  # stands for `records` where headers or a list give the names
SAMPLE = 20  # records that show whether a field is worth reading from all
_LARGE = 1 << 20  # larger arrays are signals, and are not searched for fields


@dataclass(frozen=True, order=True)
class Member:
    split: str
    record: str

    def __str__(self) -> str:
        return f"{self.split}/{self.record}"


@dataclass(frozen=True)
class Source:
    """One folder of records, with the name of its split."""

    name: str
    data: Data
    folder: Folder

    @cached_property
    def headers(self) -> dict[str, str]:
        """Return the path of each record's own WFDB header, if it has one."""
        files = ((name, path) for name, own in self.folder.files.items() for path in own)
        return {name: path for name, path in files if name and paths.base_name(path) == f"{name}.hea"}

    @cached_property
    def records(self) -> dict[str, Path]:
        """Return each record's folder. A record from a list or a table may have no files there."""
        first = {name: own[0] for name, own in self.folder.files.items()} | self.headers
        above = {name: first.get(name, "").rpartition("/")[0] for name in self.folder.names}
        folders = {each: self.folder.root / each for each in set(above.values())}
        return {name: folders[each] for name, each in above.items()}

    def read(self, files: dict[str | None, list[str]], **keys: object) -> Index:
        """Read only these files, all as inputs, with some of the challenge's keys changed."""
        data = self.data.model_copy(update={"inputs": ["*"], "rename": None, **keys})
        listing = {path: self.folder.listing[path] for own in files.values() for path in own}
        folder = Folder(self.folder.root, listing, list(filter(None, files)), files=files)
        return Index(data, folder, Inventory(), hidden=False, shown=True).read()

    def values(self, label: str | None) -> groups.Values:
        """Return the columns and fields with this name. With none, return those named like a patient's id."""
        folder, is_text = self.folder, paths.matcher(self.data.text or ())

        def has_fields(path: str) -> bool:
            kind = formats.format_of(path)
            is_signal = kind == formats.ARRAYS and folder.listing[path].st_size > _LARGE
            return bool(is_text(path)) or (kind in formats.READERS and not is_signal)

        def fields(names: Sequence[str]) -> dict[str, dict[str, str]]:
            files = ((name, list(filter(has_fields, folder.files.get(name, ())))) for name in names)
            found = self.read(dict(files), group=label).values
            return {name: values for name, values in found.items() if wanted(name)}

        wanted = groups.candidates(self.data.model_copy(update={"group": label}))
        columns = {
            (path, heading): cells
            for path, table in folder.tables.items()
            for heading, cells in table.values(folder.names, wanted).items()
        }
        has_fields_wanted = fields(folder.names[:: 1 + len(folder.names) // SAMPLE])
        found = fields(folder.names) if has_fields_wanted else {}
        counts = Counter([*found, *(heading for _, heading in columns)])
        return found | {key[1] if counts[key[1]] == 1 else ":".join(key): columns[key] for key in columns}

    def cells(self, label: str) -> Mapping[str, str]:
        """Return each record's value in a column, a field, or a pattern of names with `{group}`."""
        if "{group}" in label:
            return groups.by_record(label, self.folder.names, {})
        found = self.values(label)
        exact = [each for each in found if tables.folded(each) == tables.folded(label)] or list(found)
        if len(exact) > 1:
            raise InvalidData(f"{quoted(label)} is in several tables. Name one of {some(exact)}.")
        return found[exact[0]] if exact else {}


def _read_list(name: str, path: Path) -> list[tuple[str, Path, set[str]]]:
    """Return a split for each folder that the list leads into: its name, the folder and its records."""
    found: dict[PurePosixPath, set[str]] = {}
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), start=1):
        if not line or line.startswith("#"):
            continue
        entry = PurePosixPath(line.replace("\\", "/"))
        if not entry.name or any(mark in entry.name for mark in ",;\t ="):
            raise InvalidData(
                f"{path}, line {number}: {quoted(line)} is not a record. List one on each line."
            )
        above = entry.parent.parent if entry.parent.name == entry.name else entry.parent
        found.setdefault(above, set()).add(entry.name)
    if not found:
        raise InvalidData(f"{path} lists no record.")
    return [(str(above) if above.name else name, path.parent / above, own) for above, own in found.items()]


def read_sources(data: Data, places: Mapping[str, Path]) -> list[Source]:
    """Find the records of each folder or list: by `data.records`, by WFDB headers, or by the only pattern."""
    found, listings = list[Source](), dict[Path, paths.Listing]()

    def add(name: str, root: Path, listing: paths.Listing, names: Sequence[str] | None) -> None:
        like = None if names is None else Folder(root, {}, list(names))
        keys = data.model_copy(update={"records": data.records or HEADERS})
        try:
            found.append(Source(name, keys, layout.arrange(keys, root, listing, like=like)))
        except InvalidData as error:
            raise InvalidData(sentence(str(error))) from None

    for name, path in places.items():
        if path.is_file():
            for split, root, names in _read_list(name, path):
                has_files = any(paths.owner(each.name, names) for each in root.glob("*"))
                add(split, root, layout.list_folder(root) if has_files else {}, sorted(names))
            continue
        listing = listings[path] = layout.list_folder(path)
        has_headers = not data.records and any(each.endswith(".hea") for each in listing)
        add(name, path, listing, None if data.records else list(find_records(path) if has_headers else ()))
        if data.records and not found[-1].folder.names:
            raise InvalidData(suggestions.no_records(data, found[-1].folder))
    if data.records or not listings or all(_is_wfdb(each.folder) for each in found):
        return found
    return read_sources(data.model_copy(update={"records": _only_pattern(data, listings)}), places)


def _is_wfdb(folder: Folder) -> bool:
    """Return whether headers name the records. They do not if "17_MV.hea" lies beside "17.txt"."""
    stems = set(map(paths.stem, folder.undeclared))
    return bool(folder.names) and not any(paths.owner(name, stems) for name in folder.names)


def _only_pattern(data: Data, listings: Mapping[Path, paths.Listing]) -> str:
    """Return the pattern that explains every file, unless another does so with other records."""
    is_declared = paths.matcher([*(data.ignore or ()), *(data.shared or ())])
    rest = {}
    for root, listing in listings.items():
        rest[root] = {path: status for path, status in listing.items() if not is_declared(path)}
    found = suggestions.record_patterns(rest)
    readings = dict[frozenset[tuple[str, ...]], str]()
    for pattern, folders in found:
        if not any(folder.undeclared or folder.refused for folder in folders):
            records = (tuple(folder.files.get(name, [name])) for folder in folders for name in folder.names)
            readings.setdefault(frozenset(records), pattern)
    if len(readings) == 1:
        return readings.popitem()[1]
    where = some(list(map(str, listings)))
    if not found:
        raise InvalidData(f"{where} contains no records that could be found. Give --records PATTERN.")
    choices = (f"--records {quote(pattern)}  # {folders[0].summary}" for pattern, folders in found[:6])
    raise InvalidData(f"It is not certain what the records of {where} are. Add one of:{pasteable(choices)}")

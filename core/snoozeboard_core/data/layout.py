"""Giving each file of a data folder its part: a record's, a table's, shared or ignored."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, json_tables, paths
from snoozeboard_core.data.formats import documents
from snoozeboard_core.data.paths import RECORD, Listing
from snoozeboard_core.data.record_keys import Finder, NoKey, Stray
from snoozeboard_core.data.record_tables import FlatTable, RecordTable
from snoozeboard_core.text import counted, sentence, some
from snoozeboard_sandbox.digests import digest_of
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.tables import LARGEST, SUMMARY_ROWS, read_table

COPIES = {"public": "shown_public", "hidden": "shown"}  # the key of each folder's stripped copy
TABLE_FORMATS = (formats.TABLE, formats.JSON, formats.TEXT)  # that a table of records can have

_MOST_TRIED, _MOST_ALIKE = 100, 20  # files of no record that are tested for being tables
_AFTER_PREFIX, _BEFORE_SUFFIX = re.compile(r"[^/]\{record\}"), re.compile(r"\{record\}[^._/-]")
_DIGITS = re.compile(r"\d+")


@dataclass
class Folder:
    """A data folder whose tables have been read. Its other files have only been listed."""

    root: Path
    listing: Listing  # of every file, also the ignored ones
    names: list[str] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)  # the names of the records that are left out
    files: dict[str | None, list[str]] = field(default_factory=dict)  # by record; None has the shared ones
    tables: dict[str, RecordTable] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)  # of the tables
    paperwork: list[str] = field(default_factory=list)
    undeclared: list[str] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)  # the tables that cannot be cut, and why
    strays: dict[str, str] = field(default_factory=dict)  # for some of those, a cell that names no record

    @property
    def summary(self) -> str:
        return f"{counted(len(self.names), 'record')}, such as {self.names[0]}"


def roots_of(data: Data, base: Path) -> dict[str, Path]:
    """Return the data folders that the file names, by their keys."""
    given = {key: getattr(data, key) for key in ("public", "shown_public", "hidden", "shown")}
    return {key: (base / Path(at).expanduser()).resolve() for key, at in given.items() if at is not None}


def list_folder(root: Path) -> Listing:
    """Return the status of each file, in the order of their paths. Raise `OSError` if one is unreadable."""
    return dict(sorted(paths.walk(root)))


def _declared_tables(data: Data) -> list[list[str]]:
    """Return the path and the key of each table that `records` or `tables` names."""
    return [line.split(":", 1) for line in (data.records or "", *(data.tables or ())) if ":" in line]


def read_record_table(
    content: bytes, path: str, find: Finder, keys: Sequence[str], *, sparse: bool
) -> RecordTable:
    """Read a table of records, or raise `InvalidData`. With no `keys`, just one column must name them."""
    if formats.format_of(path) == formats.JSON:
        return json_tables.JsonTable(content, path, find, keys, sparse=sparse)
    if len(keys) > 1:
        raise InvalidData(f"is given two keys, {quoted(keys[0])} and {quoted(keys[1])}. Keep one")
    return FlatTable(content, path, find, keys[0] if keys else None, sparse=sparse)


def is_sparse(data: Data, path: str) -> bool:
    return bool(paths.matcher(data.sparse or ())(path))


def _column(content: bytes, path: str, key: str) -> list[str]:
    if formats.format_of(path) != formats.JSON:
        table = read_table(content, path, [key])
        place = table.place(key)
        return [row.cells[place] for row in table.rows]
    for part in json_tables.parts_of(documents.load(content, path)[0]):
        if part.rows and (heading := part.declared_key([key])):
            return [row.cells[part.headings.index(heading)] for row in part.rows]
    raise InvalidData(f"has no {quoted(key)}")


def _find_records(data: Data, folder: Folder, usable: list[str]) -> dict[str, str]:
    """Fill in the records' names, and return the record of each file that the pattern itself found."""
    assert data.records
    table, is_table, key = data.records.partition(":")
    if is_table:
        if (path := next((each for each in folder.listing if paths.same_path(table, each)), None)) is None:
            raise InvalidData(f"{folder.root} has no table {table}")
        try:
            cells = _column((folder.root / path).read_bytes(), path, key)
        except InvalidData as error:
            raise InvalidData(f"{folder.root / path} {error}") from None
        folder.names = list(dict.fromkeys(filter(None, map(str.strip, cells))))
        return {}
    matched, places = {}, defaultdict(set)
    for path, name, above in paths.record_matches(data.records, usable):
        matched[path] = name
        places[name].add(above)
    twice = sorted({name for name, found in places.items() if len(found) > 1}.difference(data.ignore or ()))
    if twice:
        first, second, *_ = sorted(places[twice[0]])
        raise InvalidData(
            f"these names are in two folders of {folder.root}, such as {first or '.'} and {second}: "
            f"{some(twice)}. Give each record a name of its own, or narrow the pattern"
        )
    folder.names = sorted(places)
    return matched


def _check_names(folder: Folder) -> None:
    for name in folder.names:
        if not (name[:1].isalnum() and name.isprintable() and len(name.encode()) <= 200) or "/" in name:
            raise InvalidData(
                f"{quoted(name)} in {folder.root} cannot be a record's name. Use up to 200 printable "
                'characters, with no "/", and start with a letter or a digit'
            )
        if name.lower() in SUMMARY_ROWS:
            raise InvalidData(f"{quoted(name)} in {folder.root} looks like a summary. List it in data.ignore")


def _read_table(data: Data, folder: Folder, path: str, find: Finder) -> None:
    keys = list(dict.fromkeys(key for name, key in _declared_tables(data) if paths.same_path(name, path)))
    format = formats.format_of(path)
    is_readable = format in TABLE_FORMATS or any(paths.same_path(each, path) for each in data.inputs)
    is_affordable = folder.listing[path].st_size <= LARGEST and len(folder.undeclared) < _MOST_TRIED
    if not (keys or (is_readable and is_affordable)):
        folder.undeclared.append(path)
        return
    content = (folder.root / path).read_bytes()
    try:
        folder.tables[path] = read_record_table(content, path, find, keys, sparse=is_sparse(data, path))
        folder.digests[path] = digest_of(content)
    except InvalidData as error:
        folder.strays |= {path: error.cell} if isinstance(error, Stray) else {}
        if not keys and (isinstance(error, NoKey) or format not in (formats.TABLE, formats.JSON)):
            folder.undeclared.append(path)
        else:
            other = "If this file is not about the records, list it in data.shared or data.ignore."
            folder.refused[path] = sentence(f"{folder.root / path} {error}") + f"\n    {other}" * (not keys)


def arrange(data: Data, root: Path, listing: Listing, *, like: Folder | None = None) -> Folder:
    """Find the records and read the tables. A stripped copy has the records of the folder that it is `like`.

    Raises `InvalidData` if `data.records` cannot be used, and `OSError`.
    """
    assert data.records
    folder = Folder(root, listing)
    is_ignored, is_shared = paths.matcher(data.ignore or ()), paths.matcher(data.shared or ())
    tables = [path for path, _ in _declared_tables(data)]
    named = {paths.normalised(each).casefold() for each in (*tables, *data.inputs, *(data.shared or ()))}
    declared = {paths.normalised(each).casefold() for each in tables}
    usable, apart = [], []
    for path in (each for each in listing if not is_ignored(each)):
        if paths.is_paperwork(path) and path.casefold() not in named:
            folder.paperwork.append(path)
        elif path.casefold() in declared:
            apart.append(path)
        elif is_shared(path):
            folder.files.setdefault(None, []).append(path)
        else:
            usable.append(path)

    matched = {} if like else _find_records(data, folder, usable)
    every = [*like.names, *like.ignored] if like else folder.names
    left_out = set(data.ignore or ())
    folder.names, folder.ignored = [name for name in every if name not in left_out], sorted(left_out)
    _check_names(folder)
    inside = RECORD in data.records and bool(_AFTER_PREFIX.search(data.records))
    known = {*every, *left_out}
    owners = matched | paths.owners([each for each in usable if each not in matched], known, inside=inside)
    starts = known if _BEFORE_SUFFIX.search(data.records) else set()
    for path in usable:
        if (name := owners[path] or paths.longest_start(path, starts)) is None:
            apart.append(path)
        elif name not in left_out:
            folder.files.setdefault(name, []).append(path)
    find = Finder(folder.names, folder.ignored)
    alike = Counter(_DIGITS.sub("", path) for path in apart)
    for path in apart if folder.names else ():
        if path.casefold() in named or alike[_DIGITS.sub("", path)] <= _MOST_ALIKE:
            _read_table(data, folder, path, find)
        else:
            folder.undeclared.append(path)
    return folder

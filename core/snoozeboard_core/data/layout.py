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
from snoozeboard_core.text import sentence, some
from snoozeboard_sandbox.digests import digest_of
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.tables import LARGEST, SUMMARY_ROWS, read_table

COPIES = {"public": "shown_public", "hidden": "shown"}  # the key of each folder's stripped copy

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
    strays: dict[str, str] = field(
        default_factory=dict
    )  # for some of those, a row's name that is no record's


def roots_of(data: Data, base: Path) -> dict[str, Path]:
    """Return the data folders that the file names, by their keys."""
    given = {key: getattr(data, key) for key in ("public", "shown_public", "hidden", "shown")}
    return {
        key: (base / Path(path).expanduser()).resolve() for key, path in given.items() if path is not None
    }


def list_folder(root: Path) -> Listing:
    """Raises `OSError`."""
    return dict(sorted(paths.walk(root)))


def declared_keys(data: Data, path: str) -> list[str]:
    lines = (line.partition(":") for line in (data.records or "", *(data.tables or ())))
    return list(dict.fromkeys(key for name, colon, key in lines if colon and paths.same_path(name, path)))


def read_record_table(
    content: bytes, path: str, find: Finder, keys: Sequence[str], *, sparse: bool
) -> RecordTable:
    """With no `keys`, the records' names must be in exactly one column. Raises `InvalidData`."""
    if formats.format_of(path) == formats.JSON:
        return json_tables.JsonTable(content, path, find, keys, sparse=sparse)
    if len(keys) > 1:
        raise InvalidData(f"is given two keys, {quoted(keys[0])} and {quoted(keys[1])}. Keep one")
    return FlatTable(content, path, find, keys[0] if keys else None, sparse=sparse)


def is_sparse(data: Data, path: str) -> bool:
    return bool(paths.matcher(data.sparse or ())(path))


def _column(content: bytes, path: str, key: str) -> list[str]:
    if formats.format_of(path) == formats.JSON:
        parts = json_tables.parts_of(documents.load(content, path)[0])
        keyed = ((part, part.declared_key([key])) for part in parts if part.rows)
        found = next(((part.rows, part.headings.index(heading)) for part, heading in keyed if heading), None)
        if found is None:
            raise InvalidData(f"has no {quoted(key)}")
        rows, place = iter(found[0]), found[1]
    else:
        table = read_table(content, path, [key])
        rows, place = table.rows, table.place(key)
    return list(dict.fromkeys(filter(None, (row.cells[place].strip() for row in rows))))


def _find_records(data: Data, folder: Folder, usable: list[str]) -> dict[str, str]:
    """Fill in the records' names. Returns the record of each file that the pattern itself found."""
    assert data.records
    table, is_table, key = data.records.partition(":")
    if is_table:
        if (path := next((each for each in folder.listing if paths.same_path(table, each)), None)) is None:
            raise InvalidData(f"{folder.root} has no table {table}")
        try:
            folder.names = _column((folder.root / path).read_bytes(), path, key)
        except InvalidData as error:
            raise InvalidData(f"{folder.root / path} {error}") from None
        return {}
    matched, places = {}, defaultdict(set)
    for path, name, above in paths.record_matches(data.records, usable):
        matched[path] = name
        places[name].add(above)
    if twice := sorted(
        name for name, found in places.items() if len(found) > 1 and name not in (data.ignore or ())
    ):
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
    keys = declared_keys(data, path)
    is_input = any(paths.same_path(each, path) for each in data.inputs)
    readable = is_input or formats.format_of(path) in (formats.TABLE, formats.JSON, formats.TEXT)
    if not keys and not (
        readable and folder.listing[path].st_size <= LARGEST and len(folder.undeclared) < _MOST_TRIED
    ):
        folder.undeclared.append(path)
        return
    content = (folder.root / path).read_bytes()
    try:
        folder.tables[path] = read_record_table(content, path, find, keys, sparse=is_sparse(data, path))
        folder.digests[path] = digest_of(content)
    except InvalidData as error:
        folder.strays |= {path: error.cell} if isinstance(error, Stray) else {}
        if not keys and (
            isinstance(error, NoKey) or formats.format_of(path) not in (formats.TABLE, formats.JSON)
        ):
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
    tables = [line.partition(":")[0] for line in (data.records, *(data.tables or ())) if ":" in line]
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
    owners = matched | paths.owners(
        [each for each in usable if each not in matched], {*every, *left_out}, inside=inside
    )
    known = {*every, *left_out} if _BEFORE_SUFFIX.search(data.records) else set()
    for path in usable:
        if (name := owners[path] or paths.longest_start(path, known)) is None:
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

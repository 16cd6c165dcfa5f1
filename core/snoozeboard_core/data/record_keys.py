"""The keys of a table of records: which column names the records, and which record each row is about."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import Any

from snoozeboard_core.data import paths
from snoozeboard_core.text import pasteable, some, toml
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.tables import Row, folded, folded_id

IGNORED = ""  # stands for a record that is left out
Cell = str | int  # a key, with the type that it has in JSON

FILE_NAME = re.compile(r".*\.[a-z]\w*", re.IGNORECASE)
_SAMPLE_ROWS = 200


class NoKey(InvalidData):
    """No column of a table names the records."""


class Stray(InvalidData):
    """A row names something that is no record of its folder."""

    def __init__(self, message: str, cell: str) -> None:
        super().__init__(message)
        self.cell = cell


class Finder:
    """A look-up of the record that a cell names: in any case, without leading zeros, or by a file."""

    def __init__(self, names: Collection[str], ignored: Iterable[str] = ()) -> None:
        self.names, self.ignored = names, list(ignored)
        self._exact = dict.fromkeys(self.ignored, IGNORED) | {name: name for name in names}

    @cached_property
    def _spelled(self) -> dict[str, str]:
        counts = Counter(map(folded_id, self._exact))
        return {folded_id(name): found for name, found in self._exact.items() if counts[folded_id(name)] == 1}

    def __call__(self, cell: str) -> str | None:
        if (found := self._exact.get(cell)) is not None or len(cell) > 1000:
            return found
        path = paths.normalised(cell.strip())
        if FILE_NAME.fullmatch(path) and (name := paths.owner(path, self._exact, inside=True)):
            return self._exact[name]
        name = paths.stem(path) if FILE_NAME.fullmatch(path) else paths.base_name(path)
        is_date = "/" in path and path.replace("/", "").isdigit()
        return None if is_date else self._exact.get(name, self._spelled.get(folded_id(name)))

    def parents(self, cells: Iterable[str]) -> dict[str, str]:
        """Return for each record the cell that starts its name, as "sub-01" starts "sub-01_run-2"."""
        known, found = {folded_id(cell): cell.strip() for cell in cells}, dict[str, str]()
        for name in self._exact:
            starts = (name[:end] for end in paths.piece_ends(name))
            if matching := [each for each in map(folded_id, starts) if each in known]:
                found[name] = known[matching[-1]]
        return found


def plain_heading(key: str) -> str:
    """Return a key's heading without the JSON path before it."""
    return folded(key.rpartition(".")[2])


def key_place(headings: Sequence[str], rows: Iterable[Row], find: Finder, declare: str) -> int:
    """Return the one column that holds the records' names. `declare` starts its line under `tables`.

    If none holds exactly those, the nearest is returned, so that reading it shows the row at fault.
    """
    rows = iter(rows)
    start = list(islice(rows, _SAMPLE_ROWS))
    sample = start[:: 1 + len(start) // 20]
    likely = (at for at in range(len(headings)) if any(find(row.cells[at]) for row in sample))
    columns = {at: list[str | None]() for at in likely}
    for row in chain(start, rows):
        for at, names in columns.items():
            names.append(find(row.cells[at]))
    named = {at: len(set(names) - {None, IGNORED}) for at, names in columns.items()}
    exact = [at for at, names in columns.items() if named[at] == len(find.names) and None not in names]
    if any(columns[at] != columns[exact[0]] for at in exact):
        lines = [f"tables = {toml([declare + headings[at]])}" for at in exact]
        raise InvalidData(f"has several columns that could name the records. Add one of:{pasteable(lines)}")
    # A count of rows or hours holds numeric names by chance, so a near miss must name nearly all of them.
    least = 0.9 * len(find.names) if all(map(str.isdigit, find.names)) else 1
    near = sorted((at for at in columns if named[at] >= least), key=lambda at: -named[at])
    if not exact and not near:
        raise NoKey("has no column that holds the records' names")
    return (exact or near)[0]


def rows_by_record(
    rows: Iterable[Row], place: int, find: Callable[[str], str | None], *, unit: str = "line"
) -> dict[str, list[Any]]:
    found = defaultdict(list)
    for row in rows:
        if (name := find(cell := row.cells[place])) is None:
            where = f"{unit} {row.line}"
            if not cell.strip():
                raise InvalidData(f"names no record in {where}. Fill in the name, or remove the row")
            line = f"ignore = {toml([cell.strip()[:200]])}"
            raise Stray(
                f"names {quoted(cell)} in {where}, which is not a record of this folder. "
                "The key must be a column of the records' names. If it is, correct or remove the row, or "
                f"leave it out with:{pasteable([line])}",
                cell,
            )
        found[name].append(row.source)
    found.pop(IGNORED, None)
    return dict(found)


def require_all(found: Collection[str], names: Collection[str], path: str) -> None:
    if len(found) < len(names):
        missing = [name for name in names if name not in found]
        line = f"sparse = {toml([path])}"
        raise InvalidData(
            f"has no row for {some(missing)}. Add the rows, or leave the records out with data.ignore. "
            f"If a record can have no rows, as in a table of events, add:{pasteable([line])}"
        )

"""One file for many records: a table with rows for each, or JSON with objects or a key for each.

Each row must name a record, and each record must have a row. The file can then be cut to any subset.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

from snoozeboard_core.data.formats import tabular, text
from snoozeboard_core.data.formats.content import COLUMNS, KEY, UNNAMED, Content, Renaming, Rules, Value
from snoozeboard_core.data.record_keys import Cell, Finder, key_place, require_all, rows_by_record
from snoozeboard_sandbox.digests import digest_of, json_digest
from snoozeboard_scoring.tables import Delimited, Row, Table, read_table

REPEATS = "(repeated rows)"

Seen = Callable[[Any], Hashable]  # gives what entries see of a row


def are_repeats(records: Iterable[Sequence[Any]], seen: Seen) -> bool:
    """Return whether entries would see one distinct row of most of the records that have several.

    Such rows stand for something withheld, such as lesions, so their number is a label.
    """
    ones = [len(distinct(rows, seen)) == 1 for rows in records if len(rows) > 1]
    return 2 * sum(ones) > len(ones)


def distinct(rows: Iterable[Any], seen: Seen) -> list[Any]:
    return list({seen(row): row for row in rows}.values())


def rows_for(names: Iterable[str], by_record: Mapping[str, list[Any]]) -> list[Any]:
    return [row for name in names for row in by_record.get(name, ())]


class RecordTable(ABC):
    keys: list[str]  # what names the records, as written after the colon under `tables`
    several: bool  # whether a record has more than one row
    subjects: Mapping[str, str] = {}  # each record's, if the rows are of subjects

    @abstractmethod
    def key_cells(self) -> Iterator[tuple[str, dict[str, Cell]]]:
        """Yield each key that names records, with each record's cell."""

    @abstractmethod
    def cut(self, names: Sequence[str]) -> bytes:
        """Return the file with all the values of only these records."""

    @abstractmethod
    def shown(self, names: Sequence[str], rules: Rules, renaming: Renaming) -> Content:
        """Return the file as entries get it, with these records in this order."""

    @abstractmethod
    def digests(self, names: Sequence[str], rules: Rules | None, renaming: Renaming) -> Iterator[str]:
        """Yield a digest of each record's rows: whole, or with `rules` as entries see them."""

    @abstractmethod
    def values(self, names: Sequence[str], wanted: Callable[[str], object]) -> dict[str, dict[str, str]]:
        """Return each wanted column's value for each record, or the largest of several."""


def _cells_at(places: list[int], row: Row) -> tuple[str, ...]:
    return tuple(row.cells[at] for at in places)


class FlatTable(RecordTable):
    def __init__(self, data: bytes, path: str, find: Finder, key: str | None, *, sparse: bool) -> None:
        self.keys = [self._find_key(data, path, find) if key is None else key]
        self._table: Table = read_table(data, path, self.keys)
        self._place, self._sparse = self._table.place(self.keys[0]), sparse
        rows = chain(first := list(islice(self._table.rows, 1)), self._table.rows)
        if first and find(first[0].cells[self._place]) is None:
            self._rows = self._rows_by_parent(list(rows), find)
        else:
            self._rows = rows_by_record(rows, self._place, find)
        if not sparse:
            require_all(self._rows, find.names, path)
        self.keys = [self._table.headings[self._place]]
        self.several = any(len(rows) > 1 for rows in self._rows.values())
        self._repeats = dict[tuple[int, ...], bool]()

    def key_cells(self) -> Iterator[tuple[str, dict[str, Cell]]]:
        if self._rows and not self.subjects:
            firsts = self._table.cells(rows[0] for rows in self._rows.values())
            cells = (row[self._place].strip() for row in firsts)
            yield self.keys[0], dict(zip(self._rows, cells, strict=True))

    def _rows_by_parent(self, rows: list[Row], find: Finder) -> dict[str, list[Any]]:
        self.subjects = parents = find.parents(row.cells[self._place] for row in rows)
        used = {parents[name] for name in find.names if name in parents}
        found = rows_by_record(rows, self._place, Finder(used, [*parents.values(), *find.ignored]))
        return {name: found[parents[name]] for name in find.names if name in parents}

    @staticmethod
    def _find_key(data: bytes, path: str, find: Finder) -> str:
        table = read_table(data, path)
        rows = chain([first], table.rows) if (first := next(table.rows, None)) else iter(())
        cells = zip(table.headings, first.cells if first else table.headings, strict=True)
        is_worded = any(each and not each.isdigit() for each in table.headings)  # pandas numbers columns
        names_record = any(find(above) and find(below) is not None for above, below in cells)
        if table.headed and is_worded and names_record:
            rows = (table := read_table(data, path, ["#1"])).rows  # its first line is a row, not a header
        return table.headings[key_place(table.headings, rows, find, f"{path}:")]

    def _record_rows(self, names: Sequence[str]) -> Iterator[list[Row]]:
        cells = self._table.cells(rows_for(names, self._rows))
        for name in names:
            yield [Row(0, next(cells), source) for source in self._rows.get(name, ())]

    def _one_per_subject(self, names: Sequence[str]) -> Sequence[str]:
        """Leave out the records that share their rows with another."""
        return distinct(names, self.subjects.get) if self.subjects else names

    def _places(self, rules: Rules) -> list[int]:
        places = tabular.listed_places(self._table, rules)
        return [] if self._sparse and places == [self._place] else places  # having a row would be the label

    def _has_repeats(self, places: list[int]) -> bool:
        if (key := tuple(places)) not in self._repeats:
            several = self._record_rows([name for name, rows in self._rows.items() if len(rows) > 1])
            withholds = len(places) < len(self._table.headings)
            self._repeats[key] = withholds and are_repeats(several, partial(_cells_at, places))
        return self._repeats[key]

    def _seen(self, names: Sequence[str], places: list[int], renaming: Renaming) -> Iterator[list[Row]]:
        fields = [KEY if at == self._place else each for at, each in enumerate(self._table.headings)]
        has_repeats = self._has_repeats(places)
        for name, every in zip(names, self._record_rows(names), strict=True):
            rows = distinct(every, partial(_cells_at, places)) if has_repeats else every
            rename = renaming(name)
            yield [tabular.renamed(row, fields, places, rename) for row in rows] if rename else rows

    def cut(self, names: Sequence[str]) -> bytes:
        return self._table.cut(rows_for(self._one_per_subject(names), self._rows))

    def shown(self, names: Sequence[str], rules: Rules, renaming: Renaming) -> Content:
        table, places, values = self._table, self._places(rules), list[Value]()
        fields = list(text.keep_lines(table.title, rules, renaming(None), values))
        if len(places) > 1 and self._has_repeats(places):
            values.append(Value("", REPEATS, "", False))
        for at, heading in enumerate(table.headings):
            values.append(Value(COLUMNS, heading or UNNAMED, "", at in places))
        names = (
            names if renaming(None) else self._one_per_subject(names)
        )  # an alias does not show its subject
        rows = chain.from_iterable(self._seen(names, places, renaming))
        data = table.rewrite(rows, places, fields) if places else b""
        return Content(data, values, [COLUMNS], tabular.saved_as(table), usable=bool(places))

    def digests(self, names: Sequence[str], rules: Rules | None, renaming: Renaming) -> Iterator[str]:
        table = self._table
        places = self._places(rules) if rules else list(range(len(table.headings)))
        if isinstance(table, Delimited) and rules is None:
            head = "".join(f"{line}\n" for line in table.head)
            return (digest_of("".join([head, *self._rows.get(name, ())]).encode()) for name in names)
        seen = self._seen(names, places, renaming) if rules else self._record_rows(names)
        every = ([table.headings, *(row.cells for row in rows)] for rows in seen)
        kept = ([[cells[at] for at in places] for cells in rows] for rows in every)
        if isinstance(table, Delimited):
            return (digest_of("".join(map(table.line, rows)).encode()) for rows in kept)
        return map(json_digest, kept)

    def values(self, names: Sequence[str], wanted: Callable[[str], object]) -> dict[str, dict[str, str]]:
        every = enumerate(self._table.headings)
        headings = {at: each for at, each in every if at != self._place and wanted(each)}
        found = {heading: dict[str, str]() for heading in headings.values()}
        for name, rows in zip(names, self._record_rows(names), strict=True) if headings else ():
            for at, heading in headings.items():
                found[heading][name] = max((row.cells[at] for row in rows), default="").strip()
        return found

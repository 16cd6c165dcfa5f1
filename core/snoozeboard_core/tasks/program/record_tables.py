"""One file for many records: a table with rows for each, or a JSON object with a key for each.

Label tables, the records' own table and an entry's one output file are all cut to a subset in this way.
"""

import csv
import io
import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from snoozeboard_core.tasks.program.listing import owner
from snoozeboard_core.tasks.program.plain_text import folded
from snoozeboard_scoring.errors import InvalidData, quoted

DELIMITERS = "\t;|,"
TITLE_LINES = 10  # how far down a heading may stand

_LONGEST_ROW = 1 << 20
_LARGEST_JSON = 64 << 20
_MOST_COLUMNS = 100  # in which names are looked for
_NUMBER = re.compile(r"[\d.e+-]+")


def delimiter_of(line: str) -> str:
    """A space stands for any white space."""
    commonest = max(DELIMITERS, key=re.sub(r'"[^"]*"', "", line).count)
    return commonest if commonest in line else " "


def cells(row: str, delimiter: str) -> list[str]:
    if delimiter == " " or '"' not in row:
        return [cell.strip().strip('"') for cell in row.split(None if delimiter == " " else delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([row], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def _rows(text: str) -> Iterator[str]:
    """Without blank ones. A row goes on over a line end inside quotes."""
    row = ""
    for line in re.finditer(r"[^\n]+\n?|\n", text):
        row += line[0]
        if len(row) > _LONGEST_ROW:
            raise InvalidData("has a row of over a million characters, or a quote that is not closed")
        if row.count('"') % 2 == 0 or not re.search(r'(^|[\t;|,] *)"', row):
            if row.strip():
                yield row.removesuffix("\n")
            row = ""
    if row:
        raise InvalidData("has a quote that is not closed")


def _record(cell: str, names: Collection[str]) -> str | None:
    """A cell may also name one of the record's files."""
    return (
        cell if cell in names else None if _NUMBER.fullmatch(cell) or len(cell) > 300 else owner(cell, names)
    )


@dataclass
class RecordTable:
    head: list[str] = field(default_factory=list)  # the lines above the rows; the last has the headings
    delimiter: str | None = None  # None for JSON
    rows: dict[str, str] = field(default_factory=dict)  # each record's, as text
    key: str | None = None  # the heading of the column of names
    strays: int = 0  # rows of no known record

    @property
    def headings(self) -> list[str]:
        return cells(self.head[-1], self.delimiter) if self.head and self.delimiter else []

    def text(self, names: Iterable[str]) -> str:
        rows = [self.rows[name] for name in names if name in self.rows]
        if self.delimiter is None:
            return "{" + ",\n".join(rows) + "}\n"
        return "".join([*(f"{line}\n" for line in self.head), *rows])

    def add(self, other: "RecordTable") -> None:
        """Rows with other headings go under this table's, by name."""
        if not self.rows:
            self.head, self.delimiter = other.head, other.delimiter
        if (self.delimiter is None, not self.head) != (other.delimiter is None, not other.head):
            raise InvalidData("is not in the same form for all records")
        if (self.headings, self.delimiter) == (other.headings, other.delimiter):
            self.rows |= other.rows
            return
        assert self.delimiter
        assert other.delimiter
        theirs = list(map(folded, other.headings))
        for name, rows in other.rows.items():
            text = io.StringIO()
            for row in (cells(row, other.delimiter) for row in _rows(rows)):
                by_heading = dict(zip(theirs, row, strict=False))
                csv.writer(text, delimiter=self.delimiter, lineterminator="\n").writerow(
                    [by_heading.get(folded(heading), "") for heading in self.headings] or row
                )
            self.rows[name] = text.getvalue()


def _of_json(text: str, names: Collection[str]) -> RecordTable:
    if len(text) > _LARGEST_JSON:
        raise InvalidData(f"is JSON of over {_LARGEST_JSON >> 20} MiB")
    table = RecordTable()
    try:
        for key, value in json.loads(text).items():
            if (name := _record(key, names)) is None:
                table.strays += 1
            else:
                member = f"{json.dumps(key)}: {json.dumps(value)}"
                table.rows[name] = f"{table.rows[name]},\n{member}" if name in table.rows else member
    except (ValueError, RecursionError) as error:
        raise InvalidData(f"is not valid JSON: {error}") from None
    return table


def _heading(start: Sequence[str], keys: Sequence[str]) -> tuple[int, int] | None:
    """The line that holds one of the headings `keys`, and the heading's place in it."""
    for key in map(folded, keys):
        for at, line in enumerate(start):
            headings = list(map(folded, cells(line, delimiter_of(line))))
            if headings.count(key) > 1:
                raise InvalidData(f"has two columns named {quoted(key)}")
            if key in headings:
                return at, headings.index(key)
    return None


def column(text: str, key: str) -> list[str]:
    """The different values under a heading, in order."""
    start = list(islice(_rows(text), TITLE_LINES))
    if (found := _heading(start, [key])) is None:
        raise InvalidData(f"has no column {quoted(key)}")
    at, place = found
    rows = (cells(row, delimiter_of(start[at])) for row in islice(_rows(text), at + 1, None) if row[0] != "#")
    return list(dict.fromkeys(row[place] if place < len(row) else "" for row in rows if any(row)))


def _column_of_names(rows: Iterable[str], delimiter: str, names: Collection[str]) -> int:
    named = defaultdict(set)
    for row in rows:
        for place, cell in enumerate(cells(row, delimiter)[:_MOST_COLUMNS]):
            if name := _record(cell, names):
                named[place].add(name)
                if len(named[place]) == len(names):
                    return place
    return max(sorted(named), key=lambda place: len(named[place]), default=0)


def split(
    text: str, names: Collection[str], *, keys: Sequence[str] = (), need_key: bool = False
) -> RecordTable:
    """The names are under the first of `keys` that is there, or else in the column that has most of them.

    `names` is a set. Raises `InvalidData`, with a message that follows the file's name.
    """
    if re.match(r"\s*\{", text):
        return _of_json(text, names)
    start = list(islice(_rows(text), TITLE_LINES))
    if found := _heading(start, keys):
        skipped, place, delimiter = found[0] + 1, found[1], delimiter_of(start[found[0]])
    elif need_key:
        raise InvalidData(f"has no column {quoted(keys[0])}")
    else:
        skipped = next((at for at, row in enumerate(start) if not re.match(r'#|"?sep=', row)), 0)
        first = next(chain(start[skipped:], [""]))
        delimiter = delimiter_of(first)
        place = _column_of_names(_rows(text), delimiter, names)
        skipped += bool(first) and not any(
            _record(cell, names) for cell in cells(first, delimiter)[place:][:1]
        )
    table, by_record = RecordTable(start[:skipped], delimiter), defaultdict[str, io.StringIO](io.StringIO)
    table.key = next(iter(table.headings[place:]), None)
    for row in islice(_rows(text), skipped, None):
        if name := next((_record(cell, names) for cell in cells(row, delimiter)[place:][:1]), None):
            by_record[name].write(f"{row}\n")
        else:
            table.strays += 1
    table.rows = {name: rows.getvalue() for name, rows in by_record.items()}
    return table


def is_about_records(table: RecordTable, names: Collection[str], *, wary: bool = False) -> bool:
    """If `wary`, one record's row is enough. Numbers in a small table may match names by chance."""
    if len(table.rows) >= 0.9 * len(names):
        return True
    return len(table.rows) > (0 if wary else table.strays) and not all(map(_NUMBER.fullmatch, table.rows))

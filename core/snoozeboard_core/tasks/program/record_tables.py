"""One file for many records: a table with rows for each, or JSON with a key or objects for each.

Label tables, the records' own table and an entry's one output file are all cut to a subset in this way.
"""

import csv
import io
import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from snoozeboard_core.tasks.program import plain_text
from snoozeboard_core.tasks.program.listing import owner
from snoozeboard_core.tasks.program.name_columns import NAMING, NAMING_RECORDS, Choice, Column
from snoozeboard_core.tasks.program.plain_text import folded
from snoozeboard_scoring.audit.covariates import SUMMARY_ROWS
from snoozeboard_scoring.errors import InvalidData, quoted

DELIMITERS = "\t;|,"
TITLE_LINES = 10  # how far down a heading may stand

_LONGEST_ROW = 1 << 20
_LARGEST_JSON = 64 << 20
_SAMPLE_ROWS = 20
_MOST_COLUMNS = 100  # in which names are looked for
_NUMBER = re.compile(r"[\d.e+-]+")
_WHOLE = re.compile(r"0*(\d+)(\.0+)?")
_DIGITS = re.compile(r"\d+")
_JSON_LINES, _JSON_LIST = "{", "["  # in place of a delimiter
_JSON = {None: ("{", ",\n", "}"), _JSON_LIST: ("[", ",\n", "]"), _JSON_LINES: ("", "\n", "")}  # around rows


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


def is_comment(line: str, heading: str, delimiter: str) -> bool:
    """A row may start with "#" too, as in "#6" for a bed."""
    return line.startswith("#") and (
        line[1:2] in " \t"
        or ":" in line.partition(delimiter)[0]
        or len(cells(line, delimiter)) != len(cells(heading, delimiter))
    )


def _ends_in_quotes(line: str, *, starts_in_quotes: bool) -> bool:
    if not line.count('"') % 2:
        return starts_in_quotes
    return not starts_in_quotes and bool(re.search(r'(^|[\t;|,]) *"', line))


def whole_rows(lines: Iterable[str]) -> list[str]:
    """The lines, with those of a quoted cell joined. A quote that is never closed joins none."""
    rows, held = list[str](), list[str]()
    for line in lines:
        if _ends_in_quotes(line, starts_in_quotes=bool(held)):
            held.append(line)
        else:
            rows.append("\n".join([*held, line]) if held else line)
            held.clear()
    return rows + held


def _rows(text: str) -> Iterator[str]:
    """Without blank ones. A row goes on over a line end inside quotes."""
    start, quoted_cell = 0, False
    for line in re.finditer(r"[^\n]*\n|[^\n]+", text):
        if line.end() - start > _LONGEST_ROW:
            raise InvalidData("has a row of over a million characters, or a quote that is not closed")
        quoted_cell = _ends_in_quotes(line[0], starts_in_quotes=quoted_cell)
        if not quoted_cell:
            if (row := text[start : line.end()]).strip():
                yield row.removesuffix("\n")
            start = line.end()
    if quoted_cell:
        raise InvalidData("has a quote that is not closed")


def _written(row: Sequence[str], delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(row)
    return text.getvalue()


class Exactly(frozenset[str]):
    """Names that an entry must write as they are. An evaluator would not find a record under any other."""


class _Spellings(frozenset[str]):
    """Names as an organiser's table may have them: in another letter case, or without leading zeros."""

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        spelled = {name: _spelling(name) for name in self}
        counts = Counter(spelled.values())
        return {each: name for name, each in spelled.items() if counts[each] == 1}

    def meant(self, cell: str) -> str | None:
        spelling = _spelling(cell)
        return self._by_spelling.get(spelling) or self._by_spelling.get(
            owner(spelling, self._by_spelling) or ""
        )


def _spelling(name: str) -> str:
    number = _WHOLE.fullmatch(name)
    return number[1] if number else folded(name)


def _record(cell: str, names: Collection[str], *, naming: bool = False) -> str | None:
    """In an organiser's table, a cell may also name one of the record's files.

    A number is taken for another spelling only in a column that is known to be `naming` records.
    """
    if cell in names:
        return cell
    if not isinstance(names, _Spellings) or len(cell) > 300:
        return None
    if _NUMBER.fullmatch(cell):
        return names.meant(cell) if naming and _WHOLE.fullmatch(cell) else None
    return owner(cell, names) or names.meant(cell)


@dataclass
class RecordTable:
    head: list[str] = field(default_factory=list)  # the lines above the rows; the last has the headings
    delimiter: str | None = None  # None for a JSON object
    rows: dict[str, str] = field(default_factory=dict)  # each record's, as text
    key: str | None = None  # the heading of the column of names
    strays: int = 0  # rows of no known record
    regular: bool = True  # False if many lines are unlike the records' rows, as in YAML

    @property
    def headings(self) -> list[str]:
        return cells(self.head[-1], self.delimiter) if self.head and self.delimiter else []

    def text(self, names: Iterable[str]) -> str:
        rows = [self.rows[name] for name in names if name in self.rows]
        if self.delimiter in _JSON:
            before, between, after = _JSON[self.delimiter]
            return f"{before}{between.join(rows)}{after}\n"
        return "".join([*(f"{line}\n" for line in self.head), *rows])

    def _places_in(self, other: "RecordTable") -> list[int] | None:
        """Where the other has each of this table's columns: by heading, and else in the same order."""
        ours, theirs = (list(map(folded, each.headings)) for each in (self, other))
        if not (ours and theirs):
            return None
        spare = [at for at, heading in enumerate(theirs) if heading not in ours]
        lacking = [heading for heading in ours if heading not in theirs]
        if lacking and len(lacking) != len(spare):
            raise InvalidData(f"has the column {quoted(lacking[0])} for some records, and not for others")
        return [theirs.index(heading) if heading in theirs else spare.pop(0) for heading in ours]

    def _keep_columns(self, wanted: Collection[str], delimiter: str) -> None:
        places = [at for at, heading in enumerate(self.headings) if folded(heading) in wanted]

        def cut(text: str) -> str:
            rows = (cells(row, delimiter) for row in _rows(text))
            return "".join(_written([row[at] for at in places if at < len(row)], delimiter) for row in rows)

        self.head = [*self.head[:-1], cut(self.head[-1]).removesuffix("\n")]
        self.rows = {name: cut(text) for name, text in self.rows.items()}

    def add(self, other: "RecordTable") -> None:
        """The other's rows take this table's form. No cell is ever left blank for want of a column."""
        if not self.rows:
            self.head, self.delimiter = other.head, other.delimiter
        if self.delimiter == other.delimiter and (self.delimiter in _JSON or self.head == other.head):
            self.rows |= other.rows
            return
        if not (self.delimiter and other.delimiter) or _JSON.keys() & {self.delimiter, other.delimiter}:
            raise InvalidData("is JSON for some records, and in another format for others")
        if other.headings and (theirs := set(map(folded, other.headings))) < set(map(folded, self.headings)):
            self._keep_columns(theirs, self.delimiter)
        places, rows = self._places_in(other), {}
        width = len(cells(next(_rows(next(iter(self.rows.values())))), self.delimiter))
        for name, text in other.rows.items():
            found = [cells(row, other.delimiter) for row in _rows(text)]
            if any(len(row) != (len(other.headings) if places else width) for row in found):
                raise InvalidData("has more cells for some records than for others")
            rows[name] = "".join(
                _written([row[at] for at in places] if places else row, self.delimiter) for row in found
            )
        self.rows |= rows


def _naming_keys(objects: Sequence[Mapping[str, object]], names: Collection[str]) -> list[str]:
    """The keys whose values name records, the likeliest first. An object goes by the first that it has."""
    named, places = dict[str, Column](), defaultdict[str, set[int]](set)
    for at, members in enumerate(objects):
        for key in filter(NAMING.search, members):
            if name := _record(str(members[key]), names):
                named.setdefault(key, Column(key)).add(name, at)
                places[key].add(at)
    keys = sorted(named, key=lambda key: -named[key].records)
    if not keys:
        return []
    together = [named[key] for key in keys if places[key] & places[keys[0]]]
    if not all(map(_NUMBER.fullmatch, together[0].first_rows)):  # then no key has names by chance
        together = [each for each in together if each.records >= 0.9 * together[0].records]
    best = Choice(together, len(objects), len(names)).best(guess=isinstance(names, Exactly))
    return sorted(keys, key=lambda key: named[key] is not best)


def _of_json(text: str, names: Collection[str], key: str | None) -> RecordTable:
    """An object with a key for each record, or objects that each have a record's name as a value."""
    if len(text) > _LARGEST_JSON:
        raise InvalidData(f"is JSON of over {_LARGEST_JSON >> 20} MiB")
    form, objects = plain_text.json_objects(text)
    if form == "object" and any(_record(each, names) for each in objects[0]):
        table = RecordTable()
        found = [
            (_record(each, names), json.dumps({each: value})[1:-1]) for each, value in objects[0].items()
        ]
    else:
        table = RecordTable(delimiter=_JSON_LIST if form == "list" else _JSON_LINES)
        keys = [key] if key else _naming_keys(objects, names)
        found = [
            (
                next((_record(str(members[each]), names) for each in keys if each in members), None),
                json.dumps(members),
            )
            for members in objects
        ]
    by_record = defaultdict(list)
    for name, row in found:
        by_record[name].append(row)
    table.strays = len(by_record.pop(None, []))
    table.rows = {str(name): _JSON[table.delimiter][1].join(rows) for name, rows in by_record.items()}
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
    """The different values under a heading, in order, without a spreadsheet's "Total"."""
    start = list(islice(_rows(text), TITLE_LINES))
    if (found := _heading(start, [key])) is None:
        raise InvalidData(f"has no column {quoted(key)}")
    at, place = found
    delimiter = delimiter_of(start[at])
    below = islice(_rows(text), at + 1, None)
    rows = (cells(row, delimiter) for row in below if not is_comment(row, start[at], delimiter))
    values = dict.fromkeys(row[place] if place < len(row) else "" for row in rows if any(row))
    return [value for value in values if value.lower() not in SUMMARY_ROWS]


def _delimiter(sample: Sequence[str], names: Collection[str]) -> str:
    """The one that shows most names. A cell may hold another, as in "r1,AF;PVC"."""
    usual = delimiter_of(sample[-1]) if sample else " "
    spelled = set(map(folded, names)) if isinstance(names, _Spellings) else set()

    def merit(mark: str) -> tuple[int, bool]:
        rows = (cells(row, mark)[:_MOST_COLUMNS] for row in sample if mark in row)
        return sum(
            any(cell in names or folded(cell) in spelled for cell in row) for row in rows
        ), mark == usual

    return max(dict.fromkeys([usual, *DELIMITERS]), key=merit)


def _column_of_names(
    rows: Iterable[str],
    delimiter: str,
    names: Collection[str],
    headings: list[str],
    *,
    unpadded: bool = False,
) -> int | None:
    """With `unpadded`, a column of numbers that have lost their leading zeros. It must name most records."""
    named, heading, count = dict[int, Column](), dict(enumerate(headings)), 0
    for count, row in enumerate(rows, 1):
        for place, cell in enumerate(cells(row, delimiter)[:_MOST_COLUMNS]):
            if name := _record(cell, names, naming=unpadded):
                named.setdefault(place, Column(heading.get(place))).add(name, count)
    places = sorted(named, key=lambda place: (-named[place].records, place))
    if not places or (unpadded and named[places[0]].records < 0.9 * len(names)):
        return None
    if not all(map(_NUMBER.fullmatch, named[places[0]].first_rows)):
        return places[0]
    columns = [named[place] for place in places]
    best = Choice(columns, count - 1, len(names), unpadded).best(guess=isinstance(names, Exactly))
    return None if unpadded and not best.naming_records else places[columns.index(best)]


def _unheaded(text: str, names: Collection[str]) -> tuple[RecordTable, int | None]:
    """With no heading to go by: the table's form, and the place of the names if it has any."""
    start = list(islice(_rows(text), _SAMPLE_ROWS))
    lines = [(at, line) for at, line in enumerate(start) if not re.match(r'#|"?sep=', line)]
    delimiter = _delimiter([line for _, line in lines], names)
    rows = [(at, cells(line, delimiter)) for at, line in lines[:TITLE_LINES]]
    width = len(rows[-1][1]) if rows else 0
    # A title has fewer cells than the heading, of which only the first may be blank.
    top, headings = next(((at, row) for at, row in rows if sum(map(bool, row[1:])) >= width - 1), (0, []))
    place = _column_of_names(islice(_rows(text), top, None), delimiter, names, headings)
    if place is None and isinstance(names, _Spellings) and any(map(NAMING_RECORDS.fullmatch, headings)):
        place = _column_of_names(islice(_rows(text), top, None), delimiter, names, headings, unpadded=True)
    forms = {_DIGITS.sub("0", name) for name in names}
    for at, row in (each for each in rows if each[0] <= top):
        cell = "".join(row[place:][:1])
        if _record(cell, names) or (_DIGITS.search(cell) and _DIGITS.sub("0", cell) in forms):
            return RecordTable(start[:at], delimiter), place  # a row, if perhaps of a record in another set
    return RecordTable(start[: top + 1], delimiter), place


def split(
    text: str, names: Collection[str], *, keys: Sequence[str] = (), need_key: bool = False
) -> RecordTable:
    """The names are under the first of `keys` that is there, or else in the column that has most of them.

    `names` is a set. Raises `InvalidData`, with a message that follows the file's name.
    """
    names = names if isinstance(names, Exactly) else _Spellings(names)
    if re.match(r"\s*(\[\s*)?\{", text):
        return _of_json(text, names, keys[0] if need_key else None)
    start = list(islice(_rows(text), TITLE_LINES))
    place: int | None
    if found := _heading(start, keys):
        table, place = RecordTable(start[: found[0] + 1], delimiter_of(start[found[0]])), found[1]
    elif need_key:
        raise InvalidData(f"has no column {quoted(keys[0])}")
    else:
        table, place = _unheaded(text, names)
    delimiter = table.delimiter or ""
    table.key = next(iter(table.headings[place:]), None)
    by_record, widths, strays = defaultdict[str, io.StringIO](io.StringIO), set(), Counter[int]()
    naming = bool(found or (place is not None and NAMING_RECORDS.fullmatch(table.key or "")))
    for row in islice(_rows(text), len(table.head), None):
        found_cells = cells(row, delimiter)
        if name := next((_record(cell, names, naming=naming) for cell in found_cells[place:][:1]), None):
            # Any reader must find the name that was found here, so an entry's padding and quotes go.
            padded = isinstance(names, Exactly) and row != delimiter.join(found_cells)
            by_record[name].write(_written(found_cells, delimiter) if padded else f"{row}\n")
            widths.add(len(found_cells))
        elif not row.startswith("#"):
            strays[len(found_cells)] += 1
    table.rows = {name: rows.getvalue() for name, rows in by_record.items()}
    table.strays = strays.total()
    table.regular = 2 * sum(count for width, count in strays.items() if width not in widths) < len(table.rows)
    return table


def by_chance(found: Iterable[str]) -> bool:
    """Whether these names are small numbers, such as a table of weights or classes has too."""
    return all(len(name) < 3 and _NUMBER.fullmatch(name) for name in found)


def is_about_records(table: RecordTable, names: Collection[str], *, wary: bool = False) -> bool:
    """If `wary`, one record's row is enough."""
    if len(table.rows) >= 0.9 * len(names):
        return True
    if by_chance(table.rows):
        return wary and len(table.rows) > table.strays
    return len(table.rows) > (0 if wary else table.strays)

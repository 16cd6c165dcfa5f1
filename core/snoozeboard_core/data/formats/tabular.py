"""A table that belongs to one record, or to none: entries see its listed columns."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

from snoozeboard_core.data.formats import text
from snoozeboard_core.data.formats.content import COLUMNS, UNNAMED, Content, Rename, Rules, Value
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.numerals import NUMBER
from snoozeboard_scoring.tables import Delimited, Row, Table, folded, read_table

_WORDS = re.compile(r"\s*(?!(na|nan|n/a|null|none|inf)\s*$)[^\W\d_]{2}\D*", re.IGNORECASE)
_NOTE = re.compile(r"[^\W\d_][^:=]*(:\s|=)")


def listed_places(table: Table, rules: Rules) -> list[int]:
    places = [at for at, heading in enumerate(table.headings) if rules.columns.has(heading or UNNAMED)]
    if len({folded(table.headings[at]) for at in places}) < len(places):
        for heading in filter(rules.columns.names, table.headings):
            table.place(heading)  # refuses a name that stands for two columns
    return places


def has_listed_columns(data: bytes, rules: Rules) -> bool:
    """Return whether text has a listed header. Between spaces, one name could as well start a field."""
    if rules.columns.patterns:
        with suppress(InvalidData):
            table = read_table(data[:4096], wanted=rules.columns.patterns)
            named = sum(map(rules.columns.names, table.headings))
            return isinstance(table, Delimited) and named > (table.delimiter == " ")
    return False


def saved_as(table: Table) -> tuple[str, ...]:
    if not isinstance(table, Delimited):
        return ()
    return f"in {table.encoding.upper()}", *[f"separated by {table.delimiter!r}"] * (len(table.headings) > 1)


def renamed(row: Row, headings: Sequence[str], places: Sequence[int], rename: Rename) -> Row:
    cells = list(row.cells)
    for at in places:
        cells[at] = rename(headings[at], cells[at])
    return row._replace(cells=cells)


def rewrite(data: bytes, path: str, rules: Rules, rename: Rename | None) -> Content:
    table = read_table(data, path, rules.columns.patterns)
    headings, places = table.headings, listed_places(table, rules)
    withheld = sorted(set(range(len(headings))) - set(places))
    titles = set(map(folded, headings)) if table.headed else set()
    starts = titles | set(headings) | {each.upper() for each in titles}
    examples, first = list[str](), list[str]()

    def rows() -> Iterator[Row]:
        row = None
        for row in table.rows:
            cells = row.cells
            if not examples:
                examples.extend(cells)
                first.extend(cells)
            for at in withheld:  # the largest, so that a label which is 1 in any row counts as 1
                examples[at] = max(examples[at], cells[at])
            if withheld and cells[0] in starts and set(map(folded, cells)) == titles:
                raise InvalidData(f"has a second header in line {row.line}. Keep only the first")
            if not any(cells[1:2]) and not any(cells[1:]) and places[:1] == [0] and _NOTE.match(cells[0]):
                raise InvalidData(
                    f"has {quoted(cells[0])} in line {row.line}, which may be a note. "
                    'If so, start the line with "#"'
                )
            yield renamed(row, headings, places, rename) if rename else row
        ends_in_words = row and NUMBER.fullmatch(first[0].strip()) and _WORDS.fullmatch(row.cells[0])
        if row and ends_in_words and places[:1] in ([0], [1]):
            raise InvalidData(
                f"has {quoted(row.cells[0])} in line {row.line}, below numbers, so that row may be a footer. "
                'If so, remove it, or start the line with "#"'
            )

    values = list[Value]()
    fields = list(text.keep_lines(table.title, rules, rename, values))
    kept = table.rewrite(rows(), places, fields) if places else b""
    deque(rows(), maxlen=0)  # a table with no listed column gives examples too
    for at, example in enumerate(examples or [""] * len(headings)):
        values.append(Value(COLUMNS, headings[at] or UNNAMED, example, at not in withheld))
    needs = [COLUMNS] if headings else []
    return Content(kept, values, needs, saved_as(table), usable=bool(places) or not headings)

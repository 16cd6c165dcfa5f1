"""Tables as text. `csv` reads the rows; this module finds the header and its delimiter."""

import csv
import gzip
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice, pairwise
from types import SimpleNamespace

from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables.table import TITLE_LINES, Row, Table, folded

LONGEST_ROW = 10_000_000  # characters
csv.field_size_limit(LONGEST_ROW)

_DELIMITERS = "\t;|,"  # the comma loses a tie, since it may be a decimal mark
_LONGEST_START = 1 << 20  # characters of the lines among which the header is looked for
_PROSE = re.compile(r'[^,"\t;|]++(, [^,"\t;|]++)++[,\t;|]*+\s*+')
_NUMBER = re.compile(r"(?:^|,)-?\d++(?:\.\d++)?(?:,|$)")
_ROW_NAMES = "If the first cell is a row name, as R writes it, save the table with row.names = FALSE"


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Split the first lines loosely. The table's rows are checked later."""
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        return


def _is_prose(line: str) -> bool:
    return line.startswith("#") or bool(_PROSE.fullmatch(line))


def _filled(cells: Sequence[str]) -> int:
    """Count the cells up to the last that is not blank."""
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0)


@lru_cache(maxsize=32)
def _delimiter(line: str, wanted: frozenset[str], marks: str) -> tuple[str, int, int]:
    """Return the delimiter that shows most wanted headings or else most cells, and those two counts."""
    found = [(",", int(folded(line.strip('"\n')) in wanted), int(bool(line.strip())))]
    for mark in (each for each in marks if each in line.strip(" ")):
        cells = next(_split([line.removeprefix("# ")], mark), [])
        if len(cells) > 1:
            found.insert(-1, (mark, sum(folded(cell) in wanted for cell in cells), _filled(cells)))
    return max(found, key=lambda each: each[1:]) if found[0][2] else found[0]


def _find_header(lines: Sequence[str], wanted: frozenset[str]) -> tuple[int, str]:
    """Return the header's place among the first lines, and its delimiter."""
    if lines and not lines[0].startswith("#") and (first := _delimiter(lines[0], wanted, _DELIMITERS))[1] > 1:
        return 0, first[0]
    texts = [at for at, line in enumerate(lines) if line.strip(' \n"' + _DELIMITERS)]
    plain = [at for at in texts if not lines[at].startswith("#")] or texts
    spaced = not any(_delimiter(lines[at], wanted, _DELIMITERS)[2] > 1 for at in plain[-2:])
    found = {at: _delimiter(lines[at], wanted, _DELIMITERS + " " * spaced) for at in texts}
    # A typed header such as "id, label" looks like prose too, but has a row of numbers below it.
    prose = {
        at
        for at, below in pairwise(plain)
        if _is_prose(lines[at]) and ", " not in lines[plain[-1]] and not _NUMBER.search(lines[below])
    }
    wide = [at for at in plain if found[at][2] > 1 and at not in prose]
    named = (at for at in chain(wide, plain, texts) if found[at][1])

    def is_table_from(at: int) -> bool:
        header, *below = islice(filter(any, _split(lines[at:], found[at][0])), 3)
        return all(len(row) >= _filled(header) >= _filled(row) for row in below)

    if (at := next(named, None)) is not None:
        return at, found[at][0]
    if (at := next(filter(is_table_from, wide), None)) is not None:
        # A line above that is as wide is no title, but the header of rows that do not line up.
        at = next(each for each in wide if found[each][0] == found[at][0] and found[each][2] >= found[at][2])
        return at, found[at][0]
    if wide and not spaced:
        return wide[0], found[wide[0]][0]
    return (plain or [0])[0], ","


class Delimited(Table):
    def __init__(
        self, lines: Iterator[str], wanted: frozenset[str], *, encoding: str = "utf-8", gzipped: bool = False
    ) -> None:
        self.encoding, self._gzipped = encoding, gzipped
        start, room = list[str](), _LONGEST_START
        while len(start) < TITLE_LINES and room > 0 and (line := next(lines, None)) is not None:
            start.append(line)
            room -= len(line)
        if any("\0" in line for line in start):
            raise InvalidData("is not text. Save it as CSV in UTF-8")
        at, self.delimiter = _find_header(start, wanted)
        self._writer = csv.writer(SimpleNamespace(write=str), delimiter=self.delimiter, lineterminator="\n")
        self.title = [line.removesuffix("\n") for line in start[:at]]
        rows = self._read(chain(start[at:], lines), at)
        first = next(rows, Row(1, [], ""))
        # NumPy writes its header as a comment.
        self._name_columns([*(cell.removeprefix("# ") for cell in first.cells[:1]), *first.cells[1:]], wanted)
        self.head = [*filter(str.strip, self.title), *[first.source.removesuffix("\n")] * self.headed]
        self.rows = self._checked(rows if self.headed or not first.cells else chain([first], rows))
        above = next(_split((line for line in self.title[-1:] if not _is_prose(line)), self.delimiter), [])
        known = wanted.intersection(map(folded, first.cells))
        if not known and len(above) == _filled(above) == len(self.headings) - 1 > 1:
            raise InvalidData(f"has one cell more in line {at + 1} than in its header. {_ROW_NAMES}")

    def _read(self, lines: Iterable[str], skipped: int) -> Iterator[Row]:
        held, size, line = list[str](), 0, skipped + 1

        def watched() -> Iterator[str]:
            nonlocal size
            for each in lines:
                held.append(each)
                size += len(each)
                if size > LONGEST_ROW:
                    raise csv.Error(f"the row has over {LONGEST_ROW:,} characters, or an open quote")
                yield each

        try:
            for cells in csv.reader(watched(), delimiter=self.delimiter, skipinitialspace=True, strict=True):
                if any(cells) or (len(cells) == 1 and '"' in held[0]):
                    yield Row(line, cells, "".join(held))
                line, size = line + len(held), 0
                held.clear()
        except csv.Error as error:
            cause = "a quote is not closed" if "end of data" in str(error) else error
            raise InvalidData(f"cannot be read as a table at line {line}: {cause}") from None

    def _checked(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Pass over comments and blank cells beyond the last column, and refuse any other odd row."""
        while len(self.headings) > 1 and not self.headings[-1]:
            self.headings.pop()
        return filter(None, map(self._lined_up, rows))

    def _lined_up(self, row: Row) -> Row | None:
        cells, width = row.cells, len(self.headings)
        if row.source.startswith("#") and (len(cells) != width or not any(cells[1:])):
            return None
        if len(cells) == width:
            return row
        if len(cells) > width >= _filled(cells):
            return row._replace(cells=cells[:width])
        if not _filled(cells):
            return None
        hint = f". {_ROW_NAMES}" if len(cells) == width + 1 else ""
        raise InvalidData(f"has {len(cells)} cells in line {row.line}, but {width} in its header{hint}")

    def cells(self, sources: Iterable[str]) -> Iterator[list[str]]:
        return csv.reader(sources, delimiter=self.delimiter, skipinitialspace=True)

    def line(self, cells: Sequence[str]) -> str:
        """Write one row with this table's delimiter."""
        return str(self._writer.writerow(cells))

    def _saved(self, text: str) -> bytes:
        data = text.encode(self.encoding, "surrogateescape")
        return gzip.compress(data, 1, mtime=0) if self._gzipped else data

    def cut(self, sources: Sequence[str]) -> bytes:
        return self._saved("".join([*(f"{line}\n" for line in self.head), *sources]))

    def rewrite(self, rows: Iterable[Row], places: Sequence[int], title: Sequence[str] = ()) -> bytes:
        every = chain([self.headings] * self.headed, (row.cells for row in rows))
        body = "".join([self._writer.writerow([cells[at] for at in places]) for cells in every])
        return self._saved("".join(f"{line}\n" for line in title) + body)

"""What a table is, in any format."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.numerals import NUMERAL

TITLE_LINES = 30  # how far down a header may stand

_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\xad]")
_NUMBER = re.compile(rf"{NUMERAL}|[+-]?(nan|inf)", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"0*(\d{1,200})(\.0+)?")
_POSITION = re.compile(r"#\d+")


@lru_cache(maxsize=1 << 14)
def folded(name: str) -> str:
    """Return a name in a form that ignores letter case, spacing and how accents are stored."""
    name = _INVISIBLE.sub("", name)
    composed = unicodedata.normalize("NFC", name) if len(name) < 1000 else name  # which takes quadratic time
    return " ".join(composed.casefold().split())


def folded_id(name: str) -> str:
    """Fold an id. Spreadsheets drop a number's leading zeros, and pandas adds ".0" beside a blank."""
    number = _WHOLE_NUMBER.fullmatch(name.strip())
    return number[1] if number else folded(name)


def text_of(value: object) -> str:
    return "" if value is None else str(value)


class Row(NamedTuple):
    line: int
    cells: list[str]  # one for each heading
    source: Any  # what the table needs to write the row as it was


class Table(ABC):
    headings: list[str]  # "#1", "#2" and so on, if the table has no header
    rows: Iterator[Row]  # can be read once
    headed = True
    title: Sequence[str] = ()  # the lines above the header

    def _name_columns(self, first: Sequence[str], wanted: Collection[str]) -> None:
        """Take the first row as the header, unless it holds numbers or columns are wanted by position."""
        cells = [cell.strip() for cell in first]
        if not any(folded(cell) in wanted for cell in cells):
            numbered = any(cells == [str(at + start) for at in range(len(cells))] for start in (0, 1))
            samples = all(map(_NUMBER.fullmatch, cells)) and not numbered
            self.headed = not (samples or any(map(_POSITION.fullmatch, wanted)))
        self.headings = cells if self.headed else [f"#{at}" for at in range(1, len(cells) + 1)]

    def place(self, heading: str) -> int:
        """Return the position of the one column that has this heading."""
        places = [at for at, each in enumerate(self.headings) if folded(each) == folded(heading)]
        if len(places) > 1:
            raise InvalidData(f"has two columns named {quoted(heading)}")
        if not places:
            has = ", ".join(map(quoted, self.headings[:50])) or "none"
            raise InvalidData(f"has no column {quoted(heading)}. It has {has}")
        return places[0]

    @abstractmethod
    def cells(self, sources: Iterable[Any]) -> Iterator[list[str]]:
        """Read the cells of some rows again."""

    @abstractmethod
    def cut(self, sources: Sequence[Any]) -> bytes:
        """Return the file with only these rows, each as it was."""

    @abstractmethod
    def rewrite(self, rows: Iterable[Row], places: Sequence[int], title: Sequence[str] = ()) -> bytes:
        """Return a new file that holds only the rows' cells in these columns."""

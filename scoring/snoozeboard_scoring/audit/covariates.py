"""CSV tables of facts about records, as spreadsheets save them."""

import contextlib
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.text import decode, line_in_unknown_encoding

_DELIMITERS = "\t;|,"  # the comma loses a tie, since it may be a decimal mark
_RECORD_HEADINGS = ("record", "recordname", "recordid", "recording", "name")
_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "?", "-", "."})
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
SUMMARY_ROWS = frozenset({"total", "grand total", "sum", "mean", "average"})
_TITLE_LINES = 10


@dataclass(frozen=True)
class Table:
    path: Path
    records: dict[str, int]
    """Each record's name and its line."""
    columns: dict[str, dict[str, str]]
    """For each heading, the records that have a value there."""

    def heading(self, wanted: str) -> str:
        for heading in self.columns:
            if _plain(heading) == _plain(wanted):
                return heading
        present = ", ".join(map(quoted, self.columns)) or "only the records' names"
        raise InvalidData(f"{self.path} has no column {quoted(wanted)}. It has {present}.")

    def categories(self, heading: str) -> dict[str, str]:
        """Keyed by the record's name in lower case. Neither case nor spacing makes a new category."""
        cells = self.columns[self.heading(heading)]
        return {name.lower(): " ".join(cell.casefold().split()) for name, cell in cells.items()}

    def numbers(self, heading: str) -> dict[str, float] | None:
        """Keyed like `categories`. None for a column that is mostly words."""
        cells = {
            name: cell.replace("\u2212", "-") for name, cell in self.columns[self.heading(heading)].items()
        }
        if 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells.values()) <= len(cells):
            return None
        marked = {name: cell for name, cell in cells.items() if "," in cell or "." in cell}
        commas = [name for name, cell in marked.items() if "," in cell]
        for name, cell in cells.items():
            if not _NUMBER.fullmatch(cell) or not math.isfinite(float(cell.replace(",", "."))):
                raise self._bad_cell(
                    name, heading, "is not a number. Write a plain number, or leave it empty"
                )
        if commas and (
            len(commas) < len(marked)
            or (len(marked) < len(cells) and all(map(_THOUSANDS.fullmatch, marked.values())))
        ):
            raise self._bad_cell(
                commas[0], heading, "may have a decimal comma or a thousands separator. Write it with neither"
            )
        return {name.lower(): float(cell.replace(",", ".")) for name, cell in cells.items()}

    def _bad_cell(self, name: str, heading: str, cause: str) -> InvalidData:
        cell = self.columns[self.heading(heading)][name]
        return InvalidData(f"{self.path}, line {self.records[name]}: {quoted(cell)} under {heading} {cause}.")


def read_text(path: Path) -> str:
    if not path.is_file():
        raise InvalidData(f"{path} is not a file.")
    data = path.read_bytes()
    text = decode(data)
    if "\0" in text:
        raise InvalidData(f"{path} is not text. If it is a workbook, save it as CSV.")
    if line := line_in_unknown_encoding(data):
        raise InvalidData(f"{path}, line {line} is neither UTF-8 nor Windows-1252. Save the file as UTF-8.")
    return text


def read_table(path: Path) -> Table:
    """The records are named in the column `record` or `name`, or else in the first."""
    rows = _rows(path, unicodedata.normalize("NFKC", read_text(path)))
    if len(rows) < 2:
        raise InvalidData(f"{path} needs a header line, then a line for each record.")
    (heading_line, headings), *body = rows
    plain = [_plain(heading) for heading in headings]
    if twice := [heading for heading in headings if heading and plain.count(_plain(heading)) > 1]:
        raise InvalidData(f"{path}, line {heading_line}: two columns are called {quoted(twice[0])}.")
    key = next((plain.index(heading) for heading in _RECORD_HEADINGS if heading in plain), 0)
    columns: dict[str, dict[str, str]] = {h: {} for at, h in enumerate(headings) if h and at != key}
    records: dict[str, int] = {}
    seen: set[str] = set()
    for line, cells in body:
        if len(cells) > len(headings):
            raise InvalidData(
                f"{path}, line {line}: there are {len(cells)} cells, but {len(headings)} column headings."
            )
        name = cells[key] if key < len(cells) else ""
        if name.lower() in SUMMARY_ROWS:
            continue
        if not name:
            raise InvalidData(f"{path}, line {line}: the record's name is missing.")
        if name.lower() in seen:
            raise InvalidData(f"{path}, line {line}: {quoted(name)} has a line already. Keep one.")
        seen.add(name.lower())
        records[name] = line
        for heading, cell in zip(headings, cells, strict=False):
            if heading in columns and cell.lower() not in _MISSING:
                columns[heading][name] = cell
    return Table(path, records, columns)


def _rows(path: Path, text: str) -> list[tuple[int, list[str]]]:
    """Numbered rows from the headings on, without empty rows, comments or empty cells at the end."""
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    lines = text.split("\n")
    commonest = max(_DELIMITERS, key=lambda mark: sum(mark in line for line in lines))
    rows = _split(path, text, declared[1] if declared else commonest)
    start = rows[:_TITLE_LINES]
    named = (at for at, (_, cells) in enumerate(start) if any(_plain(c) in _RECORD_HEADINGS for c in cells))
    divided = (at for at, (_, cells) in enumerate(start) if len(cells) > 1 and not cells[0].startswith("#"))
    first = next(named, next(divided, 0))
    return rows[first : first + 1] + [row for row in rows[first + 1 :] if not row[1][0].startswith("#")]


def _split(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    # An open quote swallows the rest of the file, and with it this last line.
    reader = csv.reader(io.StringIO(f"{text}\nend"), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    with contextlib.suppress(csv.Error):  # a cell too large is an open quote too
        for row in reader:
            cells = [re.sub(r"^'(?=[-=+@])", "", cell.replace("\u200b", "").strip()) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((line, cells))
            line = reader.line_num + 1
    if not rows or rows[-1][1] != ["end"]:
        line = line if line <= reader.line_num else rows[-1][0]
        raise InvalidData(f"{path}, line {line} has a quote that is not closed.")
    return rows[:-1]


def _plain(heading: str) -> str:
    return re.sub(r"[\s_#-]", "", heading.casefold())


def csv_text(rows: Iterable[Sequence[str | float]]) -> str:
    """A cell that a spreadsheet would run as a formula gets an apostrophe, which `read_table` removes."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [
            f"'{cell}"
            if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
            else cell
            for cell in row
        ]
        for row in rows
    )
    return text.getvalue()

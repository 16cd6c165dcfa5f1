"""Tables of facts about records, as spreadsheets save them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snoozeboard_sandbox.text import decode
from snoozeboard_scoring import tables
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.numerals import AMBIGUOUS, NUMBER, ambiguous

_RECORD_HEADINGS = ("record", "record name", "record id", "recording", "name")
_SPELLINGS = {heading.replace(" ", gap) for heading in _RECORD_HEADINGS for gap in ("", " ", "_", "-")}
MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "?", "-", "."})
# What text in a code page such as GBK or Windows-1251 looks like when it is read as Windows-1252.
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[\x80-\x9f]")


@dataclass(frozen=True)
class Table:
    path: Path
    records: dict[str, int]
    """Each record's name and its line, or 0 if the values are not from one file."""
    columns: dict[str, dict[str, str]]
    """For each heading, the records that have a value there."""

    def has(self, wanted: str) -> bool:
        return _plain(wanted) in map(_plain, self.columns)

    def heading(self, wanted: str) -> str:
        for heading in self.columns:
            if _plain(heading) == _plain(wanted):
                return heading
        present = ", ".join(map(quoted, self.columns)) or "only the records' names"
        raise InvalidData(f"{self.path} has no column {quoted(wanted)}. It has {present}.")

    def categories(self, heading: str) -> dict[str, str]:
        """Return a column by each record's name in lower case. Case and spacing make no new category."""
        cells = self.columns[self.heading(heading)]
        return {name.lower(): " ".join(cell.casefold().split()) for name, cell in cells.items()}

    def numbers(self, heading: str) -> dict[str, float] | None:
        """Return a column's numbers by each record's name in lower case, or None if it is mostly words."""
        written = self.columns[self.heading(heading)]
        cells = {name: cell.replace("\u2212", "-") for name, cell in written.items()}
        if 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells.values()) <= len(cells):
            return None
        doubtful, numbers = ambiguous(cells.values()), {}
        for name, cell in cells.items():
            number = float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else math.nan
            if not math.isfinite(number):
                cause = "is not a number. Write a plain number, or leave it empty"
            elif cell in doubtful:
                cause = f"{AMBIGUOUS}. Write the column with no commas"
            else:
                numbers[name.lower()] = number
                continue
            place = f"line {self.records[name]}" if self.records[name] else f"record {name}"
            raise InvalidData(f"{self.path}, {place}: {quoted(written[name])} under {heading} {cause}.")
        return numbers

    def values(self, heading: str, records: Iterable[str]) -> dict[str, Any]:
        """Return the number, or else the category, of each of these records that has one."""
        found = self.numbers(heading) or self.categories(heading)
        return {name: found[name.lower()] for name in records if name.lower() in found}

    def ids(self, heading: str, records: Iterable[str]) -> dict[str, str]:
        """Return the id, such as a patient's, of each of these records that has one."""
        found = self.categories(heading)
        return {name: tables.folded_id(found[name.lower()]) for name in records if name.lower() in found}


def _content(path: Path) -> bytes:
    if not path.is_file():
        raise InvalidData(f"{path} is not a file.")
    return path.read_bytes()


def read_text(path: Path) -> str:
    text = decode(_content(path))
    if "\0" in text:
        raise InvalidData(f"{path} is not text. Save it as UTF-8.")
    return text


def read_table(path: Path) -> Table:
    """Read a table whose records are named in the column `record` or `name`, or else in the first."""
    headings, body = _read(path)
    plain = [_plain(heading) for heading in headings]
    if twice := [heading for heading in headings if heading and plain.count(_plain(heading)) > 1]:
        raise InvalidData(f"{path} has two columns named {quoted(twice[0])}.")
    key = next((plain.index(heading) for heading in map(_plain, _RECORD_HEADINGS) if heading in plain), 0)
    columns: dict[str, dict[str, str]] = {h: {} for at, h in enumerate(headings) if h and at != key}
    records: dict[str, int] = {}
    seen: set[str] = set()
    for row in body:
        line, cells = row.line, list(map(_cleaned, row.cells))
        name = cells[key]
        if not any(cells) or cells[0].startswith("#") or name.lower() in tables.SUMMARY_ROWS:
            continue
        if not name:
            raise InvalidData(f"{path}, line {line}: the record's name is missing.")
        if name.lower() in seen:
            raise InvalidData(f"{path}, line {line}: {quoted(name)} has a line already. Keep one.")
        seen.add(name.lower())
        records[name] = line
        for heading, cell in zip(headings, cells, strict=True):
            if heading in columns and cell.lower() not in MISSING:
                columns[heading][name] = cell
    return Table(path, records, columns)


def _read(path: Path) -> tuple[list[str], list[tables.Row]]:
    data = _content(path)
    try:
        table = tables.read_table(data, path.name, _SPELLINGS)
        rows = list(table.rows)
    except InvalidData as error:
        raise InvalidData(f"{path} {error}.") from None
    if not rows or not table.headed:
        raise InvalidData(f"{path} needs a header line, then a line for each record.")
    if isinstance(table, tables.Delimited) and table.encoding != "utf-8":
        for row in rows:
            if _GARBLED.search(row.source):
                raise InvalidData(
                    f"{path}, line {row.line} is neither UTF-8 nor Windows-1252. Save the file as UTF-8."
                )
    return list(map(_cleaned, table.headings)), rows


def _cleaned(cell: str) -> str:
    """Normalise a cell, and remove the apostrophe that `csv_text` puts before a formula."""
    return re.sub(r"^'(?=[-=+@])", "", unicodedata.normalize("NFKC", cell).replace("\u200b", "").strip())


def _plain(heading: str) -> str:
    return re.sub(r"[\s_#-]", "", heading.casefold())

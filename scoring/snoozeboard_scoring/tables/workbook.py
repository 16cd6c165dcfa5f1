"""Excel tables, whose cells keep their types when they are written again."""

import datetime
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.tables.table import TITLE_LINES, Row, Table, folded, text_of

warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it does not know
_PLAIN_CELLS = {
    "strings_to_formulas": False,
    "strings_to_urls": False,
    "default_date_format": "yyyy-mm-dd hh:mm:ss",
    "in_memory": True,
}


class Workbook(Table):
    def __init__(self, data: bytes, wanted: frozenset[str]) -> None:
        import openpyxl

        try:
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state too few rows
            sheets = {sheet.title: list(sheet.values) for sheet in book.worksheets}
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise InvalidData(f"cannot be read as an Excel workbook: {error}") from None
        used = [name for name, rows in sheets.items() if any(map(any, rows))] or list(sheets)[:1]
        if len(used) != 1:
            raise InvalidData(f"has the sheets {', '.join(map(quoted, used))}. Keep only the table's")
        self._sheet, every = used[0], sheets[used[0]]
        self._width = max((at for row in every for at, cell in enumerate(row, 1) if text_of(cell)), default=0)
        rows = [
            Row(line, self._cells(row), row) for line, row in enumerate(every, 1) if any(map(text_of, row))
        ]
        start = list(enumerate(rows[:TITLE_LINES]))
        wide = [(at, row) for at, row in start if sum(map(bool, row.cells)) > 1 or not row.cells[0]] or start
        named = (at for at, row in [*wide, *start] if wanted.intersection(map(folded, row.cells)))
        top = next(named, wide[0][0] if wide else 0)
        self._name_columns(rows[top].cells if rows else [], wanted)
        self.title = [" ".join(row.cells).strip() for row in rows[:top]]
        self._head = every[: rows[top].line - (not self.headed)] if rows else []
        self.rows = iter(rows[top + self.headed :])

    def _cells(self, values: Sequence[object]) -> list[str]:
        return [*map(text_of, values), *[""] * self._width][: self._width]

    def cells(self, sources: Iterable[Sequence[object]]) -> Iterator[list[str]]:
        return map(self._cells, sources)

    def _saved(self, rows: Iterable[Sequence[object]], name: str | None = None) -> bytes:
        import xlsxwriter

        with xlsxwriter.Workbook(file := io.BytesIO(), _PLAIN_CELLS) as book:
            book.set_properties({"created": datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)})
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
        return file.getvalue()

    def cut(self, sources: Sequence[Sequence[object]]) -> bytes:
        return self._saved([*self._head, *sources], self._sheet)

    def rewrite(self, rows: Iterable[Row], places: Sequence[int], title: Sequence[str] = ()) -> bytes:
        def value(row: Row, at: int) -> Any:
            same = at < len(row.source) and text_of(row.source[at]) == row.cells[at]
            return row.source[at] if same else row.cells[at]

        # The sheet's name is not listed, so it becomes the default one.
        header = [*([line] for line in title), *[[self.headings[at] for at in places]] * self.headed]
        return self._saved([*header, *([value(row, at) for at in places] for row in rows)])

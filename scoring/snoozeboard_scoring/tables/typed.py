"""Tables whose cells have types, which they keep when they are written again: Parquet and Excel."""

import datetime
import io
import json
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.tables.table import TITLE_LINES, Row, Table, folded

warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it does not know
_PLAIN_CELLS = {
    "strings_to_formulas": False,
    "strings_to_urls": False,
    "default_date_format": "yyyy-mm-dd hh:mm:ss",
    "in_memory": True,
}


def _text(value: object) -> str:
    return "" if value is None else str(value)


def _pandas_metadata(schema: Any, names: Collection[str]) -> dict[str, str]:
    """Keep what pandas needs for the index and the types of these columns, and none of its other notes."""
    if not (given := schema.pandas_metadata):
        return {}
    kept = {
        "index_columns": [each for each in given["index_columns"] if isinstance(each, str) and each in names],
        "columns": [each for each in given["columns"] if each.get("field_name") in names],
    }
    return {"pandas": json.dumps(kept)}


class Parquet(Table):
    def __init__(self, data: bytes) -> None:
        import pyarrow as pa
        from pyarrow import parquet

        try:
            self._frame = parquet.ParquetFile(pa.BufferReader(data)).read()
        except (pa.ArrowException, OSError) as error:
            raise InvalidData(f"cannot be read as Parquet: {error}") from None
        self.headings = self._frame.column_names
        every = (cells for batch in self._frame.to_batches(10_000) for cells in self._texts(batch))
        self.rows = (Row(at + 1, cells, at) for at, cells in enumerate(every))

    @staticmethod
    def _texts(frame: Any) -> Iterator[list[str]]:
        return map(list, zip(*(map(_text, column.to_pylist()) for column in frame.columns), strict=True))

    def _taken(self, sources: Iterable[int]) -> Any:
        return self._frame.take(np.fromiter(sources, np.int64))

    def cells(self, sources: Iterable[int]) -> Iterator[list[str]]:
        return self._texts(self._taken(sources))

    def cut(self, sources: Sequence[int]) -> bytes:
        return parquet_bytes(self._taken(sources))

    def rewrite(self, rows: Iterable[Row], places: Sequence[int], title: Sequence[str] = ()) -> bytes:
        import pyarrow as pa

        rows, columns, unchanged = list(rows), {}, []
        frame, is_part = self._taken(row.source for row in rows), len(rows) < len(self._frame)
        for at in places:
            name, column = self.headings[at], frame.column(at).combine_chunks()
            if "struct<" in str(column.type) or "map<" in str(column.type):
                raise InvalidData(f"has objects under {quoted(name)}. Give each part its own column")
            if (cells := [row.cells[at] for row in rows]) != list(map(_text, column.to_pylist())):
                columns[name] = pa.array([cell or None for cell in cells], pa.string())
                continue
            if is_part and pa.types.is_dictionary(column.type) and not column.type.ordered:
                # Its categories would show the other rows' values, and their order.
                column = column.dictionary_decode().dictionary_encode()
            columns[name] = column
            unchanged.append(name)
        return parquet_bytes(pa.table(columns, metadata=_pandas_metadata(frame.schema, unchanged)))


def parquet_bytes(frame: Any) -> bytes:
    from pyarrow import parquet

    parquet.write_table(frame, file := io.BytesIO())
    return file.getvalue()


def joined_parquet(parts: Iterable[bytes]) -> bytes:
    import pyarrow as pa
    from pyarrow import parquet

    frames = [parquet.ParquetFile(pa.BufferReader(part)).read() for part in parts]
    return parquet_bytes(pa.concat_tables(frames, promote_options="permissive"))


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
        self._width = max((at for row in every for at, cell in enumerate(row, 1) if _text(cell)), default=0)
        rows = [Row(line, self._cells(row), row) for line, row in enumerate(every, 1) if any(map(_text, row))]
        start = list(enumerate(rows[:TITLE_LINES]))
        wide = [(at, row) for at, row in start if sum(map(bool, row.cells)) > 1 or not row.cells[0]] or start
        named = (at for at, row in [*wide, *start] if wanted.intersection(map(folded, row.cells)))
        top = next(named, wide[0][0] if wide else 0)
        self._name_columns(rows[top].cells if rows else [], wanted)
        self.title = [" ".join(row.cells).strip() for row in rows[:top]]
        self._head = every[: rows[top].line - (not self.headed)] if rows else []
        self.rows = iter(rows[top + self.headed :])

    def _cells(self, values: Sequence[object]) -> list[str]:
        return [*map(_text, values), *[""] * self._width][: self._width]

    def cells(self, sources: Iterable[Sequence[object]]) -> Iterator[list[str]]:
        return map(self._cells, sources)

    def _saved(self, rows: Iterable[Sequence[object]]) -> bytes:
        import xlsxwriter

        with xlsxwriter.Workbook(file := io.BytesIO(), _PLAIN_CELLS) as book:
            book.set_properties({"created": datetime.datetime(2000, 1, 1, tzinfo=datetime.UTC)})
            sheet = book.add_worksheet(self._sheet)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
        return file.getvalue()

    def cut(self, sources: Sequence[Sequence[object]]) -> bytes:
        return self._saved([*self._head, *sources])

    def rewrite(self, rows: Iterable[Row], places: Sequence[int], title: Sequence[str] = ()) -> bytes:
        def value(row: Row, at: int) -> Any:
            same = at < len(row.source) and _text(row.source[at]) == row.cells[at]
            return row.source[at] if same else row.cells[at]

        header = [[self.headings[at] for at in places]] * self.headed
        return self._saved([*header, *([value(row, at) for at in places] for row in rows)])

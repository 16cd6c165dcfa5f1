"""Parquet tables, which keep their types, and what pandas needs, when they are written again."""

import io
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.tables.table import Row, Table, text_of

_STRINGS = {"pandas_type": "unicode", "numpy_type": "object", "metadata": None}
_INTEGERS = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
_FEW_CATEGORIES, _MANY_CATEGORIES = 8, 64


def _for_pandas(frame: Any, given: Any, changed: Collection[str] = ()) -> Any:
    """Add what pandas needs for the index and the types, from its `given` notes, and none of the others."""
    names, columns = frame.column_names, (given or {}).get("columns", ())
    kept = {
        "index_columns": [each for each in (given or {}).get("index_columns", ()) if each in names],
        "columns": [
            each | _STRINGS if each["field_name"] in changed else each
            for each in columns
            if each.get("field_name") in names
        ],
    }
    return frame.replace_schema_metadata({"pandas": json.dumps(kept)} if given else None)


def _with_index(frame: Any) -> Any:
    """Add the column of a named index of consecutive numbers, which pandas saves only as a note."""
    given = frame.schema.pandas_metadata or {"index_columns": []}
    for at, index in enumerate(given["index_columns"]):
        if isinstance(index, dict) and (name := index["name"]) and name not in frame.column_names:
            numbers = np.arange(index["start"], index["stop"], index["step"])
            if len(numbers) == len(frame):
                given["index_columns"][at] = name
                given["columns"].append({"name": name, "field_name": name} | _INTEGERS)
                frame = _for_pandas(frame.append_column(name, [numbers]), given)
    return frame


def _without_unused(column: Any, rows: int) -> Any:
    """Keep a few categories whole, so that their codes agree in every set. Many may be other rows' names."""
    if not pa.types.is_dictionary(column.type):
        return column
    count = len((column := column.combine_chunks()).dictionary)
    if count <= min(_MANY_CATEGORIES, max(_FEW_CATEGORIES, rows // 4)):
        return column
    return column.dictionary_decode().dictionary_encode()


class Parquet(Table):
    def __init__(self, data: bytes) -> None:
        try:
            self._frame = _with_index(parquet.ParquetFile(pa.BufferReader(data)).read())
        except (pa.ArrowException, OSError) as error:
            raise InvalidData(f"cannot be read as Parquet: {error}") from None
        self.headings = self._frame.column_names
        every = (cells for batch in self._frame.to_batches(10_000) for cells in self._texts(batch))
        self.rows = (Row(at + 1, cells, at) for at, cells in enumerate(every))

    @staticmethod
    def _texts(frame: Any) -> Iterator[list[str]]:
        return map(list, zip(*(map(text_of, column.to_pylist()) for column in frame.columns), strict=True))

    def cells(self, sources: Iterable[int]) -> Iterator[list[str]]:
        return self._texts(self._frame.take(np.fromiter(sources, np.int64)))

    def _taken(self, sources: Iterable[int]) -> Any:
        frame = self._frame.take(np.fromiter(sources, np.int64))
        return pa.table([_without_unused(each, len(self._frame)) for each in frame.columns], self.headings)

    def cut(self, sources: Sequence[int]) -> bytes:
        return _parquet_bytes(_for_pandas(self._taken(sources), self._frame.schema.pandas_metadata))

    def rewrite(self, rows: Iterable[Row], places: Sequence[int], title: Sequence[str] = ()) -> bytes:
        rows, columns, changed = list(rows), {}, []
        frame = self._taken(row.source for row in rows)
        for at in places:
            name, column = self.headings[at], frame.column(at).combine_chunks()
            if "struct<" in str(column.type) or "map<" in str(column.type):
                raise InvalidData(f"has objects under {quoted(name)}. Give each part its own column")
            if (cells := [row.cells[at] for row in rows]) != list(map(text_of, column.to_pylist())):
                column = pa.array([cell or None for cell in cells], pa.string())
                changed.append(name)
            columns[name] = column
        return _parquet_bytes(_for_pandas(pa.table(columns), self._frame.schema.pandas_metadata, changed))


def _parquet_bytes(frame: Any) -> bytes:
    parquet.write_table(frame, file := io.BytesIO())
    return file.getvalue()


def joined_parquet(parts: Iterable[bytes]) -> bytes:
    frames = [parquet.ParquetFile(pa.BufferReader(part)).read() for part in parts]
    return _parquet_bytes(pa.concat_tables(frames, promote_options="permissive"))

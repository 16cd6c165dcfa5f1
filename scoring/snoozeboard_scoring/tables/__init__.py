"""The one reader of tables: delimited text, gzipped or not, Parquet, and Excel workbooks.

It is strict. A row whose cells do not line up with the header is refused, with its line. Every function
raises `InvalidData` with a message that follows the file's name.
"""

import csv
import gzip
import io
import zlib
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from typing import IO

from snoozeboard_sandbox.text import open_text, read_text
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables.delimited import LONGEST_ROW, Delimited
from snoozeboard_scoring.tables.table import Row, Table, folded, folded_id
from snoozeboard_scoring.tables.workbook import Workbook

__all__ = [
    "ENDINGS",
    "LARGEST",
    "SUMMARY_ROWS",
    "Delimited",
    "Row",
    "Table",
    "csv_text",
    "folded",
    "folded_id",
    "read_table",
    "stream_table",
]

_DELIMITED = (".csv", ".tsv", ".psv", ".tab")
ENDINGS = (*_DELIMITED, *(f"{each}.gz" for each in _DELIMITED), ".parquet", ".xlsx")
LARGEST = 1 << 30
SUMMARY_ROWS = frozenset({"total", "grand total", "sum", "mean", "average"})


def _headings(wanted: Collection[str]) -> frozenset[str]:
    return frozenset(map(folded, wanted)) - {""}


def _unzipped(data: bytes) -> bytes:
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read(LARGEST + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidData(f"cannot be read as gzip: {error}") from None


def read_table(data: bytes, name: str = "", wanted: Collection[str] = ()) -> Table:
    """Read a table in the format that its file's `name` gives, which is delimited text by default.

    The header is the first line that has one of the `wanted` headings, or else the first below any title.
    """
    name, headings = name.lower(), _headings(wanted)
    data = _unzipped(data) if name.endswith(".gz") else data
    if len(data) > LARGEST:
        raise InvalidData(f"is a table of more than {LARGEST >> 30} GiB. Give each record a file of its own")
    if name.endswith(".parquet"):
        from snoozeboard_scoring.tables.parquet import Parquet  # pyarrow is slow to import

        return Parquet(data)
    if name.endswith(".xlsx"):
        return Workbook(data, headings)
    content, encoding = read_text(data)
    lines = (f"{line}\n" for line in content.split("\n"))
    return Delimited(lines, headings, encoding=encoding, gzipped=name.endswith(".gz"))


def stream_table(file: IO[bytes], wanted: Collection[str] = ()) -> Delimited:
    """Read delimited text of any size, a row at a time."""
    lines = iter(partial(open_text(file).readline, LONGEST_ROW + 1), "")
    return Delimited(lines, _headings(wanted))


def _no_formula(cell: str | float) -> str | float:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def csv_text(rows: Iterable[Sequence[str | float]]) -> str:
    """Write rows for a spreadsheet. A cell that it would run as a formula gets an apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_no_formula, row) for row in rows)
    return text.getvalue()

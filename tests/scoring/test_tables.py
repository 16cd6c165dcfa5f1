"""The one table reader: files as people save them give the same cells, and doubtful ones are refused."""

import io

import pytest

from snoozeboard_sandbox.text import decode
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import read_table, stream_table
from tests.support.data_folders import table

CLEAN = "id,site,age\nr1,Zoë,31\nr2,Oslo,55\n"
CELLS = [["r1", "Zoë", "31"], ["r2", "Oslo", "55"]]


def read(content, *wanted, name="t.csv"):
    found = read_table(content.encode() if isinstance(content, str) else content, name, wanted)
    return found.headings, [row.cells for row in found.rows]


@pytest.mark.parametrize("wanted", [(), ("ID",), ("id", "age")])
@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(each) for each in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", ", ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n")),
        *(title + CLEAN for title in ("Export\n", "Export of 2020,,\n,,\n", "By site, age, and year\n")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Exported on 1 May, 2020\n\n" + CLEAN.replace(",", ";"),
        "# made by us, in 2020\n" + CLEAN + "# the end\n,,\n\x1a",
        '"id","site","age"\n"r1","Zoë",31\n"r2","Oslo",55',
    ],
)
def test_a_table_as_people_save_it_has_the_cells_of_the_clean_one(content, wanted):
    assert read(content, *wanted) == (["id", "site", "age"], CELLS)


@pytest.mark.parametrize("ending", ["csv.gz", "parquet", "xlsx"])
def test_other_formats_have_the_same_cells_also_when_they_are_cut(ending):
    rows = [{"id": name, "site": site, "age": int(age)} for name, site, age in CELLS]
    found = read_table(table(ending, rows), f"t.{ending}")
    _, second = found.rows
    assert (found.headings, second.cells) == (["id", "site", "age"], CELLS[1])
    assert read(found.cut([second.source]), name=f"t.{ending}")[1] == CELLS[1:]
    assert read(found.rewrite([second], [0, 2]), name=f"t.{ending}") == (["id", "age"], [["r2", "55"]])


def test_columns_without_a_header_are_named_by_position():
    assert read("0.5\t1\n0.7\t2\n") == (["#1", "#2"], [["0.5", "1"], ["0.7", "2"]])
    assert read("r1,N\nr2,A\n", "#1") == (["#1", "#2"], [["r1", "N"], ["r2", "A"]])
    assert read("0,1\n0.7,2\n")[0] == ["0", "1"]


def test_cells_do_not_decide_the_delimiter_and_may_be_long():
    assert read("id;note\nr1;a,b,c\nr2;d,e,f\n", "id")[1] == [["r1", "a,b,c"], ["r2", "d,e,f"]]
    assert read("Heart rate\n60\n61\n")[0] == ["Heart rate"]
    assert len(read(f'id,note\nr1,"{"a, " * 50_000}\n"\n')[1][0][1]) == 150_001


@pytest.mark.parametrize(
    ("content", "wanted", "cause"),
    [
        (CLEAN + "r3,Oslo\n", (), "2 cells in line 4, but 3"),
        (CLEAN + "r3,Oslo,3,5\n", ("id",), "4 cells in line 4"),
        ("HR\n60,777\n", ("HR",), "2 cells in line 2"),
        ('"id" "p"\n"1" "a" 0.5\n"2" "b" 0.5\n', ("id",), "row.names = FALSE"),
        ('"id" "p"\n"1" "a" 0.5\n"2" "b" 0.5\n', (), "row.names = FALSE"),
        (CLEAN.replace("Zoë", '"Zoë'), (), "line 2: a quote is not closed"),
        (CLEAN.encode("utf-16-le"), (), "is not text"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(content, wanted, cause):
    with pytest.raises(InvalidData, match=cause):
        read(content, *wanted)


@pytest.mark.parametrize("ending", ["csv.gz", "parquet", "xlsx"])
def test_a_damaged_file_is_refused(ending):
    with pytest.raises(InvalidData, match="cannot be read as"):
        read(table(ending, [{"id": "r1"}])[:-12], name=f"t.{ending}")


def test_a_streamed_row_has_a_limit():
    with pytest.raises(InvalidData, match="over 10,000,000 characters"):
        list(stream_table(io.BytesIO(b"id,p\n" + b"a" * 10_000_001), ["id"]).rows)


def test_a_lone_byte_order_mark_is_an_empty_file():
    assert [decode(mark) for mark in (b"", b"\xff\xfe", b"\xef\xbb\xbf")] == [""] * 3


def test_a_typed_header_above_rows_of_numbers_is_no_title():
    assert read("id, age\nr1,31\nr2,55\n") == (["id", "age"], [["r1", "31"], ["r2", "55"]])

import gzip

import polars as pl
import pytest

from snoozeboard_cli.datasets.covariates import read_table
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import csv_text

CLEAN = "Record,Site,Age\nr1,Zoë,31.5\nr2,Oslo,55\nr3,Oslo,\n"


@pytest.fixture
def table(tmp_path):
    def table(content):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t.csv")

    return table


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        CLEAN.replace(",", "\t").upper(),
        CLEAN + "Total,,86.5\n",
        CLEAN.replace("r2,Oslo,55", "r2,\uff2fslo,\uff15\uff15"),
        f"# café\n{CLEAN}# one, two, three\n".encode("cp1252"),
        "Age,Record_ID,Site\n31.5,r1,Zoë\n55,r2,Oslo\n?,r3,Oslo\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Patients, 2018\n\n" + CLEAN + ",,\n",
        CLEAN.replace(",", " , ").replace("31.5", '"31,5"'),
        "Age,Record,Site\n31.5,r1,Zoë\n55,r2,oslo \nNA,r3,Oslo\n",
    ],
)
def test_a_table_as_spreadsheets_save_it_reads_as_the_clean_file(table, content):
    found = table(content)
    assert found.numbers("age") == {"r1": 31.5, "r2": 55}
    assert found.numbers("site") is None
    assert found.categories("site") == {"r1": "zoë", "r2": "oslo", "r3": "oslo"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "needs a header line"),
        (b"PK\x03\x04\x14\0\0\0\x08", "Save it as CSV"),
        (CLEAN.encode("utf-16-le"), "is not text"),
        ("1,54\n2,55\n", "needs a header line"),
        ((CLEAN.replace("ë", "e") + "r4,Москва,3\n").encode("cp1251"), "line 5 is neither UTF-8 nor"),
        ((CLEAN.replace("ë", "e") + "r4,北京,3\n").encode("gbk"), "line 5 is neither UTF-8 nor"),
        ((CLEAN.replace("ë", "e") + "r4,뒈뿔넋 앙듈,3\n").encode("cp949"), "line 5 is neither UTF-8 nor"),
        (CLEAN + "R1,Oslo,3\n", 'line 5: "R1" has a line already'),
        (CLEAN + "r4,Oslo,3,5\n", "has 4 cells in line 5, but 3"),
        (CLEAN + "r4,3\n", "has 2 cells in line 5, but 3"),
        (CLEAN + "r4,Oslo,>89\n", 'line 5: ">89" under age is not a number'),
        (CLEAN + 'r4,Oslo,"1,200"\n', "line 5: .* decimal mark or a thousands separator"),
        ('Record,Age\nr1,"1,200"\nr2,"2,400"\n', "line 2: .* thousands separator"),
        ("Record;Age\nr1;7\nr2;-12,400\n", "line 3: .* thousands separator"),
        ("Record;Age\nr1;1.200\nr2;0,5\n", "line 2: .* thousands separator"),
        pytest.param(CLEAN + f"r4,Oslo,{'1' * 10**6}x\n", "line 5: .* is not a number", id="long"),
        (CLEAN.replace("Zoë", '"Zoë'), "line 2: a quote is not closed"),
        (CLEAN.replace("Age", "Years"), 'no column "age". It has "Site", "Years"'),
        (CLEAN.replace("Site", "AGE"), "two columns named"),
    ],
)
def test_an_unclear_table_is_refused_with_its_cause(table, content, message):
    with pytest.raises(InvalidData, match=message):
        table(content).numbers("age")


def test_written_cells_are_never_formulas_and_read_back(table):
    text = csv_text([("record", "note"), ("=1+1", 'Zoë, "队"')])
    assert "\n'=1+1," in text
    assert table(text).columns == {"note": {"=1+1": 'Zoë, "队"'}}


@pytest.mark.parametrize(("proof", "value"), [("0,125", 0.125), ("3,5", 3.5), ("1000,125", 1000.125)])
def test_another_value_in_the_column_can_prove_a_decimal_comma(table, proof, value):
    assert table(f"Record;Dose\nr1;1,200\nr2;{proof}\n").numbers("dose") == {"r1": 1.2, "r2": value}


def test_a_workbook_parquet_and_gzip_read_as_the_clean_file(table, tmp_path):
    clean = table(CLEAN)
    frame = pl.read_csv(CLEAN.encode())
    frame.write_excel(tmp_path / "t.xlsx")
    frame.write_parquet(tmp_path / "t.parquet")
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    for name in ("t.xlsx", "t.parquet", "t.csv.gz"):
        found = read_table(tmp_path / name)
        assert (found.numbers("age"), found.categories("site")) == (
            {"r1": 31.5, "r2": 55},
            clean.categories("site"),
        )

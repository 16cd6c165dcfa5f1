import pytest

from snoozeboard_scoring.audit.covariates import csv_text, read_table
from snoozeboard_scoring.errors import InvalidData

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
        b"# caf\xe9\n" + CLEAN.encode(),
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
        (b"PK\x03\x04\x14\0\0\0\x08", "save it as CSV"),
        ((CLEAN.replace("ë", "e") + "r4,Москва,3\n").encode("cp1251"), "line 5 is neither UTF-8 nor"),
        ((CLEAN.replace("ë", "e") + "r4,北京,3\n").encode("gbk"), "line 5 is neither UTF-8 nor"),
        ((CLEAN.replace("ë", "e") + "r4,뒈뿔넋 앙듈,3\n").encode("cp949"), "line 5 is neither UTF-8 nor"),
        (CLEAN + "R1,Oslo,3\n", 'line 5: "R1" has a line already'),
        (CLEAN + "r4,Oslo,3,5\n", "line 5: there are 4 cells, but 3"),
        (CLEAN + "r4,Oslo,>89\n", 'line 5: ">89" under age is not a number'),
        (CLEAN + 'r4,Oslo,"1,200"\n', "line 5: .* decimal comma or a thousands separator"),
        (CLEAN.replace("Zoë", '"Zoë'), "line 2 has a quote that is not closed"),
        (CLEAN.replace("Age", "Years"), 'no column "age". It has "Site", "Years"'),
        (CLEAN.replace("Site", "AGE"), "two columns are called"),
    ],
)
def test_an_unclear_table_is_refused_with_its_cause(table, content, message):
    with pytest.raises(InvalidData, match=message):
        table(content).numbers("age")


def test_written_cells_are_never_formulas_and_read_back(table):
    text = csv_text([("record", "note"), ("=1+1", 'Zoë, "队"')])
    assert "\n'=1+1," in text
    assert table(text).columns == {"note": {"=1+1": 'Zoë, "队"'}}

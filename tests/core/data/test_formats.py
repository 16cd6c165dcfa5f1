"""What each reader keeps, and that the libraries which entries use can read it."""

import datetime
import io
import json

import edfio
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats
from snoozeboard_core.data.formats.content import Rules
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import read_table
from tests.support.data_folders import saved


def kept(name, content, **lists):
    data = content if isinstance(content, bytes) else content.encode()
    reader = formats.READERS[formats.ARRAYS if name.endswith(".npy") else formats.format_of(name)]
    return reader(data, name, Rules(Data(hidden="", **lists)), None).data


@pytest.mark.parametrize("name", ["r.txt", "r.hea"])
@pytest.mark.parametrize(
    "label",
    [
        *("#Dx: 777", "  # dx : 777", "#Dx 777", "# it is 777", "Dx1:777", "Dx = 777", "Dx\t777", "Dx,777"),
        *("Dx\N{FULLWIDTH COLON}777", "Dx:\n777", "Dx:\n  - 777", "Aged: 777", "30-day death: 777", "777"),
    ],
)
def test_a_label_goes_however_it_is_written(name, label):
    found = kept(name, f"r 0 4000\n{label}\n#Age: 50 # 777\n", fields=["age"], lines=[r"r \d+ \d+"])
    assert found == b"r 0 4000\n#Age: 50\n"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "gbk", "shift_jis"])
def test_a_listed_value_keeps_its_bytes_in_any_code_page(encoding):
    line = f"Site: {'Zoë' if encoding in ('utf-8', 'cp1252') else '北京'}\n"
    assert kept("r.txt", f"{line}Dx: 777".encode(encoding), fields=["Site"]) == line.encode(encoding)


def test_a_pattern_never_keeps_a_field_and_a_time_is_no_field():
    assert kept("r.txt", "Dx: 777\n10:00:30 60\nMon 22:00\n", fields=[], lines=[".*"]) == (
        b"10:00:30 60\nMon 22:00\n"
    )
    assert kept("r.txt", "Start: 2020-01-01T10:00:00\n", fields=["s*"]) == b"Start: 2020-01-01T10:00:00\n"


def test_a_wfdb_header_keeps_its_times_and_its_signals():
    lines = "r 1 500 5000 05-Feb-2020 11:39:16\nr.dat 16:3 200/mV 16 0 0 0 0 EEG: C3\n"
    assert kept("r.hea", f"# 777\n{lines}# Dx: 777\nr.dat 777\n", fields=[]) == lines.encode()


@pytest.mark.parametrize("name", ["r.csv", "r.txt"])
def test_a_table_loses_its_titles_and_comments_and_keeps_its_listed_fields(name):
    table = 'Outcome 777\n# Age: 50\nHR,x1,Label\n60,"a, b",777\n# Dx: 777\n'
    assert kept(name, table, columns=["HR", "x*"], fields=["Age"]) == b'# Age: 50\nHR,x1\n60,"a, b"\n'


def test_columns_can_be_listed_by_position_and_a_glob_never_takes_a_whole_line():
    assert kept("r.tsv", "0.5\t777\n0.6\t777\n", columns=["#1"]) == b"0.5\n0.6\n"
    assert kept("r.csv", "x1;x2;label\n1;2;777\n", columns=["x*"]) == b"x1;x2\n1;2\n"


def test_json_keeps_listed_paths_through_lists():
    whole = {
        "a": {"b": 1, "dx": 7},
        "e": [{"t": [1, 2], "dx": 7}, {"dx": 7}],
        "m": {"x": {"y": None}},
        "n": 7,
    }
    found = json.loads(kept("r.json", json.dumps(whole), fields=["a.b", "e.t", "m.*"]))
    assert found == {"a": {"b": 1}, "e": [{"t": [1, 2]}], "m": {"x": {"y": None}}}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("r.txt", "#Age: 50 Dx: 777\n", "second field"),
        ("r.yaml", "Age: {years: 50, dx: 777}\n", "second field"),
        ("r.txt", "Age: 50\nDx:\n777\n", "may be that field's value"),
        ("r.txt", b"Age: 50\0\0Dx", "is not text"),
        ("r.hea", "Dx: 777\n", "is not a record line"),
        ("r.csv", "HR,hr\n60,777\n", "two columns"),
        ("r.csv", "HR,Label\n60,777\nLABEL,HR\n777,60\n", "second header in line 3"),
        ("r.csv", "HR,Label\n60,1\nDx: 777,\n", "may be a note"),
        ("r.csv", "HR,Label,x\n60,1,2\n\nDx,777,\n", "may be a footer"),
        ("r.json", '{"Age": {"dx": 777}}', 'has an object at "Age"'),
        ("r.json", '{"Age": [{"dx": 777}]}', 'has an object at "Age"'),
        ("r.json", "[" * 200 + "]" * 200, "nested more than 100"),
        ("r.json", '{"Age": ', "not valid JSON"),
        ("r.npz", saved(np.savez, Age=np.array({"dx": 777})), "cannot be read as arrays"),
        ("r.mat", saved(savemat, {"Age": {"dx": 777}}), 'has parts in "Age"'),
        ("r.h5", "text", "cannot be read as arrays"),
        ("r.edf", "text", "cannot be read as EDF"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 30 else "",
)
def test_a_file_that_cannot_be_read_with_certainty_is_refused(name, content, cause):
    with pytest.raises(InvalidData, match=cause):
        kept(name, content, fields=["Age"], columns=["HR"], lines=[r"\d+"])


X = np.arange(6, dtype="<i2").reshape(2, 3)


def test_arrays_keep_their_types_and_shapes():
    found = np.load(io.BytesIO(kept("r.npz", saved(np.savez_compressed, x=X, y=7), fields=["x"])))
    assert (found.files, found["x"].dtype, found["x"].tolist()) == (["x"], X.dtype, X.tolist())
    pairs = np.array([(1.5, 7)], [("x", "f4"), ("y", "i4")])
    assert np.load(io.BytesIO(kept("r.npy", saved(np.save, pairs), fields=["x"]))).tolist() == [(1.5,)]


@pytest.mark.parametrize("version", ["4", "5"])
def test_the_only_variable_needs_no_listing(version):
    original = saved(savemat, {"val": X}, format=version)
    found = kept("r.mat", original)
    assert loadmat(io.BytesIO(found))["val"].tolist() == X.tolist()
    assert (found == original) is (version == "4")  # version 5 has the time in its header


def test_a_struct_and_a_group_keep_their_listed_parts():
    whole = saved(savemat, {"s": {"x": X, "name": "II", "y": 7}})
    found = loadmat(io.BytesIO(kept("r.mat", whole, fields=["s.x", "s.name"])), simplify_cells=True)["s"]
    assert (list(found), found["x"].tolist(), found["name"]) == (["x", "name"], X.tolist(), "II")

    with h5py.File(file := io.BytesIO(), "w") as top:
        top["s/x"], top["s/name"], top["s/y"] = X, "II", 7
        top["s/x"].attrs.update(rate=100, dx=7)
    with h5py.File(io.BytesIO(kept("r.h5", file.getvalue(), fields=["s/x", "s.name", "s.x.rate"]))) as top:
        assert (list(top["s"]), top["s/x"][()].tolist(), top["s/name"][()]) == (
            ["name", "x"],
            X.tolist(),
            b"II",
        )
        assert dict(top["s/x"].attrs) == {"rate": 100}


def night(**options):
    signals = [edfio.EdfSignal(np.arange(60.0) % 7, 2, label=each) for each in ("EEG C3", "Stage")]
    return saved(edfio.Edf(signals, **options).write)


def test_an_edf_keeps_its_listed_signals_and_fields_and_no_annotation():
    whole = night(
        annotations=[edfio.EdfAnnotation(0, 30, "Sleep stage W")],
        patient=edfio.Patient(name="Ill"),
        starttime=datetime.time(22, 30),
    )
    data = kept("r.edf", whole, signals=["EEG*"], fields=["starttime"])
    found = edfio.read_edf(data)
    assert (found.labels, found.annotations, found.starttime) == (("EEG C3",), (), datetime.time(22, 30))
    assert found.signals[0].data.tolist() == edfio.read_edf(whole).signals[0].data.tolist()
    assert (b"Ill" in data, b"Sleep" in data) == (False, False)


def test_an_anonymous_edf_without_annotations_keeps_its_bytes():
    assert kept("r.edf", night()) == night()


def test_an_edf_with_gaps_is_refused():
    whole = night(annotations=[]).replace(b"EDF+C", b"EDF+D")
    assert kept("r.edf", whole) == night()
    with pytest.raises(InvalidData, match="has gaps in time"):
        kept("r.edf", whole.replace(b"+29\x14", b"+99\x14"))


def test_pandas_finds_the_index_and_the_types_of_a_parquet_file_but_not_its_notes():
    grade = pd.Categorical(["a", "b", "a"], ["b", "a", "c"], ordered=True)
    frame = pd.DataFrame(
        {"n": pd.array([1, None, 3], "Int64"), "grade": grade, "dx": [777] * 3}, ["x", "y", "z"]
    )
    frame.index.name, frame.attrs = "id", {"dx": 777}
    content = saved(frame.to_parquet)
    seen = pd.read_parquet(io.BytesIO(kept("r.parquet", content, columns=["id", "n", "grade"])))
    pd.testing.assert_frame_equal(seen, frame[["n", "grade"]])
    assert seen.attrs == {}
    cut = pd.read_parquet(io.BytesIO(read_table(content, "r.parquet").cut([2, 0])))
    pd.testing.assert_frame_equal(cut, frame.iloc[[2, 0]])


def test_a_listed_value_is_never_cut_short_in_silence():
    assert kept("r.yaml", "bed: 'no #4' # 777\n", fields=["bed"]) == b"bed: 'no #4'\n"
    with pytest.raises(InvalidData, match="below the empty field"):
        kept("r.yaml", "spacing:\n- 0.5\n", fields=["spacing"], lines=[])
    assert kept("r.yaml", "spacing:\n- 0.5\n", fields=["spacing"], lines=["- .*"]) == b"spacing:\n- 0.5\n"


def test_a_tables_title_stays_if_a_pattern_matches_it():
    assert (
        kept("r.csv", "Logger 2\nHR,Dx\n60,7\n", columns=["HR"], lines=["Logger .*"]) == b"Logger 2\nHR\n60\n"
    )


def test_a_cut_parquet_file_holds_no_category_of_many_that_its_rows_lack():
    paths = [f"{'ill' if at % 2 else 'well'}/r{at}" for at in range(40)]
    frame = pd.DataFrame({"path": paths, "sex": ["M", "F"] * 20}, dtype="category").rename_axis("id")
    frame.index += 100
    cut = pd.read_parquet(io.BytesIO(read_table(saved(frame.to_parquet), "t.parquet").cut([2])))
    assert (list(cut.path.cat.categories), list(cut.sex.cat.categories)) == (["well/r2"], ["F", "M"])
    assert (cut.index.name, list(cut.index)) == ("id", [102])


def test_a_workbook_keeps_its_listed_title_but_not_its_sheets_name():
    book = openpyxl.Workbook()
    book.active.title = "malignant"
    for row in (["Age: 50"], ["Dx: 777"], ["HR", "Dx"], [60, 777]):
        book.active.append(row)
    seen = openpyxl.load_workbook(
        io.BytesIO(kept("r.xlsx", saved(book.save), columns=["HR"], fields=["Age"]))
    )
    assert (seen.sheetnames, list(seen.active.values)) == (["Sheet1"], [("Age: 50",), ("HR",), (60,)])

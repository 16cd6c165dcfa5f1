"""What reaches the evaluator of what an entry wrote."""

import json
import tracemalloc

import pytest

from snoozeboard_core.challenge_file.commands import RunSection
from snoozeboard_core.data.manifest import Manifest, Tree
from snoozeboard_core.data.output_table import Origin
from snoozeboard_core.data.outputs import Outputs
from snoozeboard_scoring.errors import InvalidOutput
from tests.support import data_folders
from tests.support.data_folders import loaded, signals
from tests.support.programs import put

NAMES = ["a1", "b2", "c3"]
FALLBACK = "id,p\nc3,0\na1,0\n"


def taken(tmp_path, output, *written, keys=(), names=NAMES, later=Origin.FALLBACK, spelled=None, **more):
    """The first of the `written` folders is the entry's."""
    (tmp_path / "kept").mkdir()
    manifest = Manifest({"hidden": Tree("", list(names), spelled=spelled or {})}, keys=keys)
    outputs = Outputs(
        RunSection(command="x", output=output, **more),
        tmp_path / "kept",
        manifest,
    )
    for number, contents in enumerate(written):
        due = {name: name for name in outputs.missing(names)}
        outputs.take(put(tmp_path / str(number), contents), due, later if number else Origin.ENTRY)
    folder = outputs.write(tmp_path / "given", names)
    given = {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()}
    return outputs.missing(names), given


def table(tmp_path, *texts, **more):
    missing, given = taken(tmp_path, "all.csv", *({"all.csv": text} for text in texts), **more)
    return missing, given["all.csv"]


def test_a_record_needs_each_of_its_files_and_other_files_are_dropped(tmp_path):
    written = {"a1/a1.hea": "h", "a1/a1.dat": "d", "b2/b2.hea": "h", "a0.hea": "extra", "c3": "a file"}
    found = taken(tmp_path, ["{record}/{record}.hea", "{record}/{record}.dat"], written)
    assert found == (["b2", "c3"], {"a1/a1.hea": "h", "a1/a1.dat": "d"})


@pytest.mark.parametrize("output", ["{record}/", "{record}", "{record}/*.csv", "**/*.csv"])
def test_an_output_may_be_a_glob_or_a_folder(tmp_path, output):
    own = {"a1/x.csv": "1", "a1/y.csv": "2", "a1_b/x.csv": "3"}
    found = taken(tmp_path, output, own | {"zz/x.csv": "4"}, names=["a1", "a1_b", "c3"])
    assert found == (["c3"], own)


@pytest.mark.parametrize(
    ("text", "missing", "given"),
    [
        ("id,p\n", NAMES, "id,p\n"),
        ("\ufeffid;p\r\nb2;1\r\nzz;1\r\na1;0", ["c3"], "id;p\na1;0\nb2;1\n"),
        ("b2 1\na1 2\n", ["c3"], "a1 2\nb2 1\n"),
        (',p,id\n0,1, "c3"\n1,1,b2-x\n2,1,a1.wav\n', ["a1", "b2"], ",p,id\n0,1,c3\n"),
        ('id,note\na1,"x\nb2,y"\n', ["b2", "c3"], 'id,note\na1,"x\nb2,y"\n'),
        ('{"c3": [1], "b2-x": 0}', ["a1", "b2"], '{"c3": [1]}\n'),
        ('[{"p": 1, "id": "b2"}, 5]', ["a1", "c3"], '[{"p": 1, "id": "b2"}]\n'),
        ("id,p\na1,1\nb2,1\nb2,2\nc3,1\n", ["b2"], "id,p\na1,1\nc3,1\n"),
    ],
)
def test_one_file_must_have_one_row_for_each_record(tmp_path, text, missing, given):
    assert table(tmp_path, text) == (missing, given)


@pytest.mark.parametrize(("rows", "missing"), [("several", ["a1", "c3"]), ("any", [])])
def test_a_challenge_can_allow_other_numbers_of_rows(tmp_path, rows, missing):
    assert table(tmp_path, "id,t\nb2,1\nb2,2\n", rows=rows) == (missing, "id,t\nb2,1\nb2,2\n")


@pytest.mark.parametrize(
    ("own", "joined"),
    [
        ("p;id\n1;b2\n", "p;id\n0;a1\n1;b2\n0;c3\n"),
        ("p,x,id\n1,7,b2\n", "p,x,id\n0,,a1\n1,7,b2\n0,,c3\n"),
        ("id\nb2\n", "id\na1\nb2\nc3\n"),
    ],
)
def test_the_fallbacks_rows_take_the_entrys_columns_and_the_entrys_never_change(tmp_path, own, joined):
    assert table(tmp_path, own, FALLBACK) == ([], joined)


@pytest.mark.parametrize("own", ["id,guess\nb2,1\n", "b2,1\n", '{"b2": 1}'])
def test_columns_are_never_matched_by_position(tmp_path, own):
    with pytest.raises(InvalidOutput, match="for some records"):
        table(tmp_path, own, FALLBACK)


def test_the_tables_of_single_records_are_matched_by_name(tmp_path):
    found = table(tmp_path, "id,p,q\na1,1,2\n", "q,id,p\n4,b2,3\n", later=Origin.STORE)
    assert found == (["c3"], "id,p,q\na1,1,2\nb2,3,4\n")
    (other := tmp_path / "other").mkdir()
    with pytest.raises(InvalidOutput, match='has the column "q" for some records'):
        table(other, "id,p,q\na1,1,2\n", "id,p\nb2,3\n", later=Origin.STORE)


def test_a_long_cell_of_many_lines_stays_in_its_row(tmp_path):
    text = 'id,note\na1,"' + "a, \n" * 50_000 + '"\n'
    assert table(tmp_path, text) == (["b2", "c3"], text)


NUMBERS = ["1", "2", "3"]


@pytest.mark.parametrize(
    ("text", "keys", "first"),
    [
        (",record,p\n1,3,c\n2,1,a\n3,2,b\n", [], "2,1,a"),
        ("id,record,p\n1,3,c\n2,1,a\n3,2,b\n", ["record"], "2,1,a"),
        ("record,class\n1,2\n2,2\n3,1\n", [], "1,2"),
    ],
)
def test_numbers_that_are_names_by_chance_are_not_taken_for_the_records(tmp_path, text, keys, first):
    assert table(tmp_path, text, keys=keys, names=NUMBERS)[1].split()[1] == first


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("id,record,p\n1,3,c\n2,1,a\n3,2,b\n", {}, 'under "id" or under "record"'),
        ("id,record,p\n1,3,c\n2,1,a\n3,2,b\n", {"keys": ["id"]}, 'under "id" or under "record"'),
        ("decoy,id,p\n1,1,1\n2,none,1\n3,none,1\n", {"keys": ["id"]}, 'under "id" or under "decoy"'),
        ('"id" "p"\n"1" 3 0.5\n"2" 1 0.5\n"3" 2 0.5\n', {}, "row.names"),
        ('"id" "p"\n"1" 3 0.5\n"2" 1 0.5\n"3" 2 0.5\n', {"key": "id"}, "row.names"),
        ("name,p\n1,1\n", {"key": "id"}, 'no column "id"'),
        ("id,id\n1,2\n", {"key": "id"}, "two columns"),
        ('id,p\n1,"1\n', {"key": "id"}, "quote is not closed"),
        ('{"1":' + "[" * 100_000, {}, "not valid JSON"),
        ("", {}, "is empty"),
    ],
    ids=range(10),
)
def test_a_table_that_could_be_read_in_two_ways_or_none_is_an_invalid_output(tmp_path, text, options, cause):
    with pytest.raises(InvalidOutput, match=cause):
        table(tmp_path, text, names=NUMBERS, **options)


@pytest.mark.slow
def test_a_large_table_with_one_emoji_is_read_in_bounded_memory(tmp_path):
    rows = "".join(f"{name},{'7' * 2000}\n" for name in NAMES)
    put(tmp_path, {"written/all.csv": "id,p\na1,\N{SLEEPING FACE}\n" + rows * 10_000})
    run = RunSection(command="x", output="all.csv", rows="several")
    tracemalloc.start()
    try:
        outputs = Outputs(run, tmp_path, Manifest())
        outputs.take(tmp_path / "written", {name: name for name in NAMES}, Origin.ENTRY)
        given = outputs.write(tmp_path / "given", NAMES) / "all.csv"
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert given.stat().st_size == (tmp_path / "written/all.csv").stat().st_size > 2 * peak


@pytest.mark.parametrize(
    ("cells", "text"),
    [
        ({"007": 7, "030": 30}, '[{"id": 7, "p": 1},\n{"id": 30, "p": 0}]\n'),
        ({"007": 30, "030": 1}, '[{"id": 30, "p": 1},\n{"id": 1, "p": 0}]\n'),  # as in COCO
        ({"007": "7", "030": "30"}, "id,p\n7,1\n30,0\n"),
        ({"007": "007.npy"}, "id,p\n007.npy,1\n030.npy,0\n"),
    ],
)
def test_an_entry_may_spell_names_as_the_labels_do(tmp_path, cells, text):
    found = table(tmp_path, text, names=["007", "030"], keys=["id"], spelled={"id": cells}, rows="any")
    assert found == ([], text)


@pytest.mark.parametrize("ending", ["csv", "json"])
@pytest.mark.parametrize("cell", ["{:05}", "{}", "{}.0", "{:07}", "{:05}.npy", "ill cases/{:05}.npy"])
def test_under_aliases_a_copied_key_reaches_the_evaluator_as_its_labels_have_it(tmp_path, cell, ending):
    def files(labels):
        numbers = {int(name[1:]) + 1000 * (name[0] == "p"): y for name, y in labels.items()}
        rows = [{"id": cell.format(number), "age": "5", "label": y} for number, y in numbers.items()]
        return signals({f"{n:05}": y for n, y in numbers.items()}) | {
            f"all.{ending}": data_folders.table(ending, rows)
        }

    lists = 'columns = ["id", "age"]\nfields = ["id", "age"]\nrename = true'
    made = loaded(tmp_path, files, f'records = "*.npy"\ninputs = [".npy", "all.{ending}"]\n{lists}')
    names, alias = made.hidden[:5], made.manifest.shown(hidden=True).alias
    outputs = Outputs(RunSection(command="x", output=f"all.{ending}"), tmp_path, made.manifest)
    outputs.take(put(tmp_path / "wrote", made.inputs(names)), {alias(n): n for n in names}, Origin.ENTRY)
    given = data_folders.rows_of(outputs.write(tmp_path / "given", names) / f"all.{ending}")
    assert [row["id"] for row in given] == [cell.format(int(name)) for name in names]


def test_under_aliases_a_true_name_is_no_records(tmp_path):
    manifest = Manifest({"hidden": Tree("", ["cat1"], spelled={"id": {"cat1": "cat1.png"}})}, keys=["id"])
    outputs = Outputs(RunSection(command="x", output="all.csv"), tmp_path, manifest)
    outputs.take(
        put(tmp_path / "wrote", {"all.csv": "id,p\ncat1,1\ncat1.png,1\n"}), {"r9": "cat1"}, Origin.ENTRY
    )
    assert outputs.missing(["cat1"]) == ["cat1"]


@pytest.mark.parametrize(
    "text", ["id,p\na1,1\nb2.npy,1\n", '{"found": [{"id": "a1"}]}', '[{"id": 1}]', '[["a1", 1]]']
)
def test_where_no_row_means_no_finding_a_row_of_no_record_is_invalid(tmp_path, text):
    with pytest.raises(InvalidOutput, match="must name one of the records"):
        table(tmp_path, text, rows="any", key="id")


@pytest.mark.parametrize("text", ["", '""\n', "\n"])
def test_a_blank_file_has_no_findings_and_leaves_the_header_to_the_next(tmp_path, text):
    outputs = Outputs(RunSection(command="x", output="all.csv", rows="any"), tmp_path, Manifest())
    for name, written in {"a1": text, "b2": "id,p\nb2,1\n"}.items():
        outputs.take(put(tmp_path / name, {"all.csv": written}), {name: name}, Origin.ENTRY)
    assert outputs.missing(NAMES) == ["c3"]
    assert (outputs.write(tmp_path / "given", NAMES) / "all.csv").read_text() == "id,p\nb2,1\n"


def test_json_that_grows_past_the_limit_when_it_is_stored_is_still_read(tmp_path, monkeypatch):
    monkeypatch.setattr("snoozeboard_core.data.output_table.LARGEST_JSON", 100)
    first, stored = '{"a1": "x"}', json.dumps({"b2": "é" * 30})
    assert len(stored) > 100
    missing, given = table(tmp_path, first, stored, later=Origin.STORE)
    assert (missing, json.loads(given)) == (["c3"], {"a1": "x", "b2": "é" * 30})

"""What reaches the evaluator of what an entry wrote."""

import pytest
from snoozeboard_core.tasks.program.outputs import Outputs

from snoozeboard_core.challenge_file.program import RunSection
from snoozeboard_scoring.errors import InvalidOutput
from tests.programs import put

NAMES = ["a1", "b2", "c3"]


def taken(tmp_path, output, *written, keys=(), names=NAMES, **more):
    outputs = Outputs(RunSection(command="x", output=output, **more), tmp_path / "kept", keys=keys)
    for number, contents in enumerate(written):
        outputs.take(put(tmp_path / str(number), contents), outputs.missing(names))
    folder = outputs.write(tmp_path / "given", names)
    given = {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()}
    return outputs.missing(names), given


def test_a_record_needs_each_of_its_files_and_other_files_are_dropped(tmp_path):
    written = {"a1/a1.hea": "h", "a1/a1.dat": "d", "b2/b2.hea": "h", "a0.hea": "extra", "c3": "a file"}
    found = taken(tmp_path, ["{record}/{record}.hea", "{record}/{record}.dat"], written)
    assert found == (["b2", "c3"], {"a1/a1.hea": "h", "a1/a1.dat": "d"})


@pytest.mark.parametrize(
    ("text", "missing", "given"),
    [
        ("id,p\n", NAMES, ""),
        ("id,p\r\nb2,1\r\nzz,1\r\na1,0", ["c3"], "id,p\na1,0\nb2,1\n"),
        ("b2 1\nb2 2\n", ["a1", "c3"], "b2 1\nb2 2\n"),
        (',p,id\n0,1, "c3"\n1,1,b2-x\n2,1,a1.wav\n', ["a1", "b2"], ",p,id\n0,1,c3\n"),
        ('id,note\na1,"x\nb2,y"\n', ["b2", "c3"], 'id,note\na1,"x\nb2,y"\n'),
        ('{"c3": [1], "b2-x": 0}', ["a1", "b2"], '{"c3": [1]}\n'),
    ],
)
def test_one_file_must_have_a_row_for_each_record(tmp_path, text, missing, given):
    found = taken(tmp_path, "all.csv", {"all.csv": text})
    assert found[0] == missing
    assert not given or found[1] == {"all.csv": given}


def test_the_fallbacks_rows_go_under_the_entrys_headings_in_the_records_order(tmp_path):
    found = taken(tmp_path, "all.csv", {"all.csv": "p;id\n1;b2\n"}, {"all.csv": "id,p\nc3,0\na1,0\n"})
    assert found == ([], {"all.csv": "p;id\n0;a1\n1;b2\n0;c3\n"})


@pytest.mark.parametrize(
    ("own", "joined"),
    [
        ("id,guess\nb2,1\n", "id,guess\na1,0\nb2,1\nc3,0\n"),
        ("p,x,id\n1,7,b2\n", "p,id\n0,a1\n1,b2\n0,c3\n"),
        ("b2 1\n", "a1 0\nb2 1\nc3 0\n"),
    ],
)
def test_the_fallbacks_values_are_kept_under_other_headings_or_none(tmp_path, own, joined):
    assert taken(tmp_path, "all.csv", {"all.csv": own}, {"all.csv": "id,p\nc3,0\na1,0\n"})[1] == {
        "all.csv": joined
    }


@pytest.mark.parametrize("own", ["id,other,guess\nb2,1,1\n", "b2,1,1\n", '{"b2": 1}'])
def test_the_fallback_is_never_padded_with_blanks(tmp_path, own):
    with pytest.raises(InvalidOutput, match="for some records"):
        taken(tmp_path, "all.csv", {"all.csv": own}, {"all.csv": "id,p\nc3,0\na1,0\n"})


def test_a_cell_of_many_lines_stays_in_its_row(tmp_path):
    text = "id,p,note\na1," + "1" * 100_000 + ',"' + "\n" * 100_000 + '"\n'
    assert taken(tmp_path, "all.csv", {"all.csv": text})[0] == ["b2", "c3"]


def test_a_decoy_column_does_not_cover_a_record(tmp_path):
    written = {"all.csv": "decoy,id,p\na1,a1,1\nb2,none,1\nc3,none,1\n"}
    assert taken(tmp_path, "all.csv", written, keys=["id"])[0] == ["b2", "c3"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,p\na1,1\n", 'no column "id"'),
        ("id,id\na1,b2\n", "two columns"),
        ('id,p\na1,"1\n', "quote that is not closed"),
        ("id\n" + "," * 2**21, "over a million characters"),
        ('{"a1":' + "[" * 100_000, "not valid JSON"),
    ],
    ids=range(5),
)
def test_a_table_that_cannot_be_read_is_an_invalid_output(tmp_path, text, cause):
    with pytest.raises(InvalidOutput, match=cause):
        taken(tmp_path, "all.csv", {"all.csv": text}, key="id")

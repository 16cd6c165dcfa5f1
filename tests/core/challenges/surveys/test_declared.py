"""What `challenge load` says of a `program` challenge, and what it refuses."""

import os
import shutil

import pytest

from snoozeboard_core.challenges import loading, reader
from snoozeboard_core.data import indexing
from snoozeboard_core.errors import Problems
from tests.conftest import ROOT
from tests.support import programs
from tests.support.programs import put
from tests.support.world import ok


def problems(folder, *changes):
    with pytest.raises(Problems) as raised:
        reader.survey(programs.write(folder, *changes))
    return "\n".join(raised.value.problems)


def test_loading_says_what_entries_will_and_will_not_see_before_it_changes_anything(world):
    path = programs.write(world.folder / "program", ("[data]", '[data]\nshared = ["answers.bin"]'))
    put(path.with_name("hidden"), {"answers.bin": "2 4 6"})
    told = []
    loaded = loading.load(
        world.installation,
        path,
        on_report=lambda lines: told.append((lines, ok(world.organiser.get("/challenges")))),
    )
    assert told == [(list(loaded.report), [])]
    assert loaded.report == (
        "Of the hidden records, entries will see:",
        "  NAME.bin (8 files, such as hid1.bin): the whole file, with any metadata in it",
        "  NAME.txt (8 files, such as hid1.txt): Value",
        "They will not see:",
        "  in NAME.txt: Label",
        "  NAME.ann (8 files, such as hid1.ann)",
        "  answers.bin",
        "The evaluator gets all of answers.bin, for every set.",
    )
    assert (loaded.hidden, loaded.provisional, loaded.dry_run, loaded.warnings) == (8, 4, 2, ())


def test_a_challenge_that_hides_nothing_is_refused(tmp_path):
    put(programs.write(tmp_path).with_name("hidden"), {"LICENSE.txt": "free", "RECORDS": "hid1\n"})
    everything = (
        'inputs = [".txt", ".bin"]\nfields = ["Value"]\nbinary = [".bin"]',
        'inputs = ["*"]\nbinary = ["*"]',
    )
    assert "nothing is hidden" in problems(tmp_path, everything)
    shutil.copytree(tmp_path / "hidden", tmp_path / "copy")
    assert "nothing is hidden" in problems(tmp_path, everything, ("[data]", '[data]\nshown = "copy"'))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (('"{record}.txt"', '"all.parquet"'), "must be delimited text or JSON"),
        (("[data]", "[data]\nlines = ['(']"), "data.lines: '(' is not a regular expression"),
        (("[data]", "[data]\ntables = ['a.csv']"), "needs the column that names the records"),
        (('records = "*.txt"', ""), "data.records: is missing"),
        (('"*.txt"', '"*.edf"'), "finds no record"),
        (('"*.txt"', '"all.csv:id"'), "has no table all.csv"),
        (('[".txt", ".bin"]', '[".wav"]'), "would see nothing of these records"),
        (("run.sh {model} {data}", "run.sh {model} {data} {labels}"), "run.command: has no {labels}"),
        (("{data} {outputs}", "{data} {output}"), "run.command: must use {outputs}"),
        (('"{record}.txt"', '"../{record}.txt"'), "must be a file inside the outputs"),
        (('name = "bias"', 'name = "rank"'), 'metrics[3].name: "rank" is a reserved name'),
        (('name = "bias"', 'name = "hits"'), 'two are named "hits"'),
        (('name = "bias"', 'name = "b"\npattern = "("'), "is not a regular expression"),
        (("decimals = 4", 'metrics = ["auprc"]'), "this task has only score, error, hits, bias"),
        (("[train]\n", "[train]\nmemroy = 1\n"), 'train.memroy: unknown key. Did you mean "memory"?'),
        (('folder = "evaluator"', 'folder = "."'), "data.hidden and evaluate.folder overlap"),
        (('public = "public"', 'public = "."'), "data.public and data.hidden overlap"),
        (('folder = "evaluator"', 'folder = "absent"'), "absent is not a folder"),
        (('task = "program"', ""), 'data.records: is only for task = "program"'),
        (('["hid1", "hid2", "hid3", "hid4"]', '1.0\nfinal = "rest"'), "no hidden record is left"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, change, cause):
    if "public" in change[1]:
        put(tmp_path, {"top.txt": ""})
    assert cause in problems(tmp_path, change)


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("name", ["hidden/hid1_more.bin", "public/pub1_more.bin"])
def test_an_input_that_is_a_link_to_labels_is_refused(tmp_path, link, name):
    programs.write(tmp_path)
    link(tmp_path / "hidden/hid1.ann", tmp_path / name)
    assert f"{name} is a link to" in problems(tmp_path)


@pytest.mark.parametrize(
    ("name", "copy"), [("hid3.bin", "sample"), ("hid3.txt", "hid3.txt"), ("all.npy", "all.npy")]
)
def test_a_baseline_that_holds_a_hidden_file_is_refused(tmp_path, name, copy):
    put(programs.write(tmp_path).with_name("hidden"), {"all.npy": "2 4"})
    shutil.copy(tmp_path / "hidden" / name, tmp_path / "baseline" / copy)
    shared = ("[data]", '[data]\nshared = ["all.npy"]')
    assert f"{copy} is a copy of the hidden {name}" in problems(tmp_path, shared)


@pytest.mark.parametrize("name", ["hid2.txt.bak", "HID3.bin", "pub1/hid2.txt"])
def test_a_public_file_that_is_named_after_a_hidden_record_is_refused(tmp_path, name):
    put(programs.write(tmp_path).with_name("public"), {name: "Label: 4"})
    shared = ("[data]", f'[data]\nshared = ["{name}"]' if "/" not in name else "[data]")
    assert "is named after a hidden record" in problems(tmp_path, shared)


def test_the_report_lists_every_kind_of_file_and_every_column_that_entries_see(tmp_path):
    table = ",".join([*(f"c{number}" for number in range(70)), "Label"])
    for name in programs.HIDDEN:
        put(
            programs.write(tmp_path).with_name("hidden"), {f"{name}_b.bin": bytes(9), f"{name}_12.csv": table}
        )
    path = programs.write(tmp_path, ('".txt", ".bin"]', '".txt", ".bin", ".csv"]\ncolumns = ["*"]'))
    report = "\n".join(reader.survey(path)[1].report)
    assert [each for each in ("NAME_b.bin (8", "NAME_#.csv (8", "c69, Label\n") if each not in report] == []


def test_a_table_whose_header_is_missing_in_one_record_is_refused(tmp_path):
    programs.write(tmp_path)
    put(
        tmp_path / "hidden",
        {f"{name}.csv": "HR,Label\n1,2\n" for name in programs.HIDDEN} | {"hid5.csv": "1,2\n"},
    )
    change = ('".txt", ".bin"]', '".txt", ".csv"]\ncolumns = ["HR"]')
    assert "hid5.csv has none of data.columns in its header" in problems(tmp_path, change)


def test_loading_again_reads_only_what_has_changed(world, monkeypatch):
    path, opened = programs.write(world.folder / "program"), []

    def spy(name, *args, **options):
        opened.append(os.path.basename(name))
        return open(name, *args, **options)

    def files_read():
        opened.clear()
        loading.load(world.installation, path)
        return set(opened)

    monkeypatch.setattr(indexing, "open", spy, raising=False)
    assert files_read() == {each.name for each in path.parent.glob("[ph]*/*")}
    assert files_read() == set()
    changed = path.parent / "hidden/hid2.txt"
    before = changed.stat()
    changed.write_text("Value: 2\nLabel: 5\n")
    os.utime(changed, ns=(before.st_atime_ns, before.st_mtime_ns))
    # The values of small text files are read again, but not the signals.
    assert files_read() == {each.name for each in path.parent.glob("[ph]*/*.txt")}


@pytest.mark.parametrize("name", ["sepsis-2019", "murmur-2022", "sleep-2026"])
def test_the_example_files_give_entrants_only_the_ranked_metrics(name):
    file = reader.read_file(ROOT / f"examples/challenges/{name}.toml")
    assert (file.feedback.decimals, file.feedback.metrics) == (
        3,
        [each.name for each in file.plan.scorer.rankings],
    )

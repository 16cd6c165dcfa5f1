"""Loading a challenge, changing it in mid-season, and data that is not what was loaded."""

import hashlib
import json
import shutil

import numpy as np
import pytest

from snoozeboard_core.challenges import reader
from snoozeboard_core.errors import Problems
from snoozeboard_core.storage import challenges
from tests.conftest import ROOT
from tests.support import tiny
from tests.support.labelled_records import write_record
from tests.support.world import ok

GOOD = tiny.outputs(0.3)


@pytest.fixture
def data(world, tiny_data):
    world.data = shutil.copytree(tiny_data, world.folder / "data")
    return world.data


def relabel(data, name, labels):
    write_record(data / "spare", name, labels=labels)
    (data / "spare" / f"{name}-arousal.mat").replace(data / "hidden" / f"{name}-arousal.mat")


def problems(world, *arguments, **options):
    with pytest.raises(Problems) as raised:
        world.load(*arguments, **options)
    return raised.value.problems


def with_provisional(data, setting):
    return tiny.challenge_text(data).replace(json.dumps(tiny.PROVISIONAL), setting)


def provisional_names(world):
    with world.installation.read() as db:
        records = challenges.records(db, challenges.get(db, "tiny"))
    return [name for name, record in records.items() if record.provisional]


def test_every_problem_is_listed_at_once_and_nothing_is_loaded(world, data):
    (data / "public/pub1.mat").unlink()
    (data / "hidden/hid3.mat").write_bytes(bytes(100))
    relabel(data, "hid4", np.zeros(900))
    for name in tiny.PROVISIONAL:
        relabel(data, name, np.zeros(tiny.SAMPLES))
    phase = '[[phases]]\nname = "one"\nopens = 2018-01-01T00:00:00Z\ncloses = 2018-09-01T12:00:00\n'
    text = tiny.challenge_text(data, more=f"{phase}entries_per_teem = 2")
    found = problems(world, text=text.replace("dry_run = 1", 'inputs = [".hea", ".mat", "-arousal.mat"]'))
    expected = [
        "phases[1].closes: has no time zone",
        'phases[1].entries_per_teem: unknown key. Did you mean "entries_per_team"?',
        '"-arousal.mat" is a label file',
        "pub1.mat is missing",
        "hid3.mat is truncated: it has 100 bytes",
        "labels 900 samples, but the header has 1,000",
        "the subset has no target",
    ]
    assert len(found) == len(expected)
    assert [part for part, problem in zip(expected, found, strict=True) if part not in problem] == []
    assert ok(world.stranger.get("/challenges")) == []


def test_an_input_that_is_a_link_to_the_labels_is_refused(world, data):
    for header in data.glob("*/*.hea"):
        header.with_suffix(".extra").symlink_to(f"{header.stem}-arousal.mat")
    text = tiny.challenge_text(data).replace("dry_run = 1", 'inputs = [".extra"]')
    assert all("a link to the record's labels" in problem for problem in problems(world, text=text))


def test_a_record_in_both_splits_is_refused(world, data):
    for file in data.glob("hidden/hid3*"):
        shutil.copy(file, data / "public")
    assert problems(world) == ["data: these records are both public and hidden: hid3."]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, tiny_data, encoding):
    text = tiny.challenge_text(tiny_data, top='description = """Zoë\nand more"""')
    (tmp_path / "plain.toml").write_text(text, encoding="utf-8")
    (tmp_path / "saved.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert reader.read_file(tmp_path / "saved.toml") == reader.read_file(tmp_path / "plain.toml")


@pytest.mark.parametrize("encoding", ["gbk", "utf-16-le"])
def test_a_file_whose_encoding_is_unknown_is_refused(tmp_path, encoding):
    (tmp_path / "saved.toml").write_text('title = "你好"', encoding=encoding)
    with pytest.raises(Problems, match="Save the file as UTF-8"):
        reader.read_file(tmp_path / "saved.toml")


def test_the_example_for_2018_has_its_rules():
    file = reader.read_file(ROOT / "examples/challenges/sleep-2018.toml")
    assert [phase.entries_per_team for phase in file.phases] == [1, 2]
    assert (file.scoring.decimals, file.record_limits.cpu_seconds) == (2, pytest.approx(12_600))


def test_a_fraction_draws_the_same_subset_everywhere(world, data):
    for seed in range(4):
        world.load(text=with_provisional(data, f"0.5\nseed = {seed}"))
        drawn = sorted(tiny.HIDDEN, key=lambda name: hashlib.sha256(f"{seed}:{name}".encode()).digest())
        assert provisional_names(world) == sorted(drawn[:2])


def test_once_there_are_entries_the_hidden_set_stays_fixed(world, data):
    world.load()
    world.team("Owls").submit(tiny.entry(GOOD))
    assert "subset has changed" in problems(world, text=with_provisional(data, '["hid3"]'))[0]
    signals = data / "hidden/hid4.mat"
    signals.write_bytes(signals.read_bytes()[:-2] + b"\x01\x02")
    write_record(data / "hidden", "hid5", labels=np.zeros(100))
    added, changed = problems(world)
    assert "added or removed (hid5)" in added
    assert "input files have changed (hid4)" in changed
    assert provisional_names(world) == tiny.PROVISIONAL


@pytest.mark.slow
def test_a_worker_refuses_data_that_differs_and_goes_on_once_it_is_restored(world, data):
    world.load()
    owls, signals = world.team("Owls"), data / "hidden/hid2.mat"
    original = signals.read_bytes()
    signals.write_bytes(original[:-2] + b"\x01\x02")
    entry = owls.submit(tiny.entry(GOOD))
    world.work()
    assert (owls.entry(entry)["status"], owls.entry(entry)["provisional"]) == ("failed", None)
    (run,) = ok(world.organiser.get("/queue"))["runs"]
    assert "hid2.mat differs from the file that was loaded" in run["fault"]

    signals.write_bytes(original)
    ok(world.organiser.post(f"/runs/{run['id']}/retry"))
    world.work()
    score = owls.entry(entry)["provisional"]["score"]
    assert score == pytest.approx(tiny.expected(GOOD, tiny.PROVISIONAL), abs=1e-12)


def corrected(name):
    return np.roll(tiny.labels_of(name), 120) if name in ("hid1", "hid4") else tiny.labels_of(name)


@pytest.mark.slow
def test_new_labels_rescore_from_stored_outputs_and_earlier_scores_stay(each_world, tiny_data):
    world = each_world
    world.data = shutil.copytree(tiny_data, world.folder / "data")
    world.load()
    owls = world.team("Owls")
    entry = owls.submit(tiny.entry(GOOD))
    world.work()
    world.finish()
    for name in tiny.HIDDEN:
        relabel(world.data, name, corrected(name))
    assert world.load().rescoring == 2
    assert (world.stranger.board()["rescoring"], world.stranger.board()["complete"]) == (True, False)
    assert [claim.step for claim in world.work()] == ["score", "score"]

    history = ok(owls.get(f"/entries/{entry}/scores"))
    expected = [
        tiny.expected(GOOD, names, labels)
        for labels in (tiny.labels_of, corrected)
        for names in (tiny.PROVISIONAL, tiny.HIDDEN)
    ]
    assert [each["figures"]["score"] for each in history] == pytest.approx(expected, abs=1e-12)
    assert [each["current"] for each in history] == [False, False, True, True]
    assert world.stranger.board("final")["rows"][0]["score"] == history[-1]["figures"]["score"]
    assert world.load().rescoring == 0


def test_labels_that_change_under_a_running_entry_are_the_ones_it_is_scored_on(world, data):
    world.load()
    owls = world.team("Owls")
    entry = owls.submit(tiny.entry(GOOD))
    assert world.work(2)[-1].record == "hid1"
    relabel(data, "hid1", corrected("hid1"))
    world.load()
    world.work()
    score = owls.entry(entry)["provisional"]["score"]
    assert score == pytest.approx(tiny.expected(GOOD, tiny.PROVISIONAL, corrected), abs=1e-12)


@pytest.mark.slow
def test_a_damaged_stored_output_stalls_rescoring_and_changes_no_score(world, data):
    world.load()
    world.team("Owls").submit(tiny.entry(GOOD))
    world.work()
    before, store = world.stranger.board()["rows"], world.installation.store
    keys = {each.key.rpartition("-")[2]: each.key for each in store.list("outputs")}
    store.write(keys["hid1"], store.read(keys["hid2"]))
    relabel(data, "hid1", corrected("hid1"))
    world.load()
    world.work()
    assert "is damaged" in ok(world.organiser.get("/queue"))["runs"][0]["fault"]
    assert world.stranger.board()["rows"] == before


def test_the_floor_of_the_paper_is_an_option_and_rescoring_follows_it(world):
    rules, values = "[rules]\nallow_vectors = true\n", {name: each * 0.01 for name, each in GOOD.items()}
    world.load(rules)
    owls = world.team("Owls")
    files = {f"{name}.vec": "".join(f"{value:.5f}\n" for value in each) for name, each in values.items()}
    entry = owls.submit(tiny.zipped(files))
    for scoring, shift in (("", 50), ('[scoring]\nbinning = "floor"', 0)):
        world.load(rules + scoring)
        world.work()
        binned = {name: (np.round(each * 1e5) + shift) // 100 for name, each in values.items()}
        score = owls.entry(entry)["provisional"]["score"]
        assert score == pytest.approx(tiny.expected(binned, tiny.PROVISIONAL), abs=1e-12)


def test_a_final_set_of_the_rest_is_scored_alone_and_needs_a_target(world, tmp_path):
    text = tiny.challenge_text(world.data).replace("[data]\n", '[data]\nfinal = "rest"\n')
    world.load(text=text)
    owls, outputs = world.team("Owls"), tiny.outputs(0.3)
    owls.submit(tiny.entry(outputs))
    world.work()
    world.finish()
    assert owls.entry(1)["final"]["score"] == pytest.approx(tiny.expected(outputs, tiny.HIDDEN[2:]))
    data = shutil.copytree(world.data, tmp_path / "data")
    for name in tiny.HIDDEN[2:]:
        tiny.write_record(data / "hidden", name, labels=0 * tiny.labels_of(name))
    with pytest.raises(Problems, match="the remaining records have no target"):
        world.load(text=text.replace(str(world.data), str(data)))

"""Reruns and authors' vectors. tests/end_to_end/test_demo.py has the three verdicts through Docker."""

import csv
import io

import numpy as np
import pytest

from tests.support import tiny
from tests.support.world import ok, refusal

GOOD, OTHER = tiny.outputs(0.3), tiny.outputs(0.3, seed=1)


@pytest.fixture
def owls(world):
    world.load()
    return world.team("Owls")


def rerun(world, entry, **order):
    assert ok(world.organiser.post(f"/entries/{entry}/reruns", json=order))["verdict"] == "pending"
    world.work()
    return verdict(world, entry)


def verdict(world, entry):
    return ok(world.organiser.get(f"/entries/{entry}/reproducibility"))


def changing(world, person, later, files=None):
    """A scored entry that runs the command `later` from now on. The local sandbox lets it see the switch."""
    switch = world.folder / "switch"
    entry = person.submit(tiny.entry(GOOD, before=f'if [ -e "{switch}" ]; then {later}; fi', files=files))
    world.work()
    switch.touch()
    return entry


def pooled(values, names=tiny.PROVISIONAL):
    return np.concatenate([values[name] for name in names])


def test_rerunning_every_entry_changes_no_count_quota_or_board(each_world):
    world = each_world
    world.load(
        '[[phases]]\nname = "a"\nentries_per_team = 2\n'
        "opens = 2018-01-01T00:00:00Z\ncloses = 2999-01-01T00:00:00Z"
    )
    owls = world.team("Owls")
    entry = owls.submit(tiny.entry(GOOD))
    world.work()
    routes = ("/challenges/tiny", "/challenges/tiny/entries", "/challenges/tiny/leaderboard")
    before = [ok(owls.get(route)) for route in routes]
    assert verdict(world, entry)["verdict"] == "unchecked"
    found = rerun(world, entry)
    assert found["verdict"] == "deterministic"
    keys = ("records", "differing_records", "largest_difference", "r", "delta_auprc")
    assert [found["reruns"][0][key] for key in keys] == [2, [], 0, pytest.approx(1), 0]
    assert [ok(owls.get(route)) for route in routes] == before


def test_a_rerun_reports_which_records_differ_and_by_how_much(world, owls):
    files = tiny.vectors({"hid2": OTHER["hid2"]}, "other/{}.txt")
    entry = changing(world, owls, "cp other/* ready", files)
    (found,) = rerun(world, entry)["reruns"]
    again = GOOD | {"hid2": OTHER["hid2"]}
    assert (found["verdict"], found["differing_records"]) == ("nondeterministic", ["hid2"])
    assert found["largest_difference"] == pytest.approx(np.abs(pooled(GOOD) - pooled(again)).max())
    assert found["r"] == pytest.approx(np.corrcoef(pooled(GOOD), pooled(again))[0, 1])
    change = tiny.expected(again, tiny.PROVISIONAL) - tiny.expected(GOOD, tiny.PROVISIONAL)
    assert found["delta_auprc"] == pytest.approx(change, abs=1e-12)


@pytest.mark.slow
def test_a_difference_too_small_to_change_a_bin_is_a_difference_that_no_later_rerun_undoes(world, owls):
    entry = changing(world, owls, "sed -i '1s/$/001/' ready/hid1.txt")
    (found,) = rerun(world, entry)["reruns"]
    assert (found["differing_records"], found["delta_auprc"]) == (["hid1"], 0)
    assert found["largest_difference"] == pytest.approx(1e-6, rel=0.1)
    (world.folder / "switch").unlink()
    later = rerun(world, entry)
    assert (later["verdict"], later["reruns"][-1]["verdict"]) == ("nondeterministic", "deterministic")


def test_a_record_that_fails_in_only_one_run_differs_even_from_true_zeros(world, owls):
    switch = world.folder / "switch"
    zeros = {name: np.zeros(tiny.SAMPLES) for name in GOOD}
    entry = owls.submit(tiny.entry(zeros, before=f'[ $1 = hid1 ] || [ -e "{switch}" ] && exit 1'))
    world.work()
    switch.touch()
    assert rerun(world, entry)["reruns"][0]["differing_records"] == ["hid2"]


@pytest.mark.slow
def test_only_a_fresh_rerun_sees_randomness_in_the_preparation(world, owls):
    setup = "echo 0.$RANDOM$RANDOM$RANDOM > drawn"
    entry = owls.submit(tiny.zipped({"setup.sh": setup, "next.sh": 'cp drawn "$1.vec"'}))
    world.work()
    assert rerun(world, entry, sample=1)["verdict"] == "deterministic"
    assert rerun(world, entry, sample=1, fresh=True)["verdict"] == "nondeterministic"


@pytest.mark.slow
def test_final_entries_can_be_rerun_by_themselves_on_a_seeded_sample(world):
    world.load("[rules]\nrerun_finals = 3")
    entry = world.team("Owls").submit(tiny.entry(GOOD))
    world.finish()
    assert verdict(world, entry)["verdict"] == "deterministic"
    rerun(world, entry, sample=3, seed=0)
    runs = [run for run in ok(world.organiser.get(f"/entries/{entry}/runs")) if run["kind"] == "rerun"]
    first, second = ([record["record"] for record in run["records"]] for run in runs)
    assert first == second
    assert len(first) == 3


def test_a_dry_run_warns_when_a_repeated_record_differs(world, owls):
    steady = owls.submit(tiny.entry(GOOD), dry_run=True)
    unseeded = owls.submit(
        tiny.zipped({"next.sh": "yes 0.$RANDOM$RANDOM | head -1000 > $1.vec"}), dry_run=True
    )
    world.work()
    assert owls.entry(steady)["warnings"] == []
    assert owls.entry(unseeded)["status"] == "passed"
    assert "Seed every random generator" in owls.entry(unseeded)["warnings"][0]
    assert "Only a scored entry" in refusal(world.organiser.post(f"/entries/{steady}/reruns"), 409)


@pytest.mark.slow
def test_the_organisers_table_compares_each_finalist_with_its_authors_vectors(world):
    world.load()
    flat = {name: np.full(tiny.SAMPLES, 0.5) for name in GOOD}
    close = {name: np.round(0.98 * GOOD[name] + 0.02 * OTHER[name], 3) for name in GOOD}
    cases = {"Close": (GOOD, close), "Far": (GOOD, OTHER), "Flat": (GOOD, flat), "Flat both": (flat, flat)}
    for team, (code, authors) in cases.items():
        world.team(team).submit(tiny.entry(code, files=tiny.vectors(authors, "annotations/{}.vec")))
    world.finish()
    table = ok(world.organiser.get("/challenges/tiny/reproducibility"))
    assert [row["authors"]["differs"] for row in table] == [False, True, True, False]
    assert [row["authors"]["r"] for row in table[2:]] == [None, None]
    for row, authors in zip(table, (close, OTHER), strict=False):
        r = np.corrcoef(pooled(GOOD, tiny.HIDDEN), pooled(authors, tiny.HIDDEN))[0, 1]
        change = tiny.expected(authors, tiny.HIDDEN) - tiny.expected(GOOD, tiny.HIDDEN)
        assert (row["authors"]["r"], row["authors"]["delta_auprc"]) == pytest.approx((r, change))
    text = world.organiser.get("/challenges/tiny/reproducibility?format=csv").content.decode("utf-8-sig")
    far = list(csv.DictReader(io.StringIO(text)))[1]
    assert (far["team"], float(far["r"]), far["differs"]) == ("Far", table[1]["authors"]["r"], "true")


def test_authors_vectors_never_pass_as_output(world, owls):
    entry = owls.submit(
        tiny.zipped(
            {
                "next.sh": "cp vectors/* . || true",
                **tiny.vectors(GOOD),
                **tiny.vectors(GOOD, "vectors/{}.vec"),
            }
        )
    )
    world.work()
    assert "no_output" in owls.entry(entry)["error"]


def test_the_score_of_authors_vectors_waits_for_publication(world, owls):
    entry = owls.submit(tiny.entry(GOOD, files=tiny.vectors(OTHER) | {"hid1.vec": "nan\n"}))
    world.work()
    assert "hid1.vec, line 1" in verdict(world, entry)["authors"]["unreadable"][0]
    refusal(owls.get(f"/entries/{entry}/reproducibility"), 403)
    world.finish()
    shown = owls.get(f"/entries/{entry}/reproducibility")
    assert ok(shown)["authors"]["differs"]
    assert not [name for name in tiny.HIDDEN if name in shown.text]

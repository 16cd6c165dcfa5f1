"""The ladder shows a new score only for a significant gain."""

import re

import pytest
from sqlalchemy import select

from benchmarks.ladder import POLICIES, climb
from snoozeboard_core.challenges import loading
from snoozeboard_core.tables import Score
from tests.support import record_files, scenes, tiny
from tests.support.boards import all_that_a_team_sees, correct, rule, scored
from tests.support.world import ok

LADDER = "[feedback]\nladder = true\n[rules]\nopen_source = true"
MINUTES = "apnea-minutes"


def apnea_in(minutes):
    """Right about all but the first record, in whose first hour it finds so many minutes of apnea."""
    return scenes.minutes("N").replace(b"N" * minutes, b"A" * minutes, 1)


def on_the_ladder(world, *minutes):
    scenes.load_answer_challenge(world, MINUTES, more="[feedback]\nladder = true")
    owls = world.team("Owls")
    return owls, *(owls.submit(apnea_in(each), slug=MINUTES) for each in minutes)


@pytest.mark.slow
def test_the_ladder_moves_a_teams_score_only_for_a_significant_gain(world):
    world.load(LADDER)
    owls = world.team("Owls")
    base = tiny.outputs(0.2)
    lucky = base | {"hid1": tiny.outputs(0.23)["hid1"]}  # better, but on one record of the two
    assert tiny.expected(lucky, tiny.PROVISIONAL) > tiny.expected(base, tiny.PROVISIONAL) + 0.005
    step, held, worse = (scored(world, owls, values) for values in (base, lucky, tiny.outputs(0.1)))
    shown = round(tiny.expected(base, tiny.PROVISIONAL), 3)
    for entry_id, values in ((held, lucky), (worse, tiny.outputs(0.1))):
        found = owls.entry(entry_id)["provisional"]
        assert (found["score"], found["held_at"], found["interval"], "auprc" in found) == (
            shown,
            step,
            None,
            False,
        )
        own, seen = tiny.expected(values, tiny.PROVISIONAL), all_that_a_team_sees(world, owls, entry_id)
        assert [path for path, text in seen.items() if re.search(rf"(?<!\d){own:.3f}(?!\d)", text)] == []
        assert f"score of entry {step}, which" in seen["mail"]
        assert world.organiser.entry(entry_id)["provisional"]["score"] == pytest.approx(own)
    assert [(row["entry_id"], row["score"]) for row in owls.board()["rows"]] == [(step, shown)]

    better = scored(world, owls, tiny.outputs(0.4))
    assert owls.entry(better)["provisional"]["held_at"] is None
    assert [row["entry_id"] for row in owls.board()["rows"]] == [better]

    ruling = {"standing": "disqualified", "reason": "Asked."}
    for entry_id in (better, step):
        ok(world.organiser.put(f"/entries/{entry_id}/standing", json=ruling))
    assert [row["entry_id"] for row in owls.board()["rows"]] == [held]
    world.finish()
    assert owls.entry(worse)["provisional"] == world.organiser.entry(worse)["provisional"]


@pytest.mark.slow
def test_an_unofficial_step_holds_no_official_entry(world):
    world.load(LADDER)
    owls = world.team("Owls")
    unofficial = scored(world, owls, tiny.outputs(0.4), files={"LICENSE.txt": "All rights reserved."})
    official = scored(world, owls, tiny.outputs(0.2))
    assert [(row["rank"], row["entry_id"]) for row in owls.board()["rows"]] == [
        (1, official),
        (None, unofficial),
    ]
    assert owls.entry(official)["provisional"]["held_at"] is None


def test_answer_files_that_differ_in_one_minute_read_no_label_off_the_ladder(world):
    scenes.load_answer_challenge(world, MINUTES, more="[feedback]\nladder = true")
    owls, normal = world.team("Owls"), scenes.minutes("N")
    scores = [owls.entry(owls.submit(normal, slug=MINUTES))["provisional"]["score"]]
    for minute in range(5, 15):  # the first five are apnea
        probe = normal.replace(b"hid2\n0 " + b"N" * (minute + 1), b"hid2\n0 " + b"N" * minute + b"A")
        scores.append(owls.entry(owls.submit(probe, slug=MINUTES))["provisional"]["score"])
    assert scores == [240] * 11
    better = normal.replace(b"hid1\n0 " + b"N" * 60, b"hid1\n0 " + b"A" * 60)
    assert owls.entry(owls.submit(better, slug=MINUTES))["provisional"]["score"] == 300
    (row,) = owls.board(slug=MINUTES)["rows"]
    assert (row["score"], row["interval"], row["rank_interval"]) == (300, None, None)


def test_a_team_with_no_signal_climbs_with_exact_or_rounded_feedback_and_hardly_on_the_ladder():
    gaps = {name: climb(policy, entries=100).gap for name, policy in POLICIES.items()}
    assert min(gaps["Exact"], gaps["3 decimals"]) > 0.05 > 0.025 > gaps["Ladder, 3 decimals"]


def test_a_held_entry_that_is_truly_the_best_is_final_and_is_not_marked_until_publication(world):
    scenes.load_answer_challenge(world, MINUTES, more="[feedback]\nladder = true")
    owls = world.team("Owls")
    step = owls.submit(apnea_in(0), slug=MINUTES)
    assert owls.entry(step)["is_final"]
    held = owls.submit(apnea_in(1), slug=MINUTES)
    assert [owls.entry(each)["is_final"] for each in (step, held)] == [False, False]
    assert ok(owls.get(f"/challenges/{MINUTES}"))["team"]["final_entry_id"] is None
    assert world.organiser.entry(held)["is_final"]
    world.finish(MINUTES)
    assert [(row["entry_id"], row["score"]) for row in owls.board("final", MINUTES)["rows"]] == [(held, 241)]


def test_during_a_rescoring_new_entries_are_held_and_a_disqualified_step_holds_none(world):
    scenes.load_answer_challenge(world, MINUTES, more="[feedback]\nladder = true")
    owls = world.team("Owls")
    step, held = (owls.submit(apnea_in(minutes), slug=MINUTES) for minutes in (30, 0))
    record_files.write_minutes(world.folder / "apnea", "hid2", "N" * 120)
    loading.load(world.installation, world.folder / "challenge.toml")
    new = owls.submit(apnea_in(60), slug=MINUTES)
    assert owls.entry(new)["provisional"]["held_at"] == step
    world.work()
    assert owls.entry(new)["provisional"]["score"] == 310
    assert [each["figures"]["score"] for each in ok(owls.get(f"/entries/{held}/scores"))] == [280]

    record_files.write_minutes(world.folder / "apnea", "hid2", scenes.MINUTES["hid2"])
    loading.load(world.installation, world.folder / "challenge.toml")
    for entry_id in (step, new):
        ok(
            world.organiser.put(
                f"/entries/{entry_id}/standing", json={"standing": "disqualified", "reason": "Late."}
            )
        )
    assert [(row["entry_id"], row["score"]) for row in owls.board(slug=MINUTES)["rows"]] == [(held, 250)]


def test_turning_the_ladder_on_rescores_answers_that_have_no_resamples(world):
    scenes.load_answer_challenge(world, MINUTES)
    owls = world.team("Owls")
    owls.submit(apnea_in(0), slug=MINUTES)
    with world.installation.write() as db:
        db.scalars(select(Score)).one().replicates = None
    scenes.load_answer_challenge(world, MINUTES, more="[feedback]\nladder = true")
    world.work()
    assert owls.entry(owls.submit(apnea_in(1), slug=MINUTES))["provisional"]["score"] == 240


def test_turning_the_ladder_on_during_a_rescoring_keeps_a_team_at_its_best_step(world):
    scenes.load_answer_challenge(world, MINUTES)
    owls = world.team("Owls")
    _, best = (owls.submit(apnea_in(minutes), slug=MINUTES) for minutes in (0, 60))
    record_files.write_minutes(world.folder / "apnea", "hid2", "N" * 120)
    path = world.folder / "challenge.toml"
    loading.load(world.installation, path)
    world.work(1)
    path.write_text(f"{path.read_text()}\n[feedback]\nladder = true")
    loading.load(world.installation, path)
    assert [row["entry_id"] for row in owls.board(slug=MINUTES)["rows"]] == [best]


def test_a_score_that_the_ladder_held_stays_hidden_when_a_correction_makes_its_entry_a_step(world):
    owls, _, held = on_the_ladder(world, 60, 0)
    correct(world, "hid1", "N" * 120)
    world.work()

    def history(person):
        return [each["figures"]["score"] for each in ok(person.get(f"/entries/{held}/scores"))]

    before, after = history(world.organiser)
    assert (owls.entry(held)["provisional"]["held_at"], history(owls)) == (None, [after])
    world.finish(MINUTES)
    assert history(owls)[:2] == [before, after]


def test_a_disqualified_entry_does_not_show_the_score_of_a_step_that_is_now_held(world):
    owls, first, second, third = on_the_ladder(world, 0, 60, 1)
    assert owls.entry(third)["provisional"]["held_at"] == second
    rule(world, third, "disqualified")
    correct(world, "hid1", "A" * 17 + "N" * 103)
    world.work()
    assert world.organiser.entry(second)["provisional"]["score"] == 307
    for entry in (second, third):
        shown = owls.entry(entry)["provisional"]
        assert (shown["score"], shown["held_at"]) == (333, first)
        assert [each["figures"]["score"] for each in ok(owls.get(f"/entries/{entry}/scores"))] == [333]


def test_a_new_entry_is_not_judged_by_a_step_that_a_correction_has_outdated(world):
    owls, first, *_ = on_the_ladder(world, 0, 60, 1)
    correct(world, "hid1", "N" * 120)
    world.work(2)  # both steps are rescored, and the held entry still waits
    new = owls.submit(apnea_in(30), slug=MINUTES)
    assert world.organiser.entry(new)["provisional"]["score"] == 320
    assert owls.entry(new)["provisional"]["score"] == 290
    world.work()
    assert owls.entry(new)["provisional"]["held_at"] == first


def test_a_new_entry_is_not_judged_ahead_of_a_better_one_that_waits_for_its_verdict(world):
    owls, step, _ = on_the_ladder(world, 1, 0)
    correct(world, "hid2", "N" * 120)
    best = owls.submit(apnea_in(60), slug=MINUTES)
    world.work(1)
    worse = owls.submit(apnea_in(30), slug=MINUTES)
    assert owls.entry(worse)["provisional"]["held_at"] == step
    world.work()
    assert [owls.entry(each)["provisional"]["held_at"] for each in (best, worse)] == [None, best]

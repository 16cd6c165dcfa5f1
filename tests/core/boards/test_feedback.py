"""What entrants see of a score, and what they cannot work out from it."""

import json
import re

import numpy as np
import pytest
from sqlalchemy import select

from snoozeboard_cli.client.replies import Entry
from snoozeboard_cli.demo import synthetic
from snoozeboard_cli.remote import printing
from snoozeboard_core.boards import feedback
from snoozeboard_core.challenges import load_warnings, loading, reader
from snoozeboard_core.errors import Problems
from snoozeboard_core.tables import Score
from tests.conftest import ROOT
from tests.support import scenes, tiny
from tests.support.boards import all_that_a_team_sees, scored
from tests.support.world import ok

ROUNDED = '[feedback]\ndecimals = 2\nmetrics = ["auprc", "brier"]'
LADDER = "[feedback]\nladder = true\n[rules]\nopen_source = true"
MINUTES = "apnea-minutes"


def test_a_brier_score_spells_out_labels_when_exact_and_not_when_rounded(world):
    chosen = np.arange(9) * 37 + 150
    values = {name: np.zeros(tiny.SAMPLES) for name in (*tiny.PUBLIC, *tiny.HIDDEN)}
    values["hid1"][chosen] = weights = 2.0 ** np.arange(9) / 1000
    guesses = (np.arange(512)[:, np.newaxis] >> np.arange(9)) & 1
    briers = (400 + (weights**2).sum() - 2 * guesses @ weights) / 1900  # 400 targets in 1,900 samples

    world.load()
    owls = world.team("Owls")
    entry_id = scored(world, owls, values)
    (spelt,) = guesses[np.isclose(briers, owls.entry(entry_id)["provisional"]["brier"], rtol=0, atol=1e-10)]
    assert list(spelt) == list(tiny.labels_of("hid1")[chosen])

    world.load(ROUNDED)
    assert {owls.entry(entry_id)["provisional"]["brier"]} == set(briers.round(2))  # every guess fits


@pytest.mark.slow
def test_nothing_that_a_team_sees_depends_on_the_digits_that_are_rounded_away(world):
    more = f"{ROUNDED}\n[scoring]\ndecimals = 6\nties = 'earlier'\n[rules]\nfinal_entry = 'best'"
    text = tiny.challenge_text(world.data, more=more)
    world.load(text=text.replace(json.dumps(tiny.PROVISIONAL), json.dumps(tiny.HIDDEN)))
    owls, values = world.team("Owls"), tiny.outputs(0.2)
    entry_id = scored(world, owls, values)
    for team in (owls, world.team("Larks")):
        scored(world, team, values)
    scored(world, world.team("Bats"), tiny.outputs(0.19))
    before, exact = all_that_a_team_sees(world, owls, entry_id), world.organiser.board()
    assert f"Provisional score: {tiny.expected(values, tiny.HIDDEN):.2f}\n" in before["mail"]

    with world.installation.write() as db:
        for score in db.scalars(select(Score)):  # later entries now lead, by less than is shown
            shift = round(score.score, 2) + 0.001 * score.entry_id - score.score
            score.score, score.low, score.high = score.score + shift, score.low + shift, score.high + shift
            score.replicates = (np.frombuffer(score.replicates, "<f8") + shift).tobytes()
            score.metrics = {name: round(value, 2) + 0.002 for name, value in score.metrics.items()} | {
                "auroc": 0.1
            }
            for name in ("cpu_seconds", "cpu_seconds_per_hour", "limit_share"):
                setattr(score, name, float(f"{getattr(score, name):.2g}") * 1.0001)
            score.entry.challenge.revision += 1
    assert all_that_a_team_sees(world, owls, entry_id) == before
    assert [row["entry_id"] for row in world.organiser.board()["rows"]] != [
        row["entry_id"] for row in exact["rows"]
    ]


@pytest.mark.slow
def test_feedback_is_limited_for_entrants_until_publication_and_never_for_organisers(world):
    world.load(ROUNDED)
    owls, values = world.team("Owls"), tiny.outputs(0.2)
    entry_id, exact = scored(world, owls, values), tiny.expected(values, tiny.PROVISIONAL)
    scored(world, world.team("Larks"), tiny.outputs(0.1))
    shown, board = owls.entry(entry_id)["provisional"], owls.board()
    assert (shown["score"], shown["auprc"], shown["decimals"]) == (round(exact, 2), round(exact, 2), 2)
    assert ("auroc" in shown, board["decimals"], board["rows"][0]["p_next"]) == (False, 2, None)
    assert list(board["rows"][0]["metrics"]) == ["auprc", "brier"]
    assert board == world.stranger.board()
    seen = all_that_a_team_sees(world, owls, entry_id)
    assert [path for path, text in seen.items() if "AUROC" in text or f"{exact:.3f}" in text] == []
    assert f"Provisional: {exact:.2f}," in printing.entry_text(Entry(**owls.entry(entry_id)))

    assert world.organiser.entry(entry_id)["provisional"]["score"] == pytest.approx(exact, abs=1e-12)
    assert world.organiser.board()["rows"][0]["score"] == pytest.approx(exact, abs=1e-12)
    assert world.stranger.board() == board  # the organiser's board was not cached for others
    world.finish()
    assert owls.entry(entry_id)["provisional"] == world.organiser.entry(entry_id)["provisional"]
    assert world.stranger.board() == world.organiser.board()


@pytest.mark.parametrize(
    ("names", "shown"), [(["hid3"], False), (["hid1", "hid3"], False), (tiny.HIDDEN, True)]
)
@pytest.mark.slow
def test_figures_of_the_authors_vectors_for_few_records_stay_with_organisers(world, names, shown):
    world.load()
    owls, theirs = world.team("Owls"), {name: tiny.outputs(0.2, seed=1)[name] for name in names}
    entry_id = scored(world, owls, tiny.outputs(0.3), files=tiny.vectors(theirs))
    world.finish()
    ok(world.organiser.post(f"/entries/{entry_id}/reruns", json={"sample": 1}))
    world.work()
    path, keys = f"/entries/{entry_id}/reproducibility", ("auprc", "delta_auprc", "r", "largest_difference")
    assert ok(world.organiser.get(path))["authors"]["auprc"] == pytest.approx(tiny.expected(theirs, names))
    found = ok(owls.get(path))
    assert [found["authors"][key] is not None for key in keys] == [shown] * 4
    assert [found["reruns"][0][key] for key in keys] == [None] * 4
    assert (found["authors"]["differs"], found["verdict"]) == (True, "deterministic")


def test_interval_of_two_records_that_an_earlier_version_stored_is_shown_to_organisers_only(world):
    world.load()
    owls = world.team("Owls")
    entry_id = scored(world, owls, tiny.outputs(0.2))
    assert world.organiser.entry(entry_id)["provisional"]["interval"] == [0, 1]
    with world.installation.write() as db:
        score = db.scalars(select(Score)).one()
        score.low, score.high = 0.512, 0.587
    assert world.organiser.entry(entry_id)["provisional"]["interval"] == [0.512, 0.587]
    assert (
        owls.entry(entry_id)["provisional"]["interval"]
        == world.stranger.board()["rows"][0]["interval"]
        == [0, 1]
    )


@pytest.mark.slow
def test_each_ranked_row_has_the_range_of_its_rank(world):
    world.load("[scoring]\ndecimals = 6")
    good, fair = tiny.outputs(0.25), tiny.outputs(0.2)
    teams = {
        "Sure": tiny.outputs(0.45),
        "One": fair | {"hid1": good["hid1"]},
        "Other": fair | {"hid2": good["hid2"]},
    }
    for name, values in (teams | {"Last": tiny.outputs(0)}).items():
        scored(world, world.team(name), values)
    assert [row["rank_interval"] for row in world.stranger.board()["rows"]] == [
        [1, 1],
        [2, 3],
        [2, 3],
        [4, 4],
    ]
    lines = world.stranger.get("/challenges/tiny/leaderboard?format=csv").text.splitlines()
    assert [line.split(",")[-3:-1] for line in lines[:3]] == [
        ["rank_low", "rank_high"],
        ["1", "1"],
        ["2", "3"],
    ]
    assert world.stranger.get(f"{world.address}/challenges/tiny").text.count("2\N{EN DASH}3") == 2


def test_load_warns_of_no_quota_and_of_exact_feedback_with_what_they_risk(world):
    quota, exact = world.load().warnings
    assert re.match(
        "Teams have no quota.*30 entries per hour.*work out hidden labels.*entries_per_team", quota
    )
    assert re.match(r"Feedback is exact.*reveal hidden labels.*under \[feedback\]", exact)
    assert "has 8 decimals" in world.load("[feedback]\ndecimals = 8").warnings[1]
    assert world.load(ROUNDED).warnings == world.load(LADDER).warnings == (quota,)
    one = tiny.challenge_text(world.data, more=ROUNDED).replace(json.dumps(tiny.PROVISIONAL), '["hid1"]')
    assert "the score on that record" in world.load(text=one).warnings[1]

    scenes.load_answer_challenge(world, MINUTES)
    found = loading.load(world.installation, world.folder / "challenge.toml").warnings
    assert (found[0], "reveal that hidden label" in found[1]) == (quota, True)
    scenes.load_answer_challenge(world, MINUTES, more="[feedback]\nladder = true")
    assert "can still read" in loading.load(world.installation, world.folder / "challenge.toml").warnings[1]


def test_generated_and_example_challenges_give_no_warning(world, tmp_path):
    synthetic.generate(tmp_path, public=1, hidden=3, seconds=60)
    assert loading.load(world.installation, synthetic.write_challenge(tmp_path)).warnings == ()
    examples = [reader.read_file(path) for path in (ROOT / "examples" / "challenges").glob("*.toml")]
    assert [load_warnings.about_file(file, []) for file in examples] == [[]] * 6


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('metrics = ["AUC"]', 'feedback: metrics names "AUC", but this task has only score, auprc, auroc'),
        ("decimal = 3", 'feedback.decimal: unknown key. Did you mean "decimals"?'),
        ("decimals = -1", "feedback.decimals: Input should be greater than or equal to 0"),
    ],
)
def test_a_mistake_under_feedback_is_refused_with_its_key(world, text, problem):
    with pytest.raises(Problems, match=re.escape(problem)):
        world.load(f"[feedback]\n{text}")


def test_rank_ranges_over_very_few_records_are_merged_where_they_overlap():
    ranges = [(1, 1), (3, 7), (2, 4), (5, 6), (8, 9)]
    assert feedback.rank_ranges(ranges, feedback.PUBLISHED, records=2) == [(1, 1), *[(2, 7)] * 3, (8, 9)]
    assert feedback.rank_ranges(ranges, feedback.PUBLISHED, records=4) == ranges
    assert feedback.rank_ranges(ranges, feedback.EXACT, records=2) == ranges

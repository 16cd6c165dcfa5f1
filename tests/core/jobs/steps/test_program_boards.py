"""Rankings, intervals, feedback, reruns and corrections of a `program` challenge."""

import io
import statistics
import zipfile

import httpx
import pytest
from scipy import stats

from snoozeboard_core.errors import Problems
from snoozeboard_core.jobs.steps import scoring
from snoozeboard_core.operations import cleaning
from snoozeboard_scoring.metrics import half_samples
from snoozeboard_server.access import SESSION_COOKIE
from tests.support import programs
from tests.support.programs import HIDDEN, PER_RECORD, PROVISIONAL, entry, put
from tests.support.season import command, reopened, settings_of, stored_keys
from tests.support.visitors import session_for
from tests.support.world import ok, refusal

pytestmark = pytest.mark.slow

HALVES = ("resamples = 0", "resamples = 12")
CLOSE = entry("2 * value + 1")  # an error of 1, and no hits
LUCKY = entry("value < 4 ? 2 * value : 50")  # a large error, and three hits


def play(world, *changes, **archives):
    programs.load(world, *changes)
    teams = {name: world.team(name) for name in archives}
    ids = {name: [teams[name].submit(each) for each in every] for name, every in archives.items()}
    world.work()
    return teams, ids


def ranking(person, **query):
    rows = ok(person.get("/challenges/tiny/leaderboard", params=query))["rows"]
    return [(row["rank"], row["entry_id"], row["score"]) for row in rows]


def test_each_ranked_metric_lists_each_teams_best_by_that_metric(world):
    best = ("[feedback]", '[rules]\nfinal_entry = "best"\n[feedback]')
    teams, _ = play(world, best, Owls=[CLOSE, LUCKY], Larks=[entry("value < 2 ? 2 : 2 * value + 4")])
    assert ranking(world.stranger) == ranking(world.stranger, metric="error") == [(1, 1, 1), (2, 3, 3)]
    assert ranking(world.stranger, metric="hits") == [(1, 2, 0.75), (2, 3, 0.25)]
    assert "one of: error, hits" in refusal(
        world.stranger.get("/challenges/tiny/leaderboard?metric=bias"), 422
    )
    assert teams["Owls"].entry(1)["is_final"]
    named = ok(world.stranger.get("/challenges/tiny"))["metrics"]
    assert [(each["name"], each["board"]) for each in named] == [
        ("error", True),
        ("hits", True),
        ("bias", False),
    ]
    world.finish()
    assert ranking(world.stranger, metric="hits") == [(1, 3, 0.125), (2, 1, 0)]
    table = world.stranger.get("/challenges/tiny/leaderboard?metric=hits&format=csv").text.splitlines()
    assert table[1].startswith("1,Larks,3,0.125,,,3.5,0.125,3.5,")
    release = zipfile.ZipFile(io.BytesIO(world.organiser.get("/challenges/tiny/open-source.zip").content))
    assert release.read("leaderboard-2-hits.csv").decode().splitlines() == table


def test_a_ranking_that_feedback_withholds_opens_with_publication(world):
    play(world, ("decimals = 4", 'decimals = 0\nmetrics = ["error"]'), Owls=[LUCKY])
    assert (ranking(world.stranger), world.stranger.board()["rankings"]) == ([(1, 1, 11)], ["error"])
    refusal(world.stranger.get("/challenges/tiny/leaderboard?metric=hits"), 403)
    assert ranking(world.organiser, metric="hits") == [(1, 1, 0.75)]
    world.finish()
    assert ranking(world.stranger, metric="hits") == [(1, 1, 0.375)]


def test_the_interval_follows_the_score_in_turns_and_matches_a_direct_computation(world, monkeypatch):
    monkeypatch.setattr(scoring, "_TURN_SECONDS", 0.5)
    programs.load(world, HALVES)
    owls = world.team("Owls")
    owls.submit(entry("value"))
    assert world.work(4)[-1].step == "score"
    assert (owls.entry(1)["status"], owls.entry(1)["provisional"]["interval"]) == ("scored", None)
    world.team("Larks").submit(entry("value + 50"))
    assert world.work()[0].step == "dry_run"
    groups = [[name] for name in PROVISIONAL]
    halves = [half_samples.half(groups, seed=0, number=number) for number in range(12)]
    spread = statistics.stdev(statistics.mean(map(programs.value_of, half)) for half in halves)
    reach = stats.t.ppf(0.975, 11) * spread
    first, second = world.organiser.board()["rows"]
    assert first["interval"] == pytest.approx([2.5 - reach, 2.5 + reach])
    assert (first["rank_interval"], second["rank_interval"], first["close_to_next"]) == (
        [1, 1],
        [2, 2],
        False,
    )
    assert world.stranger.board()["rows"][1]["interval"] == pytest.approx(
        [47.5 - reach, 47.5 + reach], abs=1e-3
    )
    by_hits = ok(world.organiser.get("/challenges/tiny/leaderboard?metric=hits"))["rows"]
    assert [(row["interval"], row["rank_interval"]) for row in by_hits] == [([0, 0], [1, 1])] * 2


def test_halves_that_fail_are_counted_and_the_time_budget_ends_them(world):
    folder = programs.write(world.folder / "program").with_name("evaluator")
    slow = """
if len(names) == 2 and names[0] < "p":
    assert "hid1.txt" not in names
    __import__("time").sleep(900)
"""
    put(folder, {"evaluate.py": programs.EVALUATOR + slow})
    teams, _ = play(world, ("resamples = 0", "resamples = 50\nresample_seconds = 3"), Owls=[CLOSE])
    report = ok(world.organiser.get("/entries/1/runs"))[-1]["report"]
    assert report["halves"] == report["failed"] < 10
    assert (
        teams["Owls"].entry(1)["provisional"]["score"],
        world.stranger.board()["rows"][0]["interval"],
    ) == (1, None)


def test_the_ladder_moves_down_for_a_lower_error_and_shows_nothing_of_a_held_entry(world):
    programs.load(world, HALVES, ("decimals = 4", "ladder = true"))
    owls = world.team("Owls")
    for archive in (entry("2 * value + 5"), LUCKY, CLOSE):
        owls.submit(archive)
        world.work()
    shown = [owls.entry(number)["provisional"] for number in (1, 2, 3)]
    assert [(each["score"], each["held_at"], "hits" in each) for each in shown] == [
        (5, None, True),
        (5, 1, False),
        (1, None, True),
    ]
    assert ranking(world.stranger, metric="hits") == [(1, 1, 0)]


@pytest.mark.parametrize("per", [(), (PER_RECORD,)])
def test_a_changed_label_or_evaluator_rescores_from_the_stored_outputs(world, per):
    teams, _ = play(world, *per, Owls=[CLOSE])
    world.finish()
    put(world.folder / "program/hidden", {"hid1.txt": "Value: 1\nLabel: 11\n"})
    assert programs.load(world, *per).rescoring == 2
    assert [claim.step for claim in world.work()] == ["score"] * 2
    assert [teams["Owls"].entry(1)[board]["score"] for board in ("provisional", "final")] == [11 / 4, 15 / 8]
    assert programs.load(world, *per).rescoring == 0
    put(
        world.folder / "program/evaluator",
        {"evaluate.py": programs.EVALUATOR.replace("sum(map(", "2 * sum(map(")},
    )
    programs.load(world, *per)
    world.work()
    board = world.stranger.board("final")
    assert board["rows"][0]["score"] == 15 / 4
    assert [each["summary"] for each in board["amendments"]] == [
        "The hidden labels were corrected.",
        "The evaluator changed.",
    ]


def test_a_score_under_a_replaced_evaluator_is_not_recorded(world):
    programs.load(world)
    world.team("Owls").submit(CLOSE)
    world.work(3)
    attempt = world.attempt(world.claim())
    conclusion = attempt._work(world.folder / "scratch")
    put(
        world.folder / "program/evaluator",
        {"evaluate.py": programs.EVALUATOR.replace("sum(map(", "2 * sum(map(")},
    )
    programs.load(world)
    attempt._report(conclusion)
    world.work()
    assert ranking(world.stranger) == [(1, 1, 2)]


def test_new_limits_run_an_entry_again_and_keep_its_model(world):
    play(world, Owls=[CLOSE])
    programs.load(world, ("[limits]", "[limits]\ncpus = 0.5"))
    assert [claim.step for claim in world.work()] == ["run", "score"]
    assert ranking(world.stranger) == [(1, 1, 1)]


def test_what_entries_depend_on_cannot_change_and_new_training_data_is_warned_of(world):
    play(world, Owls=[CLOSE])
    for change, cause in (
        (("bash run.sh", "sh run.sh"), "run.command: has changed"),
        (('".txt", ".bin"', '".txt"'), "the input files have changed"),
        (("dry_run = 2", 'dry_run = 2\nfinal = "rest"'), "data.final: has changed"),
    ):
        with pytest.raises(Problems, match=cause):
            programs.load(world, change)
    put(world.folder / "program/public", {"pub9.txt": "Value: 9\nLabel: 18\n"})
    loaded = programs.load(world)
    assert (loaded.rescoring, "The public data" in loaded.warnings[0]) == (0, True)


def test_retraining_on_half_the_data_marks_an_entry_that_does_not_learn(world):
    rules = ("[feedback]", "[rules]\nretrain_finals = true\nrerun_finals = true\n[feedback]")
    fragile = entry(train='[ $(ls "$1" | grep -c txt) != 3 ] && echo 1 > "$2/count"')
    teams, _ = play(
        world, rules, Owls=[entry("count")], Larks=[CLOSE], Wrens=[fragile], Jays=[entry("RANDOM")]
    )
    assert ok(world.organiser.get("/entries/1/reproducibility"))["learns"] is None
    world.finish()
    found = [
        ok(team.get(f"/entries/{number}/reproducibility")) for number, team in enumerate(teams.values(), 1)
    ]
    assert [(each["learns"], each["verdict"]) for each in found[:3]] == [
        (True, "deterministic"),
        (False, "deterministic"),
        (None, "deterministic"),
    ]
    assert (found[3]["verdict"], "hid" in str(found)) == ("nondeterministic", False)
    assert ok(world.organiser.get("/entries/4/reproducibility"))["reruns"][1]["differing_records"] == HIDDEN
    assert (
        "Larks,2,,,,deterministic,false"
        in world.organiser.get("/challenges/tiny/reproducibility?format=csv").text
    )
    assert teams["Owls"].entry(1)["final"]["score"] == programs.error(lambda name: 6, HIDDEN)

    for person, path, text in (
        (None, "/challenges/tiny", "does not learn"),
        (None, "/challenges/tiny?metric=hits&sort=error", 'aria-label="Rankings"'),
        (None, "/challenges/tiny/about", "Limits for training"),
        (None, "/challenges/tiny/plots", "No curves"),
        (teams["Larks"], "/entries/2", "Retrained on half"),
        (world.organiser, "/entries/3/records", "Training: crashed"),
        (world.organiser, "/challenges/tiny/manage/reproducibility", "Do not learn"),
        (world.organiser, "/challenges/tiny/manage/compare?first=1&second=2", "bias"),
    ):
        cookies = {SESSION_COOKIE: session_for(world, person)} if person else {}
        assert (
            text
            in httpx.get(world.address + path, cookies=cookies, trust_env=False, timeout=120)
            .raise_for_status()
            .text
        )


def test_a_backup_holds_the_model_and_the_evaluator_and_clean_up_spares_them(world, tmp_path):
    play(world, Owls=[entry("count")])
    ok(world.organiser.post("/entries/1/reruns", json={"retrain": True}))
    world.work()
    programs.load(world)
    before = stored_keys(world)
    world.clock.advance(days=30)
    cleaning.clean(world.installation)
    gone = sorted(key.split("/")[0] for key in set(before) - set(stored_keys(world)))
    assert [folder for folder in gone if folder != "logs"] == ["materials"] * 4 + ["models"]
    command("backup", tmp_path / "backup", **settings_of(world))
    command("restore", tmp_path / "backup", home=tmp_path / "home")
    with reopened(tmp_path, world.data, home=tmp_path / "home") as restored:
        restored.finish()
        assert restored.stranger.board("final")["rows"][0]["score"] == programs.error(lambda name: 6, HIDDEN)


def test_an_entry_that_a_rescoring_leaves_without_a_score_says_why_and_is_not_the_final_one(world):
    teams, _ = play(world, Owls=[CLOSE, entry(before="[ $name = hid2 ] && continue")])
    for changes, final, warned in (([programs.NO_FALLBACK], 1, True), ([], 2, False)):
        programs.load(world, *changes)
        world.work()
        assert teams["Owls"].entry(final)["is_final"]
        assert ("no output for 1 of 4" in str(teams["Owls"].entry(2)["warnings"])) is warned


def test_a_fresh_rerun_on_other_training_data_gives_no_verdict(world):
    play(world, Owls=[entry("count")])
    put(world.folder / "program/public", {"pub9.txt": "Value: 9\nLabel: 18\n"})
    programs.load(world)
    ok(world.organiser.post("/entries/1/reruns", json={"fresh": True}))
    world.work()
    found = ok(world.organiser.get("/entries/1/reproducibility"))
    assert (found["verdict"], "have changed" in found["reruns"][0]["error"]) == ("unchecked", True)


def test_records_whose_outputs_retention_has_removed_run_again_for_a_new_final_entry(make_world):
    world = make_world(keep_outputs_days=1)
    play(world, PER_RECORD, Owls=[CLOSE, LUCKY])
    world.finish()
    world.clock.advance(days=2)
    assert cleaning.clean(world.installation).outputs == 12
    ok(world.organiser.put("/entries/2/standing", json={"standing": "disqualified", "reason": "Copied"}))
    assert [claim.record for claim in world.work()] == [*HIDDEN, None]
    assert (ranking(world.stranger), world.stranger.board("final")["complete"]) == ([(1, 1, 1)], True)


def test_halves_are_scored_once_they_are_asked_for_and_for_any_ranked_metric(world):
    folder = programs.write(world.folder / "program").with_name("evaluator")
    put(folder, {"evaluate.py": programs.EVALUATOR.replace("found | {", 'found | {"error": None, ')})
    assert (
        "ladder accepts any improvement"
        in programs.load(world, ("decimals = 4", "ladder = true")).warnings[0]
    )
    play(world, Owls=[LUCKY])
    programs.load(world, HALVES)
    world.work()
    [row] = ok(world.stranger.get("/challenges/tiny/leaderboard?metric=hits"))["rows"]
    assert row["interval"][0] < row["score"] == 0.75

"""Final entries, rulings, finalising and publishing. Vectors stand in for code where nothing need run."""

import csv
import io

import pytest

from tests.support import tiny
from tests.support.world import ok, refusal

VECTORS = "[rules]\nallow_vectors = true\n"
WEAK, FAIR, GOOD = (tiny.outputs(skill) for skill in (0.05, 0.2, 0.4))


def send(world, person, values):
    entry = person.submit(tiny.zipped(tiny.vectors(values)))
    world.work()
    return entry


def listed(world, board="provisional"):
    return [(row["rank"], row["entry_id"]) for row in world.organiser.board(board)["rows"]]


def rule(world, entry, standing, reason="It broke a rule."):
    return ok(
        world.organiser.put(f"/entries/{entry}/standing", json={"standing": standing, "reason": reason})
    )


def choose(person, entry):
    return person.put("/challenges/tiny/final-entry", json={"entry_id": entry})


@pytest.mark.parametrize(("setting", "final"), [("", 1), ('final_entry = "best"', 0)])
@pytest.mark.slow
def test_the_provisional_board_shows_the_best_entry_and_the_rule_picks_the_final_one(world, setting, final):
    world.load(VECTORS + setting)
    owls = world.team("Owls")
    sent = [send(world, owls, values) for values in (GOOD, WEAK)]
    assert listed(world) == [(1, sent[0])]
    world.finish()
    assert listed(world, "final") == [(1, sent[final])]


def test_a_team_can_choose_only_its_own_live_entry_and_only_until_finalising(world):
    world.load(VECTORS)
    owls = world.team("Owls")
    own, rivals = send(world, owls, GOOD), send(world, world.team("Larks"), GOOD)
    dry = owls.submit(tiny.entry(GOOD), dry_run=True)
    assert "no entry" in refusal(choose(owls, rivals), 404)
    assert "a dry run" in refusal(choose(owls, dry), 409)
    assert ok(choose(owls, own))["is_final"]
    ok(world.organiser.post("/challenges/tiny/finalise"))
    assert "finalised" in refusal(choose(owls, own), 409)
    assert "finalised" in refusal(owls.upload(tiny.entry(GOOD)), 409)


def test_a_chosen_entry_that_then_fails_gives_way_to_the_latest_scored_one(world):
    world.load(VECTORS)
    owls = world.team("Owls")
    scored = send(world, owls, FAIR)
    ok(choose(owls, owls.submit(tiny.zipped({"next.sh": "exit 1"}))))
    world.finish()
    assert listed(world, "final") == [(1, scored)]


@pytest.mark.slow
def test_finalising_again_resumes_and_runs_no_record_twice(each_world):
    world = each_world
    world.load()
    world.team("Owls").submit(tiny.entry(FAIR))
    done = world.work()
    for most in (1, 100, 100):
        ok(world.organiser.post("/challenges/tiny/finalise"))
        done += world.work(most)
    assert [claim.record for claim in done if claim.record] == tiny.HIDDEN
    (row,) = world.organiser.board("final")["rows"]
    assert row["score"] == pytest.approx(tiny.expected(FAIR, tiny.HIDDEN), abs=1e-12)


def test_publishing_needs_finalising_first(world):
    world.load()
    assert "has not been finalised" in refusal(world.organiser.post("/challenges/tiny/publish"), 409)


@pytest.mark.slow
def test_failed_and_misfit_records_count_as_zeros_cut_or_padded(world):
    world.load()
    owls = world.team("Owls")
    ready = {"hid2": GOOD["hid2"][:500], "hid3": [*GOOD["hid3"], 0.5, 0.5]}
    entry = owls.submit(tiny.entry(GOOD | ready, before="case $1 in hid1) exit 3;; hid4) exit 0;; esac"))
    world.work()
    world.finish()
    scored = {"hid2": [*ready["hid2"], *[0] * 500], "hid3": GOOD["hid3"]}
    view = owls.entry(entry)
    assert view["provisional"]["score"] == pytest.approx(tiny.expected(scored, tiny.PROVISIONAL), abs=1e-12)
    assert view["final"]["score"] == pytest.approx(tiny.expected(scored, tiny.HIDDEN), abs=1e-12)
    assert (view["provisional"]["failed_records"], view["failed_records"]) == (1, 2)
    runs = ok(world.organiser.get(f"/entries/{entry}/runs"))
    outcomes = [record["outcome"] for run in runs[1:] for record in run["records"]]
    assert outcomes == ["crashed", "ok", "ok", "no_output"]


def test_an_unofficial_entry_has_its_reason_and_no_rank_until_it_is_restored(world):
    world.load(VECTORS)
    best, other = send(world, world.team("Owls"), GOOD), send(world, world.team("Larks"), FAIR)
    assert listed(world) == [(1, best), (2, other)]
    rule(world, best, "unofficial", "No abstract.")
    assert listed(world) == [(1, other), (None, best)]
    assert world.stranger.board()["rows"][1]["reason"] == "No abstract."
    rule(world, best, "official", "It turned up.")
    assert listed(world) == [(1, best), (2, other)]
    acts = ok(world.organiser.get("/challenges/tiny/audit"))
    assert [(act["action"], act["reason"]) for act in acts[-2:]] == [
        ("mark unofficial", "No abstract."),
        ("mark official", "It turned up."),
    ]


def test_disqualifying_a_final_entry_brings_in_the_team_s_previous_one(world):
    world.load(VECTORS)
    owls = world.team("Owls")
    earlier, latest = send(world, owls, FAIR), send(world, owls, GOOD)
    ok(world.organiser.post("/challenges/tiny/finalise"))
    world.work()
    assert rule(world, latest, "disqualified")["counts"]
    assert not world.organiser.board("final")["complete"]
    world.work()
    assert listed(world) == listed(world, "final") == [(1, earlier)]


def test_names_stay_text_in_csv_which_agrees_with_json(world):
    world.load(VECTORS)
    names = ['Zoë, "队"', "=1+1", "<b>x</b>"]
    for name, values in zip(names, (GOOD, FAIR, WEAK), strict=True):
        send(world, world.team(name), values)
    rows = world.stranger.board()["rows"]
    text = world.stranger.get("/challenges/tiny/leaderboard?format=csv").content.decode("utf-8-sig")
    table = list(csv.DictReader(io.StringIO(text)))
    assert [row["team"] for row in rows] == names
    assert [row["team"] for row in table] == [names[0], "'=1+1", names[2]]
    assert [(int(row["rank"]), float(row["score"]), float(row["interval_low"])) for row in table] == [
        (row["rank"], row["score"], row["interval"][0]) for row in rows
    ]


def test_a_weighted_ranking_follows_its_formula(world):
    world.load("[scoring]\ncalibration_weight = 0.5\ncpu_weight = 10")
    owls = world.team("Owls")
    entry = owls.submit(tiny.entry(GOOD))
    world.work()
    figures = owls.entry(entry)["provisional"]
    assert figures["limit_share"] == pytest.approx(figures["cpu_seconds"] / 2 / 60)
    assert figures["cpu_seconds_per_hour"] == pytest.approx(figures["cpu_seconds"] / (2 * 5 / 3600))
    assert figures["score"] == pytest.approx(
        figures["auprc"] - 0.5 * figures["brier"] - 10 * figures["limit_share"]
    )


def test_the_board_says_which_neighbours_cannot_be_told_apart(world):
    world.load(VECTORS)
    for name, values in (("Owls", GOOD), ("Larks", GOOD), ("Bats", WEAK)):
        send(world, world.team(name), values)
    world.finish()
    rows = world.stranger.board("final")["rows"]
    assert [(row["rank"], row["close_to_next"]) for row in rows] == [(1, True), (1, False), (3, None)]
    assert all(row["interval"][0] < row["score"] < row["interval"][1] for row in rows)


def test_vectors_without_code_are_taken_only_where_the_organiser_allows(world):
    world.load()
    owls = world.team("Owls")
    assert "next.sh" in refusal(owls.upload(tiny.zipped(tiny.vectors(GOOD))), 422)
    world.load(VECTORS)
    entry = owls.entry(send(world, owls, GOOD))
    assert (entry["kind"], entry["cpu_seconds"], entry["final"]) == ("vectors", None, None)
    assert entry["provisional"]["score"] == pytest.approx(tiny.expected(GOOD, tiny.PROVISIONAL), abs=1e-12)


def test_missing_or_malformed_vectors_cost_nothing_and_name_the_cause(world):
    world.load(VECTORS)
    owls, files = world.team("Owls"), tiny.vectors(GOOD)
    partial = {name: text for name, text in files.items() if name != "hid3.vec"}
    assert "Missing: hid3" in refusal(owls.upload(tiny.zipped(partial)), 422)
    entry = owls.submit(tiny.zipped(files | {"hid3.vec": "0.5\nnan\n"}))
    world.work()
    assert (owls.entry(entry)["status"], owls.entry(entry)["counts"]) == ("failed", False)
    assert "hid3.vec, line 2" in owls.entry(entry)["error"]

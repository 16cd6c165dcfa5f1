"""Entries sent after publication."""

import pytest

from tests.support import programs, scenes, tiny
from tests.support.world import ok, refusal

LATE = "[rules]\nlate_entries = true\nlate_entries_per_team = 2\nallow_vectors = true\n"


def published(world, more=LATE, **options):
    world.load(more, **options)
    (owls := world.team("Owls")).submit(tiny.code(0.1))
    world.work()
    world.finish()
    return owls


def on_final_set(skill, names=tiny.HIDDEN):
    return pytest.approx(tiny.expected(tiny.outputs(skill), names))


def test_late_entries_are_scored_on_the_final_set_listed_apart_and_move_no_rank(each_world):
    world = each_world
    owls = published(world)
    before = [world.stranger.board(each) for each in ("provisional", "final")]
    code = owls.submit(tiny.code(0.3))
    vectors = world.team("Larks").submit(tiny.zipped(tiny.vectors(tiny.outputs(0.4))))
    assert [world.stranger.board(each) for each in ("provisional", "final")] == before
    assert not world.stranger.board("late")["complete"]
    world.work()
    assert [world.stranger.board(each) for each in ("provisional", "final")] == before
    rows = world.stranger.board("late")["rows"]
    assert [(row["rank"], row["entry_id"], row["score"]) for row in rows] == [
        (None, vectors, on_final_set(0.4)),
        (None, code, on_final_set(0.3)),
    ]
    view = owls.entry(code)
    assert (view["late"], view["provisional"], view["is_final"]) == (True, None, False)
    assert view["final"]["score"] == on_final_set(0.3)

    for entry, standing in ((vectors, "disqualified"), (code, "unofficial"), (code, "official")):
        ok(world.organiser.put(f"/entries/{entry}/standing", json={"standing": standing, "reason": "So"}))
    assert world.work() == []
    assert world.stranger.board("final") == before[1]
    ok(owls.post(f"/entries/{code}/withdraw"))
    assert world.stranger.ranking("late") == []


def test_a_late_entry_never_takes_the_place_of_a_disqualified_final_one(world):
    owls = published(world)
    owls.submit(tiny.code(0.3))
    world.work()
    ok(world.organiser.put("/entries/1/standing", json={"standing": "disqualified", "reason": "So"}))
    world.work()
    assert world.stranger.ranking("final") == []


def test_late_entries_have_a_quota_of_their_own(world):
    owls = published(world, tiny.phase("entries_per_team = 1") + LATE)
    assert owls.state()["entries_left"] == 2
    owls.submit(tiny.zipped({"next.sh": "exit 1"}))
    world.work()
    for skill in (0.2, 0.3):
        owls.submit(tiny.code(skill))
    assert "both entries of the post-challenge phase" in refusal(owls.upload(tiny.code(0.4)), 409)
    dry = owls.submit(tiny.code(0.4), dry_run=True)
    ok(world.organiser.post("/challenges/tiny/grants", json={"team": "Owls", "reason": "Asked"}))
    owls.submit(tiny.code(0.4))
    world.work()
    assert owls.entry(dry)["status"] == "passed"
    assert len(world.stranger.ranking("late")) == 3
    world.load(tiny.phase("entries_per_team = 1"))
    assert "no more entries" in refusal(world.team("Larks").upload(tiny.code(0.4)), 409)
    assert len(world.stranger.ranking("late")) == 3


def test_none_is_taken_between_finalising_and_publication(world):
    world.load(LATE)
    ok(world.organiser.post("/challenges/tiny/finalise"))
    assert "once its results are published" in refusal(world.team("Owls").upload(tiny.code(0.1)), 409)


def test_a_phase_of_the_season_may_have_the_late_phases_name(world):
    owls = published(world, tiny.phase(name="post-challenge") + LATE)
    view = ok(owls.get("/challenges/tiny"))
    assert (view["team"]["entries_left"], view["open_phase"]) == (2, view["phases"][1]["name"])


def test_loading_warns_of_what_late_entries_can_tell(world):
    def warned(more):
        return " ".join(world.load(tiny.phase() + "[rules]\nlate_entries = true\n" + more).warnings)

    assert "Late entries get exact scores" in warned("")
    assert "overfit" in warned("late_entries_per_team = 1000\n[feedback]\nladder = true")
    assert warned("[feedback]\ndecimals = 3") == ""
    more = "[rules]\nlate_entries = true\n[feedback]\ndecimals = 0\nladder = true"
    assert "Late answer files" in " ".join(
        scenes.load_answer_challenge(world, "apnea-minutes", more=more).warnings
    )


def test_the_limits_on_feedback_still_hold_for_late_entries(world, visit):
    owls = published(world, LATE + 'rerun_finals = true\n[feedback]\ndecimals = 2\nmetrics = ["auprc"]')
    entry = owls.submit(tiny.entry(tiny.outputs(0.3), files=tiny.vectors(tiny.outputs(0.2))))
    world.work()
    exact = world.organiser.entry(entry)["final"]
    assert exact["score"] == on_final_set(0.3)
    assert owls.entry(entry)["final"]["score"] == round(exact["score"], 2)
    for name in ("receipt", "curves", "reproducibility"):
        assert "late entry" in refusal(owls.get(f"/entries/{entry}/{name}"), 403)
        ok(world.organiser.get(f"/entries/{entry}/{name}"))
    board = "/challenges/tiny/leaderboard?board=late"
    paths = [board, f"{board}&format=csv", "/challenges/tiny/entries", f"/entries/{entry}/scores"]
    pages = [
        f"/entries/{entry}",
        "/challenges/tiny?board=late",
        f"/challenges/tiny/plots?board=late&entry={entry}",
    ]
    text = "".join(owls.get(each).text for each in paths) + "".join(
        visit(world, owls).read(each).text for each in pages
    )
    assert f"{exact['score']:.2f}" in text
    for secret in (
        f"{exact['score']:.3f}",
        repr(exact["score"])[:6],
        repr(exact["auroc"])[:6],
        "vectors differ",
    ):
        assert secret not in text
    assert "Precision and recall" not in text


def test_a_correction_scores_late_entries_again_and_the_final_set_may_be_the_rest(world):
    def text(more=""):
        return tiny.challenge_text(world.data, more=LATE + more).replace(
            "dry_run = 1", 'dry_run = 1\nfinal = "rest"'
        )

    owls = published(world, text=text())
    entry = owls.submit(tiny.code(0.3))
    world.work()
    assert owls.entry(entry)["final"]["score"] == on_final_set(0.3, ["hid3", "hid4"])
    before = owls.entry(entry)["final"]
    world.load(text=text("[scoring]\ncalibration_weight = 1"))
    assert world.stranger.board("late")["rescoring"]
    world.work()
    (row,) = world.stranger.board("late")["rows"]
    assert row["score"] == pytest.approx(before["score"] - before["brier"])


def test_a_late_entry_that_the_platform_failed_costs_nothing_and_can_be_retried(world):
    owls = published(world)
    entry = owls.submit(tiny.code(0.3))
    world.work(1)
    assert owls.entry(entry)["stage"] == "final run"
    run = scenes.stall(world, entry, "The engine is down.")
    assert (owls.entry(entry)["status"], owls.state()["entries_left"]) == ("failed", 2)
    assert world.stranger.board("final")["complete"]
    ok(world.organiser.post(f"/runs/{run}/retry"))
    world.work()
    assert owls.entry(entry)["final"]["score"] == on_final_set(0.3)


def test_a_late_answer_file_is_scored_as_it_arrives(world):
    scenes.load_answer_challenge(world, "apnea-minutes", slug="tiny", more="[rules]\nlate_entries = true")
    world.finish()
    view = ok(world.team("Owls").upload(scenes.minutes("N")))
    assert (view["status"], view["provisional"], view["final"]["score"]) == ("scored", None, 240)
    assert world.stranger.ranking("late") == [(None, view["id"])]
    assert world.stranger.ranking("final") == world.stranger.ranking("provisional") == []


@pytest.mark.slow
def test_a_late_program_is_trained_and_a_new_fallback_gives_it_a_score(world):
    late = ("[feedback]", "[rules]\nlate_entries = true\n[feedback]")
    programs.load(world, late, programs.NO_FALLBACK)
    world.finish()
    owls = world.team("Owls")
    good = owls.submit(programs.entry("value + count"))
    partial = owls.submit(programs.entry(before="[ $name = hid8 ] && continue"))
    world.work()
    guess = programs.error(lambda name: programs.value_of(name) + len(programs.PUBLIC), programs.HIDDEN)
    assert owls.entry(good)["final"]["score"] == guess
    assert (owls.entry(partial)["status"], owls.entry(partial)["counts"]) == ("failed", True)
    refusal(world.stranger.get("/challenges/tiny/leaderboard?board=late&metric=bias"), 422)
    programs.load(world, late)
    world.work()
    assert owls.entry(partial)["final"]["score"] == pytest.approx((100 - 16) / 8)
    assert world.stranger.ranking("late") == [(None, good), (None, partial)]

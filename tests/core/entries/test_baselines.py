import io
import zipfile

import pytest

from snoozeboard_core.errors import Problems
from tests.support import programs, tiny
from tests.support.world import ok, refusal


def test_a_baseline_stands_by_its_score_and_takes_no_rank(each_world):
    world = each_world
    world.load(tiny.phase("entries_per_team = 1") + "[rules]\nopen_source = true")
    best, worst = (world.team(name).submit(tiny.code(skill)) for name, skill in (("A", 0.4), ("B", 0.05)))
    unlicensed = tiny.entry(tiny.outputs(0.2), files={"LICENSE.txt": ""})
    middle = world.organiser.submit(unlicensed, baseline="Threshold")
    top = world.organiser.submit(tiny.code(0.6), baseline="A")  # a team has that name
    world.work()
    expected = [(None, top), (1, best), (None, middle), (2, worst)]
    assert world.stranger.ranking() == expected
    row = world.stranger.board()["rows"][2]
    assert (row["team"], row["baseline"], row["official"], row["reason"]) == ("Threshold", True, False, None)
    assert ("organiser@example.org", "add baseline", f"entry {middle}, Threshold") in world.acts()
    refusal(world.team("A").get(f"/entries/{top}"), 404)

    world.finish()
    assert world.stranger.ranking("final") == expected
    final = world.stranger.board("final")["rows"][2]["score"]
    assert final == pytest.approx(tiny.expected(tiny.outputs(0.2), tiny.HIDDEN))
    figures = ok(world.organiser.get("/challenges/tiny/participation"))
    assert (figures["teams"], figures["entries"], figures["final_entries"]) == (2, 2, 2)
    released = zipfile.ZipFile(io.BytesIO(world.organiser.get("/challenges/tiny/open-source.zip").content))
    assert {name.split("-")[0] for name in released.namelist() if "/" in name} == {str(best), str(worst)}
    assert "does not accept late entries" in refusal(
        world.organiser.upload(tiny.code(0.1), baseline="More"), 409
    )


def test_only_organisers_send_baselines_and_they_need_no_phase_quota_or_terms(world):
    world.load(tiny.phase("entries_per_team = 1", opens="2100-01-01"), top='terms = "Be good."')
    first = world.organiser.submit(tiny.code(0.1), baseline="Ours", key="once")
    assert world.organiser.submit(tiny.code(0.1), baseline="ours", key="once") == first
    second = world.organiser.submit(tiny.code(0.3), baseline="Ours")
    assert "--baseline" in refusal(world.organiser.upload(tiny.code(0.1)), 403)
    assert "no visible" in refusal(world.organiser.upload(tiny.code(0.1), baseline="\u200b"), 422)
    world.work()
    assert world.stranger.ranking() == [(None, second)]
    world.load()
    assert "Only an organiser" in refusal(world.team("Owls").upload(tiny.code(0.1), baseline="Mine"), 403)


def test_the_ladder_never_holds_a_baseline(world):
    world.load("[feedback]\nladder = true")
    first = world.organiser.submit(tiny.code(0.4), baseline="Ours")
    second = world.organiser.submit(tiny.code(0.1), baseline="Ours")
    world.work()
    ok(world.organiser.post(f"/entries/{first}/withdraw"))
    (row,) = world.stranger.board()["rows"]
    assert row["entry_id"] == second
    assert row["score"] == pytest.approx(tiny.expected(tiny.outputs(0.1), tiny.PROVISIONAL), abs=5e-4)


def test_the_records_may_change_once_the_baselines_are_withdrawn(world):
    world.load(draft=True)
    old = world.organiser.submit(tiny.code(0.3))
    world.work()
    other = tiny.challenge_text(world.data).replace('"hid1", "hid2"', '"hid3", "hid4"')
    with pytest.raises(Problems, match="Baselines depend on it: withdraw them"):
        world.load(text=other)
    ok(world.organiser.put(f"/entries/{old}/standing", json={"standing": "disqualified", "reason": "Old"}))
    ok(world.organiser.post(f"/entries/{old}/withdraw"))
    assert world.load(text=other).rescoring == 0
    assert world.work() == []
    new = world.organiser.submit(tiny.code(0.3))
    world.work()
    (row,) = (board := world.organiser.board())["rows"]
    assert (row["entry_id"], board["complete"]) == (new, True)
    assert row["score"] == pytest.approx(tiny.expected(tiny.outputs(0.3), ["hid3", "hid4"]))
    ok(world.organiser.post("/challenges/tiny/open"))
    world.finish()
    assert world.stranger.ranking("final") == [(None, new)]


def test_a_baseline_that_got_no_score_is_not_tried_again_once_withdrawn(world):
    programs.load(world, programs.NO_FALLBACK)
    entry = world.organiser.submit(programs.entry(before="[ $name = hid1 ] && continue"), baseline="Ours")
    world.work()
    assert world.organiser.entry(entry)["status"] == "failed"
    ok(world.organiser.post(f"/entries/{entry}/withdraw"))
    programs.load(world)
    assert world.work() == []

"""Whose job a worker takes next."""

import pytest

from tests.support import tiny
from tests.support.world import ok

ENTRY = tiny.entry(tiny.outputs(0.2))


@pytest.mark.slow
def test_fifty_uploads_of_one_team_do_not_hold_up_another(world):
    world.load("[rules]\nfree_uploads_per_hour = 50")
    owls = world.team("Owls")
    first, *_ = [owls.submit(tiny.zipped({"next.sh": "exit 1"}), dry_run=True) for _ in range(50)]
    assert owls.upload(ENTRY, dry_run=True).status_code == 429
    other = world.team("Larks").submit(ENTRY)
    assert [claim.entry_id for claim in world.work(2)] == [first, other]


@pytest.mark.slow
def test_teams_take_turns_record_by_record(each_world):
    world = each_world
    world.load()
    first, second = (world.team(name).submit(ENTRY) for name in ("Owls", "Larks"))
    assert [claim.entry_id for claim in world.work()] == [first, second] * 4


def test_a_free_slot_goes_to_the_team_that_holds_fewest(world):
    world.load()
    owls, larks = world.team("Owls"), world.team("Larks")
    theirs = [owls.submit(ENTRY) for _ in range(4)]
    assert [world.claim().entry_id for _ in range(3)] == theirs[:3]
    ours = [larks.submit(ENTRY) for _ in range(3)]
    assert [world.claim().entry_id for _ in range(4)] == [*ours, theirs[3]]


def test_a_dry_run_does_not_wait_behind_final_runs(world):
    world.load()
    world.load(slug="other")
    owls = world.team("Owls")
    owls.submit(ENTRY)
    world.work()
    ok(world.organiser.post("/challenges/tiny/finalise"))
    dry = owls.submit(ENTRY, slug="other", dry_run=True)
    assert world.claim().entry_id == dry


def test_an_entry_shows_its_place_in_line_and_then_its_progress(world):
    world.load()
    owls = world.team("Owls")
    first, second = owls.submit(ENTRY), owls.submit(ENTRY)
    assert [owls.entry(each)["queue_position"] for each in (first, second)] == [1, 2]
    running = world.attempt(world.claim())
    assert (owls.entry(first)["stage"], owls.entry(second)["queue_position"]) == ("dry run", 1)
    ok(owls.post(f"/entries/{second}/cancel"))
    running.run()
    world.work(1)
    assert owls.entry(first)["progress"] == {"done": 1, "total": 2}
    world.work(1)
    assert owls.entry(first)["stage"] == "scoring"

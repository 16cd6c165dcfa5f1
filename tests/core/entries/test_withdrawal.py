import pytest

from tests.support import scenes, tiny
from tests.support.world import ok, refusal


def withdraw(person, entry_id):
    return person.post(f"/entries/{entry_id}/withdraw")


@pytest.fixture
def owls(world):
    world.load(tiny.phase("entries_per_team = 2"))
    return world.team("Owls")


def test_a_withdrawn_entry_leaves_the_boards_and_keeps_its_place_in_the_quota(world, owls):
    weak, strong = owls.submit(tiny.code(0.1)), owls.submit(tiny.code(0.4))
    world.work()
    ok(owls.put("/challenges/tiny/final-entry", json={"entry_id": strong}))
    assert world.stranger.ranking() == [(1, strong)]
    for _ in range(2):
        view = ok(withdraw(owls, strong))
        assert (view["counts"], view["chosen"], view["is_final"]) == (True, False, False)
    assert world.stranger.ranking() == [(1, weak)]
    assert "used both entries" in refusal(owls.upload(tiny.code(0.2)), 409)
    assert "withdrawn" in refusal(owls.put("/challenges/tiny/final-entry", json={"entry_id": strong}), 409)
    assert "withdrawn" in refusal(world.organiser.post(f"/entries/{strong}/reruns"), 409)
    world.finish()
    assert world.stranger.ranking("final") == [(1, weak)]
    assert owls.entry(strong)["final"] is None


def test_only_a_scored_entry_of_ones_own_is_withdrawn(world, owls):
    dry, broken = owls.submit(tiny.code(0.1), dry_run=True), owls.submit(tiny.zipped({"next.sh": "exit 1"}))
    entry = owls.submit(tiny.code(0.1))
    assert "Cancel it" in refusal(withdraw(owls, entry), 409)
    world.work()
    assert "dry run" in refusal(withdraw(owls, dry), 409)
    assert "no score" in refusal(withdraw(owls, broken), 409)
    refusal(withdraw(world.team("Larks"), entry), 404)
    ok(world.organiser.put(f"/entries/{entry}/standing", json={"standing": "disqualified", "reason": "No"}))
    assert "disqualified" in refusal(withdraw(owls, entry), 409)


def test_after_finalising_only_an_organiser_withdraws_and_after_publication_nobody(world, owls):
    first, second = owls.submit(tiny.code(0.1)), owls.submit(tiny.code(0.4))
    world.work()
    ok(world.organiser.post("/challenges/tiny/finalise"))
    assert "only an organiser" in refusal(withdraw(owls, second), 409)
    ok(withdraw(world.organiser, second))
    assert world.acts()[-1] == ("organiser@example.org", "withdraw", f"entry {second}")
    world.finish()
    assert "published" in refusal(withdraw(world.organiser, first), 409)
    (row,) = world.stranger.board("final")["rows"]
    assert (row["entry_id"], row["score"]) == (
        first,
        pytest.approx(tiny.expected(tiny.outputs(0.1), tiny.HIDDEN)),
    )


def test_withdrawing_a_step_of_the_ladder_tells_nothing_of_the_entries_that_it_held(world):
    world.load("[feedback]\nladder = true")
    owls = world.team("Owls")
    step = owls.submit(tiny.code(0.4))
    world.work()
    held = owls.submit(tiny.code(0.1))
    world.work()
    before = owls.entry(held)["provisional"]
    ok(withdraw(owls, step))
    world.load("[feedback]\nladder = true")  # which judges every entry again
    assert owls.entry(held)["provisional"] == before
    assert before["held_at"] == step
    assert world.stranger.ranking() == []  # or the withdrawn score would stay on the board
    assert owls.state()["final_entry_id"] == held
    world.finish()
    assert world.stranger.ranking("final") == [(1, held)]


def test_the_same_bytes_after_a_withdrawal_are_a_new_entry(world, owls):
    first = owls.submit(tiny.code(0.3), key=None)
    world.work()
    ok(withdraw(owls, first))
    assert owls.submit(tiny.code(0.3), key=None) != first


def test_the_rescoring_of_a_withdrawn_entry_holds_nothing_up(world, owls):
    kept, gone = owls.submit(tiny.code(0.1)), owls.submit(tiny.code(0.4))
    world.work()
    ok(withdraw(owls, gone))
    world.load(tiny.phase("entries_per_team = 2") + "[scoring]\ncalibration_weight = 1")
    scenes.stall(world, gone, "The engine is down.")
    world.finish()
    assert world.stranger.ranking("final") == [(1, kept)]

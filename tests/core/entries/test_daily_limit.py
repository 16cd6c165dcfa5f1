from datetime import datetime, timedelta

from tests.support import tiny
from tests.support.world import ok, refusal


def next_entry(person):
    return (time := person.state()["next_entry_at"]) and datetime.fromisoformat(time)


def test_the_daily_limit_holds_for_any_24_hours_and_the_next_free_entry_is_told(each_world):
    world = each_world
    world.load(tiny.phase("entries_per_team = 4\nentries_per_day = 2"))
    world.clock.set("2030-01-01T23:00:00Z")
    owls, first = world.team("Owls"), world.clock()
    owls.submit(tiny.code(0.1))
    assert (owls.state()["entries_left_today"], next_entry(owls)) == (1, None)
    world.clock.advance(hours=2)
    owls.submit(tiny.code(0.2))
    assert (owls.state()["entries_left_today"], next_entry(owls)) == (0, first + timedelta(days=1))
    reply = owls.upload(tiny.code(0.3))
    assert "2 entries in 24 hours. Try again after 2030-01-02 23:00:00 UTC" in refusal(reply, 429)
    assert reply.headers["retry-after"] == str(22 * 3600)
    owls.submit(tiny.code(0.3), dry_run=True)
    world.team("Larks").submit(tiny.code(0.3))

    world.clock.set("2030-01-02T22:59:59Z")
    refusal(owls.upload(tiny.code(0.3)), 429)
    world.clock.advance(seconds=1)
    owls.submit(tiny.code(0.3))
    world.clock.advance(days=2)
    assert owls.state()["entries_left_today"] == 1  # no more than the phase has left
    owls.submit(tiny.code(0.4))
    assert next_entry(owls) is None
    assert "all 4 entries" in refusal(owls.upload(tiny.code(0.5)), 409)


def test_an_entry_that_costs_no_quota_gives_its_day_back(world):
    world.load(tiny.phase("entries_per_day = 1"))
    owls = world.team("Owls")
    owls.submit(tiny.zipped({"next.sh": "exit 1"}))
    refusal(owls.upload(tiny.code(0.1)), 429)
    world.work()
    entry = owls.submit(tiny.code(0.1))
    world.work()
    ok(owls.post(f"/entries/{entry}/withdraw"))
    refusal(owls.upload(tiny.code(0.2)), 429)


def test_a_new_phase_has_its_own_days_and_the_longest_wait_is_the_one_told(world):
    early = tiny.phase("entries_per_day = 1", name="early", closes="2030-01-02")
    world.load(early + tiny.phase("entries_per_day = 1\nwait_seconds = 7200", opens="2030-01-02"))
    owls = world.team("Owls")
    world.clock.set("2030-01-01T23:00:00Z")
    owls.submit(tiny.code(0.1))
    world.clock.advance(hours=1)
    assert "must wait 2 hours" in refusal(owls.upload(tiny.code(0.2)), 429)
    assert next_entry(owls) == world.clock() + timedelta(hours=1)
    world.clock.advance(hours=1)
    owls.submit(tiny.code(0.2))
    assert "1 entry in 24 hours" in refusal(owls.upload(tiny.code(0.3)), 429)

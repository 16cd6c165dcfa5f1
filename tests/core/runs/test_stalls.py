"""Runs that cannot go on: what the team is charged, and what organisers are told."""

import pytest
from sqlalchemy import select

from snoozeboard_core.jobs import queue, shortage
from snoozeboard_core.runs import lifecycle
from snoozeboard_core.tables import Mail, Worker
from tests.support import tiny
from tests.support.world import ok

pytestmark = pytest.mark.slow

GOOD = tiny.outputs(0.3)


def test_entries_wait_out_a_shortage_of_disk_and_organisers_are_told_once(make_world):
    world = make_world(max_faults=1, metrics_token="x" * 16)
    world.load()
    owls = world.team("Owls")
    entry_id = owls.submit(tiny.entry(GOOD))
    with world.installation.write() as db:
        room = {"cpus": 8, "memory": 1 << 40, "disk": 1 << 20, "alive_until": queue.lease_end(db)}
        db.add(Worker(id="test", sandbox="local", slots=1, **room))
    for _ in range(30):
        world.clock.advance(seconds=5)
        with world.installation.write() as db:
            queue.sweep(db)
        shortage.tell_organisers(world.installation)

    assert owls.entry(entry_id)["status"] == "queued"
    (run,) = ok(world.organiser.get("/queue"))["runs"]
    assert (run["state"], run["no_room"]) == ("active", True)
    assert "1 MiB of disk. Free some disk" in run["fault"]
    assert "snoozeboard_runs_without_room 1.0" in world.organiser.get(f"{world.address}/metrics").text
    with world.installation.read() as db:
        (mail,) = db.scalars(select(Mail)).all()
        assert (mail.recipient, run["fault"] in mail.body) == ("organiser@example.org", True)
    world.work()
    assert owls.entry(entry_id)["status"] == "scored"


@pytest.mark.parametrize("signal", ["KILL", "TERM"])
def test_entry_that_may_have_broken_its_own_run_counts_until_an_organiser_dismisses_it(make_world, signal):
    world = make_world(max_faults=2)
    world.load()
    owls = world.team("Owls")
    ends_its_sandbox = tiny.entry(GOOD, before=f"if [ $1 = hid2 ]; then kill -{signal} $PPID; sleep 5; fi")
    withdrawn, dismissed = owls.submit(ends_its_sandbox), owls.submit(ends_its_sandbox)
    world.work()
    for entry_id in (withdrawn, dismissed):
        found = owls.entry(entry_id)
        assert (found["status"], found["error"], found["counts"]) == ("failed", lifecycle.INTERRUPTED, True)
    assert ok(owls.post(f"/entries/{withdrawn}/cancel"))["counts"]
    for entry_id in (withdrawn, dismissed):
        found = ok(world.organiser.post(f"/entries/{entry_id}/cancel"))
        assert (found["error"], found["counts"]) == (lifecycle.PLATFORM_FAILED, False)

"""A worker takes no more than it can hold. A record of the tiny challenge needs 1 CPU, 546 MiB and 80 MiB."""

import pytest
from sqlalchemy import select

from snoozeboard_core.tables import Job, JobState, Mail
from snoozeboard_worker import runner
from tests.support.held_entry import Held

pytestmark = pytest.mark.slow


def running(cluster):
    return len(cluster.rows(select(Job).where(Job.state == JobState.RUNNING)))


@pytest.mark.parametrize(
    "room",
    [{"worker_cpus": 2.5}, {"worker_memory": "1500MiB"}, {"worker_disk": "200MiB"}],
    ids=lambda room: next(iter(room)),
)
def test_a_worker_with_room_for_two_records_takes_two(cluster, room):
    first, second = Held(cluster, at="hid*"), Held(cluster, at="hid*", team="Larks")
    cluster.world.work(1)
    cluster.world.work(1)
    cluster.worker(slots=8, **room)
    first.wait()
    second.wait()

    lease = first.job.lease_until
    cluster.wait_for(lambda: first.job.lease_until > lease)  # by when it has looked for work again
    assert running(cluster) == 2
    first.release()
    second.finish()
    first.finish()


def test_what_fits_no_worker_waits_for_one_and_is_shown_to_the_organiser(cluster):
    cluster.worker(worker_memory="256MiB", max_faults=1)
    entry = Held(cluster)
    cluster.wait_for(lambda: cluster.queue()["runs"][0]["no_room"])
    fault = cluster.queue()["runs"][0]["fault"]
    assert "No worker has enough resources for 1 CPUs, 546" in fault
    assert "The largest has 8 CPUs, 256" in fault
    cluster.wait_for(lambda: cluster.rows(select(Mail).where(Mail.subject.contains("no worker can take"))))
    assert [(job.attempt, job.faults) for job in cluster.rows(select(Job))] == [(0, 0)]

    cluster.worker()
    entry.wait()
    entry.finish()


def test_a_worker_that_cannot_measure_its_disk_as_it_starts_still_becomes_ready(world, monkeypatch):
    def unmeasurable(*_):
        raise OSError("The folder is away.")

    worker = runner.Runner(world.installation, world.sandbox)
    monkeypatch.setattr(runner, "measure_room", unmeasurable)
    worker.start()
    try:
        assert worker._ready.wait(120)
    finally:
        worker.close()

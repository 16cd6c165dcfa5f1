"""A message only starts a task that claims its job, so nothing that it does can lose or double a record."""

import signal

import pytest
from sqlalchemy import select

from snoozeboard_core import broker as messages
from snoozeboard_core.tables import Job
from tests.support import tiny
from tests.support.held_entry import VALUES, Held, assert_scored
from tests.support.world import ok

pytestmark = pytest.mark.slow

NO_SWEEPS = {"sweep_seconds": 86400, "lease_seconds": 86400}


def scored(cluster, team):
    team = cluster.world.team(team)
    assert_scored(team.ended(team.submit(tiny.entry(VALUES))))


def test_a_message_wakes_a_worker_also_after_the_broker_is_flushed_restarted_or_full(cluster, broker):
    worker = cluster.worker(**NO_SWEEPS)
    worker.said("is ready")
    cluster.wait_for(broker.listening)
    scored(cluster, "First")

    broker.client.flushall()
    scored(cluster, "After a flush")

    broker.stop()
    broker.start()
    cluster.wait_for(broker.listening)
    scored(cluster, "After a restart")

    broker.client.config_set("maxmemory", 1)
    broker.client.client_kill_filter(_type="pubsub")
    worker.said("maxmemory")
    broker.client.config_set("maxmemory", 0)
    cluster.wait_for(broker.listening)
    scored(cluster, "After it was full")


def test_every_worker_gets_a_job_and_repeated_messages_double_nothing(cluster, broker):
    for worker in [cluster.worker(**NO_SWEEPS) for _ in range(2)]:
        worker.said("is ready")
    cluster.wait_for(lambda: broker.listening() == 2)
    entry = Held(cluster, at="hid*")
    entry.wait(2)  # a record on each

    app = cluster.installation.celery
    for _ in range(20):
        messages.wake(app)
        app.send_task(messages.JOB, queue="local")
    assert broker.client.llen("local") >= 20  # busy workers take none
    entry.finish()
    cluster.wait_for(lambda: not broker.client.llen("local"))
    scored(cluster, "Later")

    assert sorted(entry.arrivals()) == ["hid1", "hid2"]
    assert {job.attempt for job in cluster.rows(select(Job))} == {1}
    assert_scored(entry.team.entry(entry.id))


def test_work_goes_on_while_the_broker_loses_every_message_hangs_or_is_down(cluster, broker):
    # The workers listen to another database of the broker than the API sends to.
    worker = cluster.worker(broker_url=broker.url.replace("/0", "/1"))
    cluster.wait_for(broker.listening)
    entry = Held(cluster, at="hid2")
    entry.wait()

    broker.process.send_signal(signal.SIGSTOP)
    entry.finish()

    broker.stop()
    scored(cluster, "Without a broker")
    assert worker.stop() == 0


def test_a_record_that_outlasts_the_visibility_timeout_and_its_first_lease_runs_once(cluster, broker):
    brief = {"visibility_seconds": 0.5, "slots": 2}
    cluster.worker(**brief)
    cluster.wait_for(broker.listening)
    entry = Held(cluster)
    entry.wait()
    first_lease = entry.job.lease_until
    cluster.wait_for(lambda: (entry.job.lease_until - first_lease).total_seconds() > 4)
    assert not broker.client.exists("unacked")  # nothing that the broker could deliver again

    cluster.worker(
        **brief, lease_seconds=86400, sweep_seconds=86400
    )  # Celery looks for overdue messages as it starts
    cluster.wait_for(lambda: broker.listening() == 2)
    entry.finish()
    assert (entry.arrivals(), entry.job.attempt) == (["hid1"], 1)
    assert ok(cluster.world.organiser.get("/queue"))["runs"] == []

"""Workers that are killed, paused or told to stop."""

import signal

import pytest
from sqlalchemy import select

from snoozeboard_core.runs.lifecycle import INTERRUPTED
from snoozeboard_core.settings import Settings
from snoozeboard_core.tables import Score
from tests.support import tiny
from tests.support.cluster import alive
from tests.support.held_entry import VALUES, Held
from tests.support.world import wait_for

pytestmark = pytest.mark.slow

# In the local sandbox, the script's parent is its supervisor, whose parent is the worker.
KILLS_ITS_WORKER = """case $1 in hid1)
    read -r _ _ _ worker _ < /proc/$PPID/stat
    grep -qa snoozeboard_cli.worker /proc/$worker/cmdline && kill -9 $worker
esac"""


def test_a_killed_workers_record_runs_again_and_its_container_is_removed(docker_cluster):
    cluster = docker_cluster
    first, entry = cluster.worker(lease_seconds=8), Held(cluster)
    container = entry.wait()
    attempt = entry.job.attempt
    first.kill()
    assert container in [each["Id"] for each in cluster.containers()]

    cluster.worker(lease_seconds=60)
    entry.wait(attempt + 1)
    assert "stopped responding" in entry.job.fault
    entry.finish()
    wait_for(lambda: not cluster.leftovers())


def test_the_defaults_start_a_lost_workers_record_again_within_90_seconds(cluster):
    lease, sweep = (Settings.model_fields[name].default for name in ("lease_seconds", "sweep_seconds"))
    # The lease, the grace after an outage, a sweep that frees the job, and one that finds it unannounced.
    assert lease + lease / 2 + 2 * sweep <= 90

    # Nothing else delays it: not a message, and not the wait that follows other faults.
    slow = {"retry_seconds": 3600, "broker_url": None}
    first, entry = cluster.worker(**slow), Held(cluster)
    entry.wait()
    first.kill()
    cluster.worker(**slow)
    entry.wait(2)
    entry.finish()


def test_a_worker_that_wakes_after_its_lease_changes_nothing(postgres_cluster):
    cluster = postgres_cluster
    sleeper, entry = cluster.worker(), Held(cluster)
    entry.wait()
    cluster.pause(sleeper)
    entry.release()  # so its result lies ready when it wakes

    # A home of its own, as on another machine: it cannot remove the sleeper's sandbox.
    cluster.worker(home=cluster.world.folder / "other", store_url=cluster.installation.store.root)
    entry.finish()
    before = entry.team.entry(entry.id), [(each.id, each.output_key) for each in cluster.results(entry.id)]

    sleeper.send_signal(signal.SIGCONT)
    sleeper.said("Dropped run")
    after = entry.team.entry(entry.id), [(each.id, each.output_key) for each in cluster.results(entry.id)]
    assert after == before
    assert (entry.job.state, entry.job.attempt) == ("done", 2)
    assert len(cluster.rows(select(Score))) == 1


def test_workers_that_were_all_paused_take_none_of_themselves_for_lost(cluster):
    workers = [cluster.worker(lease_seconds=8) for _ in range(2)]
    entry = Held(cluster, at="hid*")
    entry.wait(2)
    cluster.pause(*workers)
    wait_for(lambda: not any(each["alive"] for each in cluster.queue()["workers"]))

    for awake, worker in enumerate(workers, 1):
        worker.send_signal(signal.SIGCONT)
        wait_for(lambda awake=awake: sum(each["alive"] for each in cluster.queue()["workers"]) == awake)
    entry.finish()
    assert [job.attempt for job in cluster.jobs(entry.id).values()] == [1, 1]


def test_sigterm_hands_the_work_back_and_leaves_nothing(docker_cluster):
    cluster = docker_cluster
    worker, entry = cluster.worker(lease_seconds=3600), Held(cluster)
    entry.wait()
    cluster.pause(worker)  # after which any of its threads may be the one to take the signal
    assert worker.stop() == 0
    assert (entry.job.state, entry.job.faults, entry.job.not_before) == ("pending", 0, None)
    assert cluster.leftovers() == []
    assert cluster.queue()["workers"] == []
    assert "Traceback" not in worker.log

    cluster.worker(lease_seconds=3600)
    entry.finish()


def test_an_entry_that_kills_its_worker_is_set_aside_and_takes_no_other_with_it(make_cluster):
    cluster = make_cluster(broker_url=None)
    serve, innocent = cluster.serve(slots=4, max_faults=2, lease_seconds=3), Held(cluster)
    innocent.wait()
    team = cluster.world.team("Bats")
    killer = team.submit(tiny.entry(VALUES, before=KILLS_ITS_WORKER))

    # The first loss costs both a try. Then each has its last one, and they must not have it together.
    innocent.wait(2)
    wait_for(lambda: cluster.jobs(killer)["hid1"].faults)
    innocent.finish()
    failed = team.ended(killer)
    assert (failed["error"], failed["counts"], failed["provisional"]) == (INTERRUPTED, True, None)
    (run,) = cluster.queue()["runs"]
    assert (run["entry_id"], run["state"]) == (killer, "stalled")
    assert "stopped responding" in run["fault"]
    assert cluster.jobs(killer)["hid1"].attempt == 2
    assert serve.log.count("The worker exited with status -9") == 2
    assert any(map(alive, serve.family()))

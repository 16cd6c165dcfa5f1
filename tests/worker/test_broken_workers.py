"""A worker whose disk is full or whose engine is down: retried, shown, and never the entry's loss."""

import re
import subprocess

import pytest

from snoozeboard_core.runs.lifecycle import PLATFORM_FAILED
from snoozeboard_core.settings import Settings
from snoozeboard_worker.runner import measure_room
from tests.support import tiny
from tests.support.held_entry import VALUES, Held, assert_scored
from tests.support.world import ok

pytestmark = pytest.mark.slow

DISK_BYTES = 400 << 20


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    mounting = subprocess.run(
        ["mount", "-t", "tmpfs", "-o", f"size={DISK_BYTES}", "tmpfs", folder], capture_output=True
    )
    if mounting.returncode:
        pytest.skip("this user may not mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def resize(disk, size):
    subprocess.run(["mount", "-o", f"remount,size={size}", disk], check=True)


def fill(disk):
    """By shrinking it, which takes no memory."""
    resize(disk, 4 << 20)
    subprocess.run(["dd", "if=/dev/zero", f"of={disk}/filler", "bs=4k", "count=1024"], capture_output=True)


def stalled(cluster, entry):
    """The run as the organiser sees it, once the team has been told that the fault was not its own."""
    failed = entry.team.ended(entry.id)
    assert (failed["status"], failed["error"]) == ("failed", PLATFORM_FAILED)
    assert (failed["counts"], failed["provisional"], failed["failed_records"]) == (False, None, 0)
    assert {each.outcome for each in cluster.results(entry.id)} == {"ok"}
    cluster.wait_for(lambda: not cluster.queue()["runs"][0]["running"])
    (run,) = cluster.queue()["runs"]
    assert (run["entry_id"], run["state"]) == (entry.id, "stalled")
    return run


def test_a_worker_offers_no_more_disk_than_its_engine_has(small_disk, tmp_path):
    settings = Settings(home=tmp_path)
    settings.scratch.mkdir(exist_ok=True)
    assert measure_room(settings, [small_disk / "absent", small_disk]).disk == 0.9 * DISK_BYTES


def test_an_entry_waits_while_the_disk_is_full_and_then_finishes_by_itself(small_disk, cluster):
    cluster.worker(home=small_disk, store_url=cluster.installation.store.root, max_faults=3)
    entry = Held(cluster)
    entry.wait()
    fill(small_disk)
    cluster.wait_for(lambda: cluster.queue()["runs"][0]["no_room"])
    assert entry.team.entry(entry.id)["status"] == "running"

    resize(small_disk, DISK_BYTES)
    entry.finish()
    assert entry.team.entry(entry.id)["counts"]


def test_a_full_disk_that_its_worker_overstates_is_retried_then_shown_and_a_retry_finishes_it(
    small_disk, cluster
):
    cluster.worker(
        home=small_disk, store_url=cluster.installation.store.root, max_faults=3, worker_disk="1GiB"
    )
    entry = Held(cluster)
    entry.wait()
    fill(small_disk)
    run = stalled(cluster, entry)
    assert re.search("No space left|disk is full", run["fault"])
    assert entry.job.faults == 3

    resize(small_disk, DISK_BYTES)
    cluster.wait_for(lambda: cluster.queue()["workers"][0]["disk"] > DISK_BYTES / 2)
    ok(cluster.world.organiser.post(f"/runs/{run['id']}/retry"))
    entry.finish()
    assert entry.team.entry(entry.id)["counts"]


def test_an_engine_that_is_down_is_retried_then_shown_and_the_organisers_retry_finishes_it(
    engine_proxy, docker_cluster
):
    cluster = docker_cluster
    cluster.worker(environment={"DOCKER_HOST": engine_proxy.url}, max_faults=3)
    entry = Held(cluster)
    entry.wait()
    engine_proxy.close()
    run = stalled(cluster, entry)
    assert "Could not look for the prepared entry" in run["fault"]
    assert entry.job.attempt == 3
    assert cluster.queue()["workers"][0]["fault"]

    engine_proxy.open()
    ok(cluster.world.organiser.post(f"/runs/{run['id']}/retry"))
    entry.finish()
    assert cluster.queue()["workers"][0]["fault"] is None
    cluster.wait_for(lambda: not cluster.leftovers())


def test_sigterm_hands_the_work_back_though_the_engine_hangs(engine_proxy, docker_cluster):
    cluster = docker_cluster
    worker, entry = cluster.worker(environment={"DOCKER_HOST": engine_proxy.url}), Held(cluster)
    entry.wait()
    engine_proxy.flowing.clear()
    assert worker.stop() == 0
    assert (entry.job.state, entry.job.faults) == ("pending", 0)


def test_a_broken_worker_neither_races_through_the_queue_nor_uses_up_a_jobs_retries(cluster):
    teams = [cluster.world.team(name) for name in ("Owls", "Larks", "Bats")]
    entries = {team.submit(tiny.entry(VALUES)): team for team in teams}
    (unmounted := cluster.world.folder / "unmounted").mkdir()
    no_data = f'{{"{cluster.world.data}": "{unmounted}"}}'
    settings = {"data_map": no_data, "max_faults": 2, "lease_seconds": 3600}
    tired = cluster.worker(**settings, retry_seconds=3600)
    cluster.wait_for(lambda: tired.log.count("is pending") == 2)
    assert tired.stop() == 0
    assert [team.entry(each)["status"] for each, team in entries.items()] == ["running", "running", "queued"]

    # A sound worker that is busy for now: the broken one tries a job once, and leaves the rest to it.
    cluster.worker(lease_seconds=3600, max_faults=2)
    first = Held(cluster, team="Wrens")
    first.wait()
    later = cluster.world.team("Robins")
    later_id = later.submit(tiny.entry(VALUES))
    cluster.worker(**settings).said(f"dry_run is pending. entry={later_id}")
    first.finish()
    assert_scored(later.ended(later_id))

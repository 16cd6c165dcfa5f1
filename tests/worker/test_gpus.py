"""Real workers and a real broker give each job GPUs of its own."""

import tempfile
from contextlib import suppress

import pytest
from sqlalchemy import select

from snoozeboard_core.jobs.devices import GpuLocks
from snoozeboard_core.tables import Job, Mail, Result
from tests.support import tiny
from tests.support.gpus import ABSENT, with_gpus
from tests.support.held_entry import VALUES, assert_scored
from tests.support.world import ok

pytestmark = pytest.mark.slow

NO_SWEEPS = {"sweep_seconds": 86400, "lease_seconds": 86400}


@pytest.fixture(autouse=True)
def machine(tmp_path_factory, monkeypatch):
    """Workers of one test share a temporary folder, as those of one machine do."""
    folder = str(tmp_path_factory.mktemp("tmp"))
    monkeypatch.setenv("TMPDIR", folder)
    monkeypatch.setattr(tempfile, "tempdir", folder)


class Gated:
    """An entry of its own team that says which GPUs it has, and waits in its dry run until it is let go."""

    def __init__(self, cluster, name, gpus):
        world = cluster.world
        world.load(text=with_gpus(world.data, gpus, slug=name))
        self._cluster, self._gate, self.team = cluster, world.folder / name, world.team(name)
        script = f"""echo "$CUDA_VISIBLE_DEVICES" >> {self._gate}.seen
            until [ -e {self._gate} ]; do sleep 0.05; done"""
        self.id = self.team.submit(tiny.entry(VALUES, before=script), slug=name)

    def seen(self):
        with suppress(FileNotFoundError):
            return self._gate.with_suffix(".seen").read_text().splitlines()
        return []

    def devices(self, time=1):
        """Those of the `time`th start of its script."""
        return self._cluster.wait_for(lambda: self.seen()[time - 1 :])[0]

    def finish(self):
        self._gate.touch()
        assert_scored(self.team.ended(self.id))


def test_a_job_waits_for_a_worker_with_a_gpu_and_so_does_its_message(cluster, broker):
    cluster.worker(max_faults=1)
    entry = Gated(cluster, "owls", 1)
    cluster.wait_for(lambda: cluster.rows(select(Mail).where(Mail.subject.contains("no worker can take"))))
    assert "needs 1 GPU, and no worker has one" in cluster.queue()["runs"][0]["fault"]
    Gated(cluster, "larks", 0).finish()
    assert (entry.seen(), broker.client.llen("prepare-gpu")) == ([], 1)

    worker = cluster.worker(worker_gpus="1", **NO_SWEEPS)
    entry.finish()
    assert set(entry.seen()) == {"1"}
    assert "is not a count" in worker.log
    assert {job.faults for job in cluster.rows(select(Job))} == {0}
    assert broker.client.llen("prepare-gpu") == 0


@pytest.mark.parametrize(("workers", "slots"), [(1, 4), (3, 1)], ids=["one worker", "three on a machine"])
def test_each_job_has_its_own_gpu_and_other_work_passes_one_that_waits(cluster, workers, slots):
    for _ in range(workers):
        cluster.worker(worker_gpus="0,1", slots=slots)
    first, second = Gated(cluster, "owls", 1), Gated(cluster, "larks", 1)
    assert {first.devices(), second.devices()} == {"0", "1"}
    third, plain = Gated(cluster, "bats", 1), Gated(cluster, "cats", 0)
    plain.finish()
    assert (set(plain.seen()), third.seen()) == ({""}, [])
    assert sum(each["gpus_busy"] for each in cluster.queue()["workers"]) == 2

    ok(second.team.post(f"/entries/{second.id}/cancel"))
    third.finish()
    assert set(third.seen()) == {second.devices()}
    first.finish()


def test_jobs_for_one_gpu_do_not_starve_a_job_for_two(cluster):
    cluster.worker(worker_gpus="0,1", slots=4)
    first = Gated(cluster, "owls", 1)
    first.devices()
    large, small = Gated(cluster, "larks", 2), Gated(cluster, "bats", 1)
    Gated(cluster, "cats", 0).finish()
    assert (large.seen(), small.seen()) == ([], [])
    ok(first.team.post(f"/entries/{first.id}/cancel"))
    assert (large.devices(), small.seen()) == ("0,1", [])
    ok(large.team.post(f"/entries/{large.id}/cancel"))
    small.finish()


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_the_gpu_of_a_worker_that_ends_goes_to_the_next(cluster, end):
    worker = cluster.worker(worker_gpus="0")
    entry = Gated(cluster, "owls", 1)
    entry.devices()
    cluster.celery("worker", "--without-mingle", worker_gpus="0").said("is ready, with 1 slots and 1 GPU")
    getattr(worker, end)()
    assert entry.devices(2) == "0"
    entry.finish()


def test_an_engine_that_lacks_the_gpu_stalls_the_run_and_gives_no_score(docker_cluster):
    cluster = docker_cluster
    cluster.world.load(text=with_gpus(cluster.world.data, 1))
    owls = cluster.world.team("Owls")
    entry_id = owls.submit(tiny.entry(VALUES))
    cluster.worker(worker_gpus=ABSENT, max_faults=2)
    entry = owls.ended(entry_id)
    (run,) = cluster.queue()["runs"]
    assert run["state"] == "stalled"
    assert f"cannot give a sandbox its GPUs ({ABSENT}). Install the NVIDIA driver" in run["fault"]
    assert (entry["provisional"], entry["counts"], cluster.rows(select(Result))) == (None, False, [])
    assert [job.attempt for job in cluster.rows(select(Job))] == [2]
    with GpuLocks() as hold:
        cluster.wait_for(lambda: hold.take_free([ABSENT]))
    assert cluster.containers() == []

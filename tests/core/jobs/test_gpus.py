"""Which worker may take a job that needs GPUs, and when. tests/worker has the same with real workers."""

from dataclasses import replace

import pytest
from sqlalchemy import select

from snoozeboard_core import broker
from snoozeboard_core.errors import Invalid
from snoozeboard_core.jobs import queue
from snoozeboard_core.jobs.attempt import Attempt
from snoozeboard_core.jobs.capacity import room_of
from snoozeboard_core.settings import load_settings
from snoozeboard_core.tables import Job, JobState, Run, Score, Step, Worker
from tests.support import programs, tiny
from tests.support.gpus import with_gpus
from tests.support.visitors import Html, Visitor
from tests.support.world import ok

ENTRY = tiny.entry(tiny.outputs(0.2))
UUID = "GPU-0a1b2c3d-0000-1111-2222-333344445555"


def load(world, gpus, slug="tiny"):
    world.load(text=with_gpus(world.data, gpus, slug=slug))


def claim(world, *, gpus, name="test", busy=0, queues=None, **free):
    with world.installation.write() as db:
        room = {"cpus": 64, "memory": 1 << 40, "disk": 1 << 40, "gpus": list("0123"[:gpus]) or None}
        row = Worker(
            id=name, sandbox="local", slots=8, queues=queues, alive_until=queue.lease_end(db), **room
        )
        row = db.merge(row)
        return queue.claim(db, worker=row, free=replace(room_of(row), gpus=gpus - busy, **free))


def do(world, job):
    parts = {"installation": world.installation, "sandbox": world.sandbox, "inputs": world.inputs}
    Attempt(job, gpus="0123"[: job.need.gpus], **parts).run()


def work(world):
    done = []
    while job := claim(world, gpus=2):
        do(world, job)
        done.append((job.step, job.queue, job.need.gpus))
    return done


@pytest.mark.parametrize(
    ("given", "devices"),
    [("1", ("1",)), (" 0, 02 ", ("0", "2")), (f"3,{UUID.upper()}", ("3", UUID)), ("none", ()), ("", ())],
)
def test_the_setting_lists_devices(monkeypatch, given, devices):
    monkeypatch.setenv("SNOOZEBOARD_WORKER_GPUS", given)
    assert load_settings().worker_gpus == devices


@pytest.mark.parametrize(
    "given", ["all", "-1", "0,", "0 1", "GPU-0a1b", "../0", "1,01", f"{UUID},{UUID.lower()}"]
)
def test_the_setting_refuses_anything_but_each_device_once(monkeypatch, given):
    monkeypatch.setenv("SNOOZEBOARD_WORKER_GPUS", given)
    with pytest.raises(Invalid, match=r"SNOOZEBOARD_WORKER_GPUS: .*(nvidia-smi -L|listed twice)"):
        load_settings()


@pytest.mark.slow
def test_only_the_stages_that_ask_for_gpus_are_routed_to_them(world, monkeypatch):
    announced = []
    monkeypatch.setattr(broker, "announce", lambda app, name: announced.append(name))
    programs.load(world, ("[train]\n", "[train]\ngpus = 2\n"))
    train = '[ "$CUDA_VISIBLE_DEVICES" = 0,1 ] && echo 6 > "$2/count"'
    owls = world.team("Owls")
    entry = owls.submit(programs.entry(train=train, before='[ -z "$CUDA_VISIBLE_DEVICES" ] || exit 1'))
    assert work(world) == [
        (Step.DRY_RUN, "prepare-gpu", 2),
        (Step.TRAIN, "local-gpu", 2),
        (Step.RUN, "local", 0),
        (Step.SCORE, "local", 0),
    ]
    assert announced == ["prepare-gpu", "local-gpu", "local", "local"]
    assert (owls.entry(entry)["status"], owls.entry(entry)["failed_records"]) == ("scored", 0)


def test_jobs_without_gpus_pass_one_that_waits_but_smaller_gpu_jobs_do_not(world):
    entries = []
    for gpus in (2, 1, 0):
        load(world, gpus, f"needs-{gpus}")
        entries.append(world.team(f"Team {gpus}").submit(ENTRY, slug=f"needs-{gpus}"))
    two, one, none = entries
    assert claim(world, gpus=2, cpus=0.5) is None
    assert claim(world, gpus=2, busy=1).entry_id == none
    assert claim(world, gpus=2, busy=1) is None
    assert claim(world, gpus=1).entry_id == one  # this worker could never take the larger job
    assert claim(world, gpus=2).entry_id == two


def test_once_its_gpu_is_free_a_job_is_not_passed_while_it_waits_for_cores(world):
    world.load(text=with_gpus(world.data, 1).replace("[limits]", "[limits]\ncpus = 4"))
    load(world, 0, "plain")
    large = world.team("Owls").submit(ENTRY)
    world.team("Larks").submit(ENTRY, slug="plain")
    assert claim(world, gpus=1, cpus=3) is None
    assert claim(world, gpus=1, cpus=4).entry_id == large


@pytest.mark.parametrize(
    ("worker", "reason"),
    [
        ({"gpus": 0}, "needs 2 GPUs, and no worker has one. Start a worker that lists its GPUs"),
        ({"gpus": 1}, "needs 2 GPUs, and no worker has more than 1."),
        (
            {"gpus": 2, "queues": ["prepare"]},
            '"prepare-gpu". Start one with SNOOZEBOARD_WORKER_GPUS, no --queues',
        ),
    ],
)
def test_organisers_are_told_why_a_job_waits(world, worker, reason):
    load(world, 2)
    world.team("Owls").submit(ENTRY)
    assert claim(world, **worker) is None
    (run,) = ok(world.organiser.get("/queue"))["runs"]
    assert run["no_room"]
    assert reason in run["fault"]


def test_a_worker_with_a_broken_gpu_leaves_the_retry_to_a_sound_one_though_it_does_other_jobs(world):
    load(world, 1)
    load(world, 0, "plain")
    entry = world.team("Owls").submit(ENTRY)
    assert claim(world, name="sound", gpus=1, busy=1) is None
    failing = claim(world, name="broken", gpus=1)
    with world.installation.write() as db:
        queue.fault(db, queue.held(db, failing), "There is no driver.")
    world.team("Larks").submit(ENTRY, slug="plain", dry_run=True)
    do(world, claim(world, name="broken", gpus=1))
    assert claim(world, name="broken", gpus=1) is None
    assert claim(world, name="sound", gpus=1).entry_id == entry


def test_limits_and_workers_show_their_gpus(each_world):
    world = each_world
    load(world, 2)
    world.team("Owls").submit(ENTRY)
    claim(world, gpus=3)
    challenge = ok(world.stranger.get("/challenges/tiny"))
    assert (challenge["limits"]["gpus"], challenge["prepare_limits"]["gpus"]) == (2, 0)
    (worker,) = ok(world.organiser.get("/queue"))["workers"]
    assert (worker["gpus"], worker["gpus_busy"]) == (["0", "1", "2"], 2)
    metrics = world.organiser.get(f"{world.address}/metrics").text.splitlines()
    assert {"snoozeboard_gpus_busy 2.0", "snoozeboard_workers_with_gpus 1.0"} <= set(metrics)
    with Visitor(world, world.organiser) as browser:
        assert "1 of 8 2 of 3" in Html(browser.get("/manage").text)
        about = Html(browser.get("/challenges/tiny/about").text)
    assert ("GPUs 2" in about, about.text.count("GPUs")) == (True, 1)


def test_a_job_whose_limits_gained_a_gpu_after_its_claim_is_handed_back(world):
    programs.load(world)
    world.team("Owls").submit(programs.entry())
    job = claim(world, gpus=0)
    programs.load(world, ("[train]\n", "[train]\ngpus = 1\n"))
    do(world, job)
    with world.installation.read() as db:
        assert db.execute(select(Job.state, Job.faults)).all() == [(JobState.PENDING, 0)]


@pytest.mark.slow
def test_records_run_again_when_gpus_change_but_not_when_old_limits_lack_the_key(world):
    load(world, 0)
    world.team("Owls").submit(ENTRY)
    work(world)
    with world.installation.write() as db:
        for run in db.scalars(select(Run)):
            run.limits = old = {key: value for key, value in run.limits.items() if key != "gpus"}
        for score in db.scalars(select(Score)):
            score.receipt = score.receipt | {"limits": {"provisional": old}}
    load(world, 0)
    assert work(world) == []
    load(world, 1)
    assert work(world) == [*[(Step.RUN, "local-gpu", 1)] * 2, (Step.SCORE, "scoring", 0)]

"""Jobs are Celery tasks, so Celery's own commands start a worker and show what it does."""

import json
import signal
import socket
import threading
from ast import literal_eval

import pytest
from celery.events.state import State
from sqlalchemy import select, update

from snoozeboard_core import broker as messages
from snoozeboard_core.tables import Job, JobState, Step, Worker
from tests.support import tiny
from tests.support.held_entry import VALUES, Held, assert_scored
from tests.support.world import ok

pytestmark = pytest.mark.slow

NO_SWEEPS = {"sweep_seconds": 86400, "lease_seconds": 86400}


@pytest.fixture
def events(cluster):
    """The state that a monitor such as Flower builds from task events."""
    app, state, ready = cluster.installation.celery, State(), threading.Event()
    with app.connection_for_read() as connection:
        receiver = app.events.Receiver(connection, handlers={"*": state.event})
        receiver.on_iteration = ready.set
        thread = threading.Thread(
            target=receiver.capture, kwargs={"wakeup": False, "timeout": None}, daemon=True
        )
        thread.start()
        ready.wait()
        yield state
        receiver.should_stop = True
        thread.join()


def test_celerys_command_is_a_full_worker_whose_jobs_show_in_inspect_and_in_events(cluster, events):
    worker = cluster.celery("worker", "--concurrency", "2", "--without-mingle", **NO_SWEEPS)
    worker.said("is ready, with 2 slots")
    entry = Held(cluster, at="hid*")
    entry.wait(2)

    inspect = cluster.celery(
        "inspect", "active", "--json", "--timeout", "60", "--destination", "celery@" + socket.gethostname()
    )
    assert inspect.wait(120) == 0
    (active,) = json.loads(inspect.log.splitlines()[-1]).values()
    assert {task["name"] for task in active} == {messages.JOB}
    assert sorted((task["kwargs"]["entry"], task["kwargs"]["record"]) for task in active) == [
        (entry.id, "hid1"),
        (entry.id, "hid2"),
    ]
    entry.finish()

    def ended():
        return [task for task in list(events.tasks.values()) if task.result == "'ended'"]

    jobs = cluster.rows(select(Job))
    cluster.wait_for(lambda: len(ended()) == len(jobs) == 4)
    assert all(task.received and task.started and task.name == messages.JOB for task in ended())
    assert sorted(literal_eval(task.kwargs)["job"] for task in ended()) == sorted(job.id for job in jobs)


def test_celerys_worker_works_though_it_has_never_reached_the_broker(cluster, broker):
    broker.stop()
    worker, owls = cluster.celery("worker"), cluster.world.team("Owls")
    assert_scored(owls.ended(owls.submit(tiny.entry(VALUES))))
    assert worker.stop() == 0


@pytest.mark.parametrize("broker_hangs", [False, True])
def test_celerys_worker_hands_its_job_back_on_sigterm(cluster, broker, broker_hangs):
    worker = cluster.celery("worker", "--without-mingle")
    entry = Held(cluster)
    entry.wait()
    if broker_hangs:
        broker.process.send_signal(signal.SIGSTOP)
    assert worker.stop() == 0
    assert (entry.job.state, entry.job.faults) == (JobState.PENDING, 0)
    assert (cluster.queue()["workers"], cluster.leftovers()) == ([], [])


def test_a_message_alone_starts_a_job_on_a_worker_that_takes_its_queue(cluster, broker):
    cluster.start("worker", "--queues", "prepare,scoring").said("is ready")
    owls = cluster.world.team("Owls")
    entry_id = owls.submit(tiny.entry(VALUES))
    (run,) = cluster.wait_for(lambda: [run for run in cluster.queue()["runs"] if run["no_room"]])
    assert 'No worker takes jobs from the queue "local"' in run["fault"]
    cluster.wait_for(lambda: broker.client.llen("local") == 1)

    cluster.celery("worker", "--queues", "local", "--without-mingle", **NO_SWEEPS)
    assert_scored(owls.ended(entry_id))
    queues = {each["id"]: each["queues"] for each in cluster.queue()["workers"]}
    assert {(job.step, *queues[job.worker]) for job in cluster.rows(select(Job))} == {
        (Step.DRY_RUN, "prepare", "scoring"),
        (Step.RUN, "local"),
        (Step.SCORE, "prepare", "scoring"),
    }
    assert not broker.client.llen("local")


def test_a_cancelled_job_stops_without_a_sweep_and_a_shutdown_command_ends_the_worker(cluster, broker):
    worker = cluster.worker(**NO_SWEEPS)
    worker.said("is ready")
    cluster.wait_for(broker.listening)
    entry = Held(cluster)
    entry.wait()
    ok(entry.team.post(f"/entries/{entry.id}/cancel"))
    worker.said("Dropped run")
    cluster.installation.celery.control.shutdown()
    assert worker.wait(120) == 0
    assert cluster.queue()["workers"] == []


@pytest.mark.parametrize(
    ("arguments", "settings", "cause"),
    [
        (["celery", "worker", "--pool", "solo"], {}, "Leave out --pool"),
        (["celery", "worker"], {"slots": "many"}, "SNOOZEBOARD_SLOTS"),
        (["worker", "--queues", "docker"], {}, 'no queue "docker". Choose from prepare, local, scoring'),
    ],
    ids=["pool", "setting", "queue"],
)
def test_a_worker_that_could_not_work_does_not_start(cluster, arguments, settings, cause):
    start = cluster.celery if arguments[0] == "celery" else cluster.start
    command = start(*arguments[arguments[0] == "celery" :], **settings)
    assert command.wait(120) == 1
    assert cause in command.log
    assert "Traceback" not in command.log
    assert cluster.queue()["workers"] == []


def test_a_busy_queue_does_not_starve_another_whose_message_was_lost(cluster, broker):
    entry = Held(cluster)
    cluster.worker(slots=1, **NO_SWEEPS)
    entry.wait()
    larks = cluster.world.team("Larks")
    later = larks.submit(tiny.entry(VALUES, before="[ $1 != pub1 ] || sleep 600"))
    assert broker.client.delete("prepare")
    messages.announce(cluster.installation.celery, "local")
    entry.release()
    cluster.wait_for(lambda: larks.entry(later)["status"] == "running")
    assert cluster.jobs(entry.id)["hid2"].attempt == 0


def test_a_message_that_is_not_celerys_costs_no_job(cluster, broker):
    entry = Held(cluster)
    cluster.worker(slots=2)
    entry.wait()
    broker.client.lpush("scoring", "not JSON")
    cluster.wait_for(lambda: not broker.client.llen("scoring"))
    entry.release()
    assert_scored(entry.team.ended(entry.id))
    assert entry.job.attempt == 1


def test_a_broker_that_hangs_is_not_waited_for_again_at_once(cluster, broker, caplog):
    caplog.set_level("INFO")
    broker.process.send_signal(signal.SIGSTOP)
    for _ in range(5):
        messages.announce(cluster.installation.celery, "local")
    broker.process.send_signal(signal.SIGCONT)
    assert caplog.text.count("The broker did not respond") == 1


def test_a_worker_that_only_scores_is_sound_again_after_a_success(world):
    world.load()
    world.team("Owls").submit(tiny.entry(VALUES))
    while (claim := world.claim()).step is not Step.SCORE:
        world.attempt(claim).run()
    with world.installation.write() as db:
        db.execute(update(Worker).values(fault="The store was down.", queues=["scoring"]))
    world.attempt(claim).run()
    assert [each["fault"] for each in ok(world.organiser.get("/queue"))["workers"]] == [None]

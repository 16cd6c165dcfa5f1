"""The Celery side of a worker: its one task, and the pool of threads in which that runs.

Threads, because a job mostly waits for its sandbox, and all jobs share the worker's room and heartbeat.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from celery import Celery, bootsteps, shared_task, uuid
from celery.exceptions import WorkerShutdown
from celery.worker import state
from celery.worker.consumer import Consumer
from celery.worker.control import control_command
from celery.worker.request import Request
from kombu.asynchronous import set_event_loop
from kombu.message import Message

from snoozeboard_core import broker
from snoozeboard_core.errors import Invalid
from snoozeboard_core.jobs.queue import Claim
from snoozeboard_core.settings import Settings

_pools: dict[str, "Pool"] = {}  # by node name


class JobSource(Protocol):
    """Celery's tasks and control commands call these methods, which `runner.Runner` has."""

    def run_job(self, from_queue: str | None, on_claim: Callable[[Claim], None]) -> str: ...

    def wake(self) -> None: ...

    def close(self) -> None: ...


class _JobRequest(Request):  # type: ignore[misc]
    """A task learns its job only once it runs, so that is when it says that it has started."""

    def send_event(self, type: str, **fields: Any) -> None:
        if type != "task-started" or fields:
            super().send_event(type, **fields)

    def show(self, claim: Claim) -> None:
        job = {"entry": claim.entry_id, "step": str(claim.step), "record": claim.record}
        self.kwargs.update(job, job=claim.job_id, attempt=claim.attempt)
        self._kwargsrepr = repr(self.kwargs)
        self.send_event("task-started", name=self.name, kwargs=self.kwargsrepr)

    def on_success(self, *args: Any, **options: Any) -> None:
        super().on_success(*args, **options)
        _pools[self.hostname].slot_freed()


@shared_task(name=broker.JOB, bind=True, ignore_result=True, Request=_JobRequest)  # type: ignore[untyped-decorator]
def _job(task: Any) -> str:
    request = state.requests[task.request.id]
    return _pools[request.hostname].runner.run_job(request.delivery_info["routing_key"], request.show)


@control_command(name=broker.WAKE)  # type: ignore[untyped-decorator]
def _wake(state: Any) -> dict[str, str]:
    """Look at the database for jobs to stop and jobs to start."""
    _pools[state.hostname].runner.wake()
    return {"ok": "woken"}


class _Consumer(Consumer):  # type: ignore[misc]
    """Celery reconnects to a lost broker, but would end the worker on any other error, as from a full one."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.connection_errors += (Exception,)

    def on_close(self) -> None:
        super().on_close()
        if self.blueprint.state == bootsteps.RUN:
            time.sleep(1)  # a broker that answers at once with a refusal would be asked without a pause


class _HandBack(bootsteps.StartStopStep):  # type: ignore[misc]
    """A job can take hours, so a worker that is told to stop gives its jobs back and does not finish them."""

    def close(self, worker: Any) -> None:
        if pool := _pools.get(worker.hostname):
            pool.runner.close()


def worker_app(settings: Settings) -> Celery:
    app = broker.celery_app(settings)
    app.conf.update(
        task_create_missing_queues=False,
        worker_pool="threads",
        worker_consumer=_Consumer,
        worker_disable_prefetch=True,  # a busy worker leaves messages to one with a free slot
        worker_enable_prefetch_count_reduction=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_send_task_events=True,
        worker_redirect_stdouts=False,
    )
    app.steps["worker"].add(_HandBack)
    return app


def embedded_worker(settings: Settings, *, name: str, slots: int, queues: Sequence[str]) -> Any:
    """Return a Celery worker that leaves signals and logging to the program that starts it."""
    possible = broker.queues_for(settings)
    if unknown := [each for each in queues if each not in possible]:
        lacks_gpus = unknown[0].endswith("-gpu") and not settings.worker_gpus
        remedy = ", or list its GPUs in SNOOZEBOARD_WORKER_GPUS" if lacks_gpus else ""
        raise Invalid(f'This worker has no queue "{unknown[0]}". Choose from {", ".join(possible)}{remedy}.')
    set_event_loop(None)  # or it would share the loop of an earlier worker in this process
    return worker_app(settings).WorkController(
        hostname=f"snoozeboard@{name}",
        concurrency=slots,
        queues=list(queues),
        without_gossip=True,
        without_mingle=True,
    )


def _shut_down() -> None:
    raise WorkerShutdown(0)


class Pool:
    """What a runner needs of its Celery worker."""

    def __init__(self, worker: Any, runner: JobSource) -> None:
        self._worker, self.runner = worker, runner
        _pools[worker.hostname] = self
        worker.app.use_fast_trace_task = False  # the fast way works only once the broker has answered

    @property
    def queues(self) -> list[str]:
        """Return the worker's queues as they are now, since `celery control` can change them."""
        return sorted(self._worker.app.amqp.queues.consume_from)

    @property
    def has_free_slot(self) -> bool:
        tasks = sum(each.hostname == self._worker.hostname for each in list(state.requests.values()))
        return bool(tasks < self._worker.concurrency)

    def slot_freed(self) -> None:
        """Wake the consumer, which sleeps until its next timer while all slots are taken."""
        self._worker.consumer.call_soon(lambda: None)

    def start_task(self) -> None:
        """Start the task that a message would have started, when none has come."""
        worker = self._worker
        headers, _, body, _ = worker.app.amqp.as_task_v2(uuid(), broker.JOB)
        request = _JobRequest(
            Message(headers=headers),
            app=worker.app,
            hostname=worker.hostname,
            eventer=worker.consumer.event_dispatcher,
            body=body,
            decoded=True,
        )
        state.task_reserved(request)
        request.send_event("task-received", name=request.name, args="()", kwargs="{}")
        request.execute_using_pool(worker.pool)

    def shut_down(self) -> None:
        self._worker.consumer.call_soon(_shut_down)

"""The messages that start Celery tasks.

A message on a queue tells a worker of that queue to do its next job, and the task claims that job in the
database. So a message that is lost or repeated changes no result, and the order of jobs stays fair.
"""

import logging
import time
from collections.abc import Callable

from celery import Celery
from kombu.entity import Exchange, Queue

from snoozeboard_core.settings import Settings

JOB = "snoozeboard.job"
WAKE = "snoozeboard.wake"

PREPARE_QUEUE, SCORING_QUEUE = "prepare", "scoring"

_WAIT_SECONDS = 2
_QUIET_SECONDS = 10
_ENOUGH_MESSAGES = 4  # in one queue: each task that finds more work sends another

log = logging.getLogger(__name__)


def gpu_queue(name: str) -> str:
    """Return a queue's twin for jobs with GPUs, whose messages must reach only workers that have some."""
    return f"{name}-gpu"


def queues_for(settings: Settings) -> list[str]:
    """Return the queues whose jobs a worker with these settings can do."""
    with_sandbox = [PREPARE_QUEUE, settings.sandbox]
    return [*with_sandbox, SCORING_QUEUE, *map(gpu_queue, with_sandbox if settings.worker_gpus else [])]


def celery_app(settings: Settings) -> Celery:
    app = Celery("snoozeboard", broker=settings.broker, set_as_current=False, fixups=[])
    app.conf.update(
        # Or another program's CELERY_BROKER_URL would take the place of ours.
        broker_read_url=settings.broker,
        broker_write_url=settings.broker,
        task_queues=[Queue(name, Exchange(name), name) for name in queues_for(settings)],
        task_default_queue=SCORING_QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        accept_content=["json"],
        broker_pool_limit=256,  # above any number of slots, so that no sender waits for another
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={
            "visibility_timeout": settings.visibility_seconds,
            "max_retries": 0,
            "socket_timeout": _WAIT_SECONDS,
            "socket_connect_timeout": _WAIT_SECONDS,
        },
    )
    return app


def _if_it_answers(app: Celery, send: Callable[[], None]) -> None:
    """Send a message without raising or waiting long, since the work is safe in the database already."""
    began = time.monotonic()
    try:
        if began >= getattr(app, "quiet_until", 0):
            send()
    except Exception as error:
        log.info("The broker did not respond, so workers will find the work when they next poll: %s", error)
        if time.monotonic() - began >= _WAIT_SECONDS:  # it hangs, and each further try would wait as long
            app.quiet_until = time.monotonic() + _QUIET_SECONDS


def announce(app: Celery, queue: str) -> None:
    """Have one worker of this queue, with a free slot, take its next job."""

    def send() -> None:
        with app.producer_or_acquire() as producer:
            if producer.channel.queue_declare(queue).message_count < _ENOUGH_MESSAGES:
                app.send_task(JOB, queue=Queue(queue, Exchange(queue), queue), producer=producer)

    _if_it_answers(app, send)


def wake(app: Celery) -> None:
    """Have every worker look at the database, for jobs to stop and jobs to start."""

    def send() -> None:
        with app.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)  # or the broadcast would go on trying
            app.control.broadcast(WAKE, connection=connection)

    _if_it_answers(app, send)

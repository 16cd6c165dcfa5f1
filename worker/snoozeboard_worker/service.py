"""A Celery worker whose one task wakes this process's runner."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from snoozeboard_core.broker import WAKE, celery_app
from snoozeboard_core.installation import Installation
from snoozeboard_core.runs.sandboxes import open_sandbox
from snoozeboard_worker.runner import Runner

_RESTART_SECONDS = 5
log = logging.getLogger(__name__)


def _consume(installation: Installation, runner: Runner) -> None:
    app = celery_app(installation.settings)
    app.set_current()  # for this thread, in which the pool looks for the task

    def wake() -> None:
        runner.wake()

    app.task(name=WAKE, shared=False)(wake)
    app.WorkController(
        hostname=f"snoozeboard@{runner.id}",
        pool_cls="solo",
        concurrency=1,
        without_gossip=True,
        without_heartbeat=True,
        without_mingle=True,
        ready_callback=lambda consumer: runner.wake(),  # for what was sent before it listened
    ).start()


def _listen(installation: Installation, runner: Runner) -> None:
    """Celery reconnects by itself, but gives up on a broker that refuses a command, as a full one does."""
    while True:
        try:
            _consume(installation, runner)
        except Exception as error:
            log.warning("The broker cannot be used, so work is found only at each sweep: %s", error)
        time.sleep(_RESTART_SECONDS)


@contextmanager
def working(installation: Installation) -> Iterator[Runner]:
    """Work until the block ends. The consumer holds no state, so it simply ends with the process."""
    runner = Runner(installation, open_sandbox(installation.settings, installation=installation.id))
    runner.start()
    threading.Thread(target=_listen, args=[installation, runner], name="celery", daemon=True).start()
    try:
        yield runner
    finally:
        runner.close()

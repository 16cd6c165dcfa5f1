"""The application for Celery's own command: `celery --app snoozeboard_worker.app worker`, `inspect`, Flower.

It takes the same SNOOZEBOARD_* settings as `snoozeboard worker`.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from celery import bootsteps, signals
from celery.concurrency.thread import TaskPool

from snoozeboard_core import logs
from snoozeboard_core.errors import CoreError, Invalid
from snoozeboard_core.installation import Installation
from snoozeboard_core.operations import startup
from snoozeboard_core.operations.sandboxes import open_sandbox
from snoozeboard_core.settings import load_settings
from snoozeboard_core.storage.database import DATABASE_DOWN, shorten_pauses
from snoozeboard_migrations import schema
from snoozeboard_worker.pool import worker_app
from snoozeboard_worker.runner import Runner, slots_of

__all__ = ["app"]


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (CoreError, OSError, *DATABASE_DOWN) as error:
        raise SystemExit(logs.without_secrets(f"Snoozeboard cannot start: {error}")) from None


with _explained():
    _settings = load_settings()


class _Work(bootsteps.StartStopStep):  # type: ignore[misc]
    requires = ("celery.worker.components:Pool",)

    def __init__(self, worker: Any, **options: Any) -> None:
        super().__init__(worker, **options)
        with _explained():
            if not issubclass(worker.pool_cls, TaskPool):
                raise Invalid("jobs run in the threads pool. Leave out --pool.")
            installation = Installation(_settings)
            schema.ensure_current(installation.database)
            startup.check(installation, worker=True)
            self._runner = Runner(installation, open_sandbox(_settings, installation=installation.id))

    def start(self, worker: Any) -> None:
        self._runner.start(worker)
        shorten_pauses()


@signals.setup_logging.connect  # type: ignore[untyped-decorator]
def _log_without_secrets(loglevel: int, logfile: str | None, **_: object) -> None:
    logs.configure(_settings, file=logfile)
    logging.getLogger("celery").setLevel(loglevel)


app = worker_app(_settings)
app.conf.worker_concurrency = slots_of(_settings)
app.steps["worker"].add(_Work)

"""One Snoozeboard: its settings, database, store and broker."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy.orm import Session

from snoozeboard_core.settings import Settings
from snoozeboard_core.storage.database import Database
from snoozeboard_core.storage.opening import open_store
from snoozeboard_core.tables import Fact
from snoozeboard_core.tables.base import utc_now

if TYPE_CHECKING:
    from celery import Celery


class Installation:
    def __init__(self, settings: Settings, *, clock: Callable[[], datetime] = utc_now) -> None:
        settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
        settings.scratch.mkdir(mode=0o700, exist_ok=True)
        self.settings = settings
        self.clock = clock
        self.database = Database(settings.database)
        self.store = open_store(settings)

    @cached_property
    def id(self) -> str:
        """Labels this installation's containers and images, so that it reaps no other's."""
        with self.read() as db:
            return db.get_one(Fact, "installation").value

    @cached_property
    def celery(self) -> "Celery":
        from snoozeboard_core.broker import celery_app

        return celery_app(self.settings)

    def read(self) -> AbstractContextManager[Session]:
        return self._session(self.database.read())

    @contextmanager
    def write(self) -> Iterator[Session]:
        """A short transaction that excludes all other writers. Workers are woken once it has committed."""
        with self._session(self.database.write()) as db:
            yield db
        if db.info.get("wake"):
            from snoozeboard_core.broker import wake

            wake(self.celery)

    @contextmanager
    def _session(self, transaction: AbstractContextManager[Session]) -> Iterator[Session]:
        with transaction as db:
            db.info["installation"] = self
            yield db

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self.settings.scratch, ignore_cleanup_errors=True) as folder:
            yield Path(folder)

    def close(self) -> None:
        self.database.close()


def installation_of(db: Session) -> Installation:
    installation: Installation = db.info["installation"]
    return installation


def now(db: Session) -> datetime:
    """The time by which the rules are judged."""
    return installation_of(db).clock()


def wake_workers(db: Session) -> None:
    db.info["wake"] = True

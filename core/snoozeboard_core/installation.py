"""One Snoozeboard: its settings, database, store and broker."""

import re
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy.orm import Session

from snoozeboard_core.errors import Invalid
from snoozeboard_core.settings import Settings
from snoozeboard_core.storage.database import Database
from snoozeboard_core.storage.store import FolderStore, Store
from snoozeboard_core.tables import Fact
from snoozeboard_core.tables.base import utc_now

if TYPE_CHECKING:
    from celery import Celery


_BRIEF_SECONDS = 0.03


def open_store(settings: Settings) -> Store:
    url = settings.store_url
    if url is None:
        return FolderStore(settings.home / "store")
    if re.fullmatch(r"s3://[\w.-]+(/.*)?", url):
        from snoozeboard_core.storage.s3 import S3Store

        return S3Store(url, scratch=settings.scratch)
    if re.match(r"\w{2,}:/", url):
        raise Invalid(
            "SNOOZEBOARD_STORE_URL must be a folder or an s3://bucket/prefix URL. "
            "Credentials and an endpoint go in the AWS_* variables."
        )
    return FolderStore(Path(url).expanduser().resolve())


class Installation:
    def __init__(self, settings: Settings, *, clock: Callable[[], datetime] = utc_now) -> None:
        try:
            settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
            settings.scratch.mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            raise OSError(error.errno, f"{error.strerror}. Check SNOOZEBOARD_HOME", error.filename) from None
        self.settings = settings
        self.clock = clock
        self.database = Database(settings.database, installation=self)
        self.store = open_store(settings)

    @cached_property
    def id(self) -> str:
        """Return the id that labels this installation's containers and images, so it reaps no other's."""
        with self.read() as db:
            return db.get_one(Fact, "installation").value

    @cached_property
    def celery(self) -> "Celery":
        from snoozeboard_core.broker import celery_app

        return celery_app(self.settings)

    def read(self) -> Session:
        return self.database.read()

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Open a transaction that excludes all other writers, and so must be short."""
        with self.database.write() as db:
            db.info["locked at"] = time.monotonic()
            yield db
        for action, *arguments in db.info.get("afterwards", ()):
            action(self, *arguments)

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
    """Return the time by which the rules are judged."""
    return installation_of(db).clock()


def afterwards(db: Session, action: Callable[..., None], *arguments: object) -> None:
    """Call `action(installation, *arguments)` once, when this write has committed. It must not raise."""
    db.info.setdefault("afterwards", {})[action, *arguments] = None


def has_taken_long(db: Session) -> bool:
    """Return whether this write should leave further work to the next, so that other writers get in."""
    return bool(time.monotonic() - db.info["locked at"] > _BRIEF_SECONDS)


def _send(installation: Installation, queue: str | None) -> None:
    from snoozeboard_core import broker

    if queue is None:
        broker.wake(installation.celery)
    else:
        broker.announce(installation.celery, queue)


def wake_workers(db: Session, queue: str | None = None) -> None:
    """After the commit, announce a ready job on `queue`, or else have every worker look at the database."""
    afterwards(db, _send, queue)

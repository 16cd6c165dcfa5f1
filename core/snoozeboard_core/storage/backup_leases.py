"""A running backup keeps clean-up away from the files that its copy of the database names.

A lease is taken before the backup reads the database, and clean-up looks for it in the transaction
that picks what to remove. So a file is either spared, or unknown to the backup. The lease of a
killed backup runs out.
"""

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta

from sqlalchemy import delete, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from snoozeboard_core.storage.database import Database, shared_now
from snoozeboard_core.tables import Fact

PREFIX = "backup "
_LEASE = timedelta(minutes=30)


def _leases(db: Session) -> dict[str, bool]:
    """Map each backup's lease to whether it is still in force."""
    found = db.scalars(select(Fact).where(Fact.name.startswith(PREFIX)))
    return {fact.name: datetime.fromisoformat(fact.value) > shared_now(db) for fact in found.all()}


def held(db: Session) -> bool:
    return any(_leases(db).values())


@contextmanager
def holding(database: Database) -> Iterator[None]:
    name, done = f"{PREFIX}{uuid.uuid4().hex}", threading.Event()

    def renew() -> None:
        with database.write() as db:
            db.merge(Fact(name=name, value=(shared_now(db) + _LEASE).isoformat()))

    def keep() -> None:
        while not done.wait(_LEASE.total_seconds() / 10):
            with suppress(SQLAlchemyError):
                renew()

    renew()
    keeper = threading.Thread(target=keep, name="backup lease", daemon=True)
    keeper.start()
    try:
        yield
    finally:
        done.set()
        keeper.join()
        with suppress(SQLAlchemyError), database.write() as db:
            lapsed = [each for each, in_force in _leases(db).items() if not in_force]
            db.execute(delete(Fact).where(Fact.name.in_([name, *lapsed])))

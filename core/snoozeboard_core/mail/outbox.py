"""Taking mail out of the outbox. Any number of senders may, as each letter is leased to one.

A sender that dies between sending a letter and removing it causes a second copy, never a loss.
"""

from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from snoozeboard_core.installation import Installation, now
from snoozeboard_core.logs import without_secrets
from snoozeboard_core.tables import Mail
from snoozeboard_core.text import storable

LEASE = timedelta(minutes=10)
_FIRST_WAIT, _LONGEST_WAIT = timedelta(seconds=30), timedelta(hours=1)


@dataclass(frozen=True)
class Backlog:
    letters: int
    error: str | None  # of the oldest letter that has failed


def claim(site: Installation) -> Mail | None:
    # Someone is waiting for each link, which must not queue behind an announcement to thousands.
    order = Mail.expires_at.is_(None), Mail.due_at, Mail.id
    due = select(Mail).where(Mail.due_at <= site.clock()).order_by(*order).limit(1)
    with site.read() as db:  # an idle sender never takes the write lock
        if db.scalar(due) is None:
            return None
    with site.write() as db:
        db.execute(delete(Mail).where(Mail.expires_at <= now(db)))
        if letter := db.scalar(due):
            letter.due_at, letter.attempts = now(db) + LEASE, letter.attempts + 1
        return letter


def remove(site: Installation, letter: Mail) -> None:
    with site.write() as db:
        # SQLite uses an id again once its row has gone.
        db.execute(delete(Mail).where(Mail.id == letter.id, Mail.created_at == letter.created_at))


def postpone(site: Installation, letter: Mail, error: str) -> None:
    wait = min(_FIRST_WAIT * 2 ** min(letter.attempts - 1, 10), _LONGEST_WAIT)
    with site.write() as db:
        if row := db.get(Mail, letter.id):
            row.due_at, row.error = now(db) + wait, storable(without_secrets(error), 500)


def drop_all(site: Installation) -> None:
    with site.read() as db:
        if not backlog(db).letters:
            return
    with site.write() as db:
        db.execute(delete(Mail))


def backlog(db: Session) -> Backlog:
    failed = select(Mail.error).where(Mail.error.is_not(None)).order_by(Mail.id).limit(1)
    return Backlog(db.scalars(select(func.count(Mail.id))).one(), db.scalar(failed))

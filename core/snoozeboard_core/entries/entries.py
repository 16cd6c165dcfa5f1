"""Finding entries, their archives and their logs."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session, joinedload

from snoozeboard_core.errors import NotFound
from snoozeboard_core.installation import Installation
from snoozeboard_core.tables import LARGEST_ID, Challenge, Entry, User


def get(db: Session, entry_id: int, *, user: User) -> Entry:
    """Return an entry of the user's team, or any for an organiser. A rival's is reported as absent."""
    entry = db.get(Entry, entry_id) if 0 < entry_id <= LARGEST_ID else None
    if entry is None or not (user.organiser or entry.team_id == user.team_id):
        raise NotFound(f"You have no entry {entry_id}. Check the number against your list of entries.")
    return entry


def visible(
    db: Session, *, challenge: Challenge, user: User, limit: int = 100, before: int | None = None
) -> Sequence[Entry]:
    """Return the newest entries that the user may see, with ids below `before`."""
    query = select(Entry).where(Entry.challenge_id == challenge.id)
    if not user.organiser:
        query = query.where(Entry.team_id == user.team_id)
    if before is not None:
        query = query.where(Entry.id < max(0, min(before, LARGEST_ID)))
    return db.scalars(query.options(joinedload(Entry.team)).order_by(Entry.id.desc()).limit(limit)).all()


def archive_key(entry: Entry) -> str:
    if entry.archive_key is None:
        raise NotFound(
            f"The archive of entry {entry.id} was removed to make room for its team's later uploads."
        )
    return entry.archive_key


def log(installation: Installation, entry: Entry) -> bytes:
    """Return the preparation and dry-run log, in UTF-8. It only ever grows at its end."""
    try:
        return installation.store.read(entry.log_key) if entry.log_key else b""
    except FileNotFoundError:
        return b""

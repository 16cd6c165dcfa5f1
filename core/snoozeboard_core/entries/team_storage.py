"""The bound on what one team's uploads take of the store.

Room is made by removing the oldest archives that can never be scored: those of dry runs that have ended,
and of entries that cost no quota. An entry within a quota is always taken, since the quota bounds those.
"""

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from snoozeboard_core.challenge_file import Phase
from snoozeboard_core.entries import quota
from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import installation_of
from snoozeboard_core.runs.retention import BUSY_ENTRIES
from snoozeboard_core.storage import backup_leases
from snoozeboard_core.tables import Entry, Team
from snoozeboard_sandbox.limits import size


def to_remove(db: Session, *, team: Team, phase: Phase, dry_run: bool, incoming: int) -> list[Entry]:
    """Return the entries whose archives must go for `incoming` bytes to fit, or raise Refused."""
    settings = installation_of(db).settings
    most = max(settings.team_storage, settings.max_archive_size)
    kept = (Entry.team_id == team.id, Entry.archive_key.is_not(None))
    used = int(db.scalar(select(func.sum(Entry.archive_bytes)).where(*kept)) or 0)
    if (excess := used + incoming - most) <= 0:
        return []
    going = []
    spare = select(Entry).where(*kept, ~quota.COUNTS, Entry.id.not_in(BUSY_ENTRIES)).order_by(Entry.id)
    for entry in db.scalars(spare).all():
        going.append(entry)
        if (excess := excess - entry.archive_bytes) <= 0:
            return going
    if dry_run or phase.entries_per_team is None:
        raise Refused(
            f"Your team's uploads use {size(used)} of storage, and this one would exceed the limit of "
            f"{size(most)}. Wait for your dry runs to end, send a smaller archive, or ask the organisers to "
            "raise the limit."
        )
    return going


def release(db: Session, going: list[Entry]) -> list[str]:
    """Make the entries forget their archives, and return the keys to delete after the commit."""
    keys = [entry.archive_key for entry in going if entry.archive_key]
    for entry in going:
        entry.archive_key = None
    return [] if backup_leases.held(db) else keys

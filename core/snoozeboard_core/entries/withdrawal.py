"""Taking a scored entry off the leaderboards for good. Its team has seen the score, so it still counts."""

from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
from snoozeboard_core.entries import interventions
from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import now
from snoozeboard_core.runs import planning, runs
from snoozeboard_core.tables import UNDER_WAY, UNFINISHED_RUNS, Entry, Standing, Status, User


def obstacle(entry: Entry, by: User) -> str | None:
    """Return why this user, who may see the entry, cannot withdraw it, or None if they can."""
    if entry.withdrawn_at:
        return f"Entry {entry.id} has been withdrawn already."
    if entry.dry_run:
        return f"Entry {entry.id} is a dry run, which is not on any leaderboard."
    if entry.status in UNDER_WAY:
        return f"Entry {entry.id} is still in progress. Cancel it, or wait for its score."
    if entry.status is not Status.SCORED and not (entry.baseline and entry.status is Status.FAILED):
        return f"Entry {entry.id} has no score ({entry.status}), so there is nothing to withdraw."
    if entry.standing is Standing.DISQUALIFIED and not entry.baseline:
        return f"Entry {entry.id} is disqualified, and is not on any leaderboard."
    if entry.sent_late:
        return None
    if entry.challenge.published_at:
        return "The results are published, so no entry can be withdrawn. An organiser can disqualify one."
    if entry.challenge.finalised_at and not by.organiser:
        return "The challenge has been finalised, so only an organiser can withdraw an entry now."
    return None


def withdraw(db: Session, *, entry: Entry, by: User) -> None:
    """Take the entry off the leaderboards for good. It is safe to repeat this."""
    if entry.withdrawn_at:
        return
    if reason := obstacle(entry, by):
        raise Refused(reason)
    entry.withdrawn_at, entry.chosen = now(db), False
    if entry.baseline:  # the records may now change, so nothing of it may run again
        if entry.holds_place:
            interventions.cancel(db, entry=entry, by=by)
        for run in runs.for_entry(db, entry):
            if run.state in UNFINISHED_RUNS:
                runs.cancel(db, run)
    if by.organiser:
        audit.note(db, by=by, challenge=entry.challenge, action="withdraw", subject=f"entry {entry.id}")
    entry.challenge.touch()
    planning.advance(db, entry.challenge, team_id=entry.team_id)

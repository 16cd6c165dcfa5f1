"""Cancelling or withdrawing an entry, and retrying a run that the platform has failed."""

from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
from snoozeboard_core.entries import phases, quota
from snoozeboard_core.errors import NotFound, Refused
from snoozeboard_core.installation import now
from snoozeboard_core.pipeline.results import UNSCORED
from snoozeboard_core.runs import lifecycle, planning, runs, status
from snoozeboard_core.tables import (
    LARGEST_ID,
    OPENING_RUNS,
    UNDER_WAY,
    UNFINISHED_RUNS,
    Entry,
    Run,
    RunState,
    Standing,
    Status,
    User,
)


def retry(db: Session, *, run_id: int, by: User) -> Run:
    """Take up a stalled run where it stopped."""
    run = db.get(Run, run_id) if 0 < run_id <= LARGEST_ID else None
    if run is None:
        raise NotFound(f"There is no run {run_id}. Check the number against the list of faults.")
    if run.state is not RunState.STALLED:
        raise Refused(f"Run {run_id} is {run.state}. Only a stalled run can be retried.")
    entry, challenge = run.entry, run.entry.challenge
    if run.kind in OPENING_RUNS:
        phase = next((each for each in phases.every(challenge) if each.name == entry.phase), None)
        if (
            phase
            and not (entry.dry_run or entry.holds_place or entry.baseline)
            and quota.entries_left(db, challenge=challenge, team=entry.team, phase=phase) == 0
        ):
            raise Refused("The team has since used up its quota. Grant it an extra entry, then retry.")
        entry.holds_place, entry.late = False, challenge.published_at is not None
        status.change(db, entry, Status.RUNNING)
    runs.resume(db, run)
    audit.note(db, by=by, challenge=challenge, action="retry", subject=f"entry {entry.id}, {run.kind} run")
    return run


def cancel(db: Session, *, entry: Entry, by: User) -> None:
    """Stop an entry that is under way, or dismiss one that the platform has failed."""
    unfinished = [run for run in runs.for_entry(db, entry, *OPENING_RUNS) if run.state in UNFINISHED_RUNS]
    by_organiser = by.team_id != entry.team_id
    if not unfinished and not (by_organiser and entry.holds_place):
        if entry.status is Status.CANCELLED:
            return
        raise Refused(f"Entry {entry.id} has ended ({entry.status}), so there is nothing to cancel.")
    for run in unfinished:
        runs.cancel(db, run)
    if entry.status in UNDER_WAY:
        lifecycle.end_entry(db, entry, Status.CANCELLED)
    entry.challenge.touch()
    if by_organiser:
        if entry.holds_place:
            own = (entry.error or "").replace(UNSCORED, "The organisers have refunded it to your quota.")
            entry.holds_place, entry.error = False, own if own != entry.error else lifecycle.PLATFORM_FAILED
        audit.note(db, by=by, challenge=entry.challenge, action="cancel", subject=f"entry {entry.id}")


def withdrawal_obstacle(entry: Entry, by: User) -> str | None:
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
    """Take the entry off the leaderboards for good. It still counts, since its team has seen the score.

    It is safe to repeat this.
    """
    if entry.withdrawn_at:
        return
    if reason := withdrawal_obstacle(entry, by):
        raise Refused(reason)
    entry.withdrawn_at, entry.chosen = now(db), False
    if entry.baseline:  # the records may now change, so nothing of it may run again
        if entry.holds_place:
            cancel(db, entry=entry, by=by)
        for run in runs.for_entry(db, entry):
            if run.state in UNFINISHED_RUNS:
                runs.cancel(db, run)
    if by.organiser:
        audit.note(db, by=by, challenge=entry.challenge, action="withdraw", subject=f"entry {entry.id}")
    entry.challenge.touch()
    planning.advance(db, entry.challenge, team_id=entry.team_id)

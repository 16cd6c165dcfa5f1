"""Cancelling an entry, and retrying a run that the platform has failed."""

from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
from snoozeboard_core.entries import phases, quota
from snoozeboard_core.errors import NotFound, Refused
from snoozeboard_core.pipeline.results import UNSCORED
from snoozeboard_core.runs import lifecycle, runs, status
from snoozeboard_core.tables import (
    LARGEST_ID,
    OPENING_RUNS,
    UNDER_WAY,
    UNFINISHED_RUNS,
    Entry,
    Run,
    RunState,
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

"""Bringing scores up to date after the data, the formula or the limits have changed."""

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
from snoozeboard_core.boards import replans, scores
from snoozeboard_core.installation import has_taken_long
from snoozeboard_core.runs import runs
from snoozeboard_core.tables import (
    FIRST_RUNS,
    MEASURING_RUNS,
    UNFINISHED_RUNS,
    Board,
    Challenge,
    Entry,
    EntryKind,
    Run,
    RunKind,
    RunState,
    Standing,
    Status,
)


def outdate_all(db: Session, challenge: Challenge, *, reason: str) -> None:
    challenge.scoring_version += 1
    challenge.touch()
    audit.note(db, by=None, challenge=challenge, action="rescore", subject=challenge.slug, reason=reason)


def _unfinished(db: Session, challenge: Challenge, team_id: int, *where: ColumnElement[bool]) -> list[Run]:
    query = select(Run).join(Entry).where(Entry.challenge_id == challenge.id, Entry.team_id == team_id)
    return list(db.scalars(query.where(Run.state.in_(UNFINISHED_RUNS), *where).order_by(Run.id)))


def advance(db: Session, challenge: Challenge, *, team_id: int) -> bool:
    """Start the team's rescoring that is due. Return whether its choice of final entry must wait for it."""
    begun = set()
    for run in _unfinished(db, challenge, team_id, Run.kind == RunKind.RESCORE):
        if run.entry.standing is Standing.DISQUALIFIED:
            runs.cancel(db, run)
        else:
            begun.add((run.entry_id, run.board))
    due = scores.outdated(db, challenge, team_id=team_id)
    # A final score rests on the provisional records' results too, so it comes second.
    first = {score.entry_id: score.entry for score in due if score.board is Board.PROVISIONAL}
    ready = (each for each in due if each.board is Board.PROVISIONAL or each.entry_id not in first)
    for number, score in enumerate(each for each in ready if (each.entry_id, each.board) not in begun):
        if number and has_taken_long(db):
            replans.add(db, challenge, team_id=team_id)
            break
        runs.start(db, entry=score.entry, kind=RunKind.RESCORE, board=score.board)
    return any(not entry.withdrawn_at for entry in first.values())


def resume(db: Session, challenge: Challenge, *, team_id: int) -> None:
    """Resume a team's stalled rescoring, since a new load may have mended the cause."""
    for run in _unfinished(
        db, challenge, team_id, Run.kind == RunKind.RESCORE, Run.state == RunState.STALLED
    ):
        runs.resume(db, run)


def revive(db: Session, challenge: Challenge, *, team_id: int) -> None:
    """Run again the entries that got no score, since a new evaluator, fallback or limit may help."""
    failed = select(Entry).where(Entry.challenge_id == challenge.id, Entry.team_id == team_id)
    for entry in db.scalars(failed.where(Entry.status == Status.FAILED, Entry.holds_place)).all():
        closed = challenge.published_at and not entry.sent_late
        if closed or runs.unscored_in(db, entry) in (None, challenge.scoring_version):
            continue
        entry.status, entry.error, entry.finished_at, entry.holds_place = Status.RUNNING, None, None, False
        if (latest := runs.for_entry(db, entry, *FIRST_RUNS)[-1]).state is RunState.STALLED:
            runs.resume(db, latest)
        else:
            runs.start_first(db, entry)


def move_to_new_limits(db: Session, challenge: Challenge, *, team_id: int) -> None:
    """Give unfinished runs the present limits and inputs. A rerun would compare unlike runs, so end it."""
    for run in _unfinished(db, challenge, team_id, Entry.kind == EntryKind.CODE):
        if runs.is_current(run, challenge):
            continue
        if run.kind in MEASURING_RUNS:
            runs.replan(db, run)
        elif run.kind is RunKind.RERUN:
            runs.cancel(db, run)
        else:
            runs.adopt_limits(run)

"""Which runs a challenge needs: rescoring after a change, and a final run for each final entry.

`advance` can be called at any time, so each event that may change that simply ends with it.
"""

import logging
import math
import time

from sqlalchemy import ColumnElement, select, tuple_
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
from snoozeboard_core.boards import amendments, finals, ladder, replans
from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import Installation, afterwards, has_taken_long, now, wake_workers
from snoozeboard_core.runs import rescoring, runs
from snoozeboard_core.storage.database import DATABASE_DOWN
from snoozeboard_core.tables import (
    UNFINISHED_RUNS,
    Challenge,
    Entry,
    Replan,
    Run,
    RunKind,
    RunState,
    User,
)

_PAUSE_SECONDS = 0.02  # writers in other processes poll for SQLite's lock, and would miss a shorter gap

log = logging.getLogger(__name__)


def _review(db: Session, challenge: Challenge, team_id: int) -> int | None:
    """Conclude the team's review, if it has one that is ready. Otherwise return the entry that it awaits."""
    for selection, entry_id in finals.due_reviews(db, challenge, team_id).items():
        if entry_id is not None and entry_id not in finals.with_final_score(db, challenge):
            return entry_id
        amendments.conclude(db, challenge, selection, entry_id)
    return None


def _advance_team(db: Session, challenge: Challenge, team_id: int) -> None:
    # Halfway through a rescoring, a team's best entry may seem to be another.
    if rescoring.advance(db, challenge, team_id=team_id) or challenge.finalised_at is None:
        return
    awaited = _review(db, challenge, team_id)
    wanted = awaited or finals.final_entries(db, challenge, team_id=team_id).get(team_id)
    query = select(Run).join(Entry).where(Entry.challenge_id == challenge.id, Entry.team_id == team_id)
    begun = db.scalars(query.where(Run.kind == RunKind.FINAL, Run.state != RunState.CANCELLED)).all()
    for run in begun:
        if run.entry_id != wanted and run.state in UNFINISHED_RUNS:
            runs.cancel(db, run)
    undecided = challenge.published_at is None and team_id in finals.under_way(db, challenge).values()
    if wanted and not undecided and all(run.entry_id != wanted for run in begun):
        runs.start(db, entry=db.get_one(Entry, wanted), kind=RunKind.FINAL)


def _replan_team(db: Session, due: Replan) -> None:
    challenge, team_id = db.get_one(Challenge, due.challenge_id), due.team_id
    db.delete(due)
    if due.reloaded or challenge.published_at is None:
        rescoring.move_to_new_limits(db, challenge, team_id=team_id)
    if due.reloaded:
        rescoring.resume(db, challenge, team_id=team_id)
        rescoring.revive(db, challenge, team_id=team_id)
        ladder.judge(db, challenge, team_id=team_id, again=True)
        challenge.touch()
        wake_workers(db)
    _advance_team(db, challenge, team_id)


def catch_up(db: Session, challenge_id: int, team_id: int) -> bool:
    """Replan the team's runs now if that is due, and return whether it was."""
    if due := replans.first(db, Replan.challenge_id == challenge_id, Replan.team_id == team_id):
        _replan_team(db, due)
    return due is not None


def replan(installation: Installation, *where: ColumnElement[bool], seconds: float = math.inf) -> bool:
    """Do the due replans in short writes, for about `seconds`. Return whether any are left."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with installation.read() as db:
            if (due := replans.first(db, *where)) is None:
                return False
        time.sleep(_PAUSE_SECONDS)
        key = due.challenge_id, due.team_id
        try:
            with installation.write() as db:
                while due := replans.first(db, *where):
                    key = due.challenge_id, due.team_id
                    _replan_team(db, due)
                    if has_taken_long(db):
                        break
        except DATABASE_DOWN:
            raise
        except Exception:  # one team must not hold up those behind it
            log.exception("The runs of team %d could not be planned. A worker will retry.", key[1])
            where += (tuple_(Replan.challenge_id, Replan.team_id) != key,)
    return True


def _replan_the_rest(installation: Installation, challenge_id: int, team_id: int | None) -> None:
    only = [Replan.team_id == team_id] if team_id else []
    try:
        replan(installation, Replan.challenge_id == challenge_id, *only)
    except DATABASE_DOWN as error:
        log.warning("The database is not responding, so a worker will plan the remaining runs: %s", error)


def advance(db: Session, challenge: Challenge, *, team_id: int | None = None, reloaded: bool = False) -> None:
    """Start the rescoring and the final runs that are missing, and cancel those that are no longer wanted.

    What does not fit into this write is done in further ones, before `Installation.write` returns.
    """
    if team_id is None:
        replans.add(db, challenge, reloaded=reloaded)
        while not has_taken_long(db) and (due := replans.first(db, Replan.challenge_id == challenge.id)):
            _replan_team(db, due)
    elif not catch_up(db, challenge.id, team_id):
        _advance_team(db, challenge, team_id)
    if replans.added(db):
        afterwards(db, _replan_the_rest, challenge.id, team_id)


def finalise(db: Session, *, challenge: Challenge, by: User) -> None:
    """Close submissions and start the final runs. A team with an entry under way gets its run later."""
    if challenge.draft:
        raise Refused("The challenge is still a draft. Open it first.")
    if challenge.finalised_at is None:
        challenge.finalised_at = now(db)
        challenge.touch()
        audit.note(db, by=by, challenge=challenge, action="finalise", subject=challenge.slug)
    advance(db, challenge)

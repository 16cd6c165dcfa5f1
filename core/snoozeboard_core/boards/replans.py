"""The teams whose runs have yet to follow a change to their challenge.

Finalising or rescoring a large season adds hundreds of thousands of jobs, too many for one write. So the
change lists its teams here, and they are taken a few in each write. The list outlives a crash.
A team that is listed for a new load starts no job, and any event of its own takes it from the list first.
"""

from sqlalchemy import ColumnElement, false, insert, literal, select, update
from sqlalchemy.orm import Session

from snoozeboard_core.tables import Challenge, Entry, Replan


def add(db: Session, challenge: Challenge, *, team_id: int | None = None, reloaded: bool = False) -> None:
    """List one team for replanning, or else all that have an entry."""
    listed = select(Replan.team_id).where(Replan.challenge_id == challenge.id)
    teams = select(literal(challenge.id), Entry.team_id, false()).distinct()
    teams = teams.where(Entry.challenge_id == challenge.id, Entry.team_id.not_in(listed))
    teams = teams.where(Entry.team_id == team_id) if team_id else teams
    db.execute(insert(Replan).from_select(["challenge_id", "team_id", "reloaded"], teams))
    if reloaded:
        db.execute(update(Replan).where(Replan.challenge_id == challenge.id).values(reloaded=True))
    db.info["replans added"] = True


def added(db: Session) -> bool:
    """Return True if this write has listed any team."""
    return "replans added" in db.info


def first(db: Session, *where: ColumnElement[bool]) -> Replan | None:
    return db.scalar(select(Replan).where(*where).order_by(Replan.challenge_id, Replan.team_id).limit(1))


def after_load(db: Session, challenge: Challenge) -> bool:
    """Return True if some team's runs and ladder still follow the challenge file that was replaced."""
    return first(db, Replan.challenge_id == challenge.id, Replan.reloaded.is_(True)) is not None

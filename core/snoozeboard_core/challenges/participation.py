"""Who took part, counted as the 2018 Challenge's paper counts it."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

from pydantic import BaseModel
from sqlalchemy import func, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from snoozeboard_core.boards import finals
from snoozeboard_core.entries import licences
from snoozeboard_core.tables import Acceptance, Challenge, Entry, Standing, Status, User

_T = TypeVar("_T")


class Participation(BaseModel):
    entries: int  # every upload that was taken from a team, dry runs included
    dry_runs: int
    dry_run_share: float | None
    by_status: dict[Status, int]
    by_phase: dict[str, int]
    users: int
    teams: int
    scored_entries: int
    final_entries: int
    # The rest are of the final entries.
    official: int
    open_source: int
    licences: dict[str, int]


def people(db: Session, challenge: Challenge) -> Sequence[User]:
    """Return the members of every team that has uploaded, and whoever has accepted the terms."""
    entered = select(Entry.team_id).where(Entry.challenge_id == challenge.id)
    accepted = select(Acceptance.user_id).where(Acceptance.challenge_id == challenge.id)
    return db.scalars(
        select(User).where(User.team_id.in_(entered) | User.id.in_(accepted)).order_by(User.id)
    ).all()


def count(db: Session, challenge: Challenge) -> Participation:
    here = (Entry.challenge_id == challenge.id) & ~Entry.baseline

    def counted(column: InstrumentedAttribute[_T]) -> dict[_T, int]:
        query = select(column, func.count()).where(here).group_by(column).order_by(func.min(Entry.id))
        return dict(db.execute(query).all())

    by_status, dry_runs = counted(Entry.status), counted(Entry.dry_run).get(True, 0)
    people = select(func.count(Entry.user_id.distinct()), func.count(Entry.team_id.distinct()))
    users, teams = db.execute(people.where(here)).one()
    is_final = Entry.id.in_(finals.final_entries(db, challenge).values())
    final = db.execute(select(Entry.standing, Entry.licence).where(here, is_final).order_by(Entry.id)).all()
    entries = sum(by_status.values())
    return Participation(
        entries=entries,
        dry_runs=dry_runs,
        dry_run_share=dry_runs / entries if entries else None,
        by_status=by_status,
        by_phase=counted(Entry.phase),
        users=users,
        teams=teams,
        scored_entries=by_status.get(Status.SCORED, 0),
        final_entries=len(final),
        official=sum(entry.standing is Standing.OFFICIAL for entry in final),
        open_source=sum(licences.is_open_source(entry.licence) for entry in final),
        licences=dict(Counter(entry.licence or "none" for entry in final).most_common()),
    )

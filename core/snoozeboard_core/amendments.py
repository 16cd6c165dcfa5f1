"""A published leaderboard's final entries, and the rulings and corrections that alone may change them.

Either one puts a team's selection under review. The selection stays until the entry that the rule now
picks has its final score. Each change is written where everyone can read it, with its time and reason.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime

from pydantic import BaseModel, ConfigDict
from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core import audit, challenges, rescoring
from snoozeboard_core.installation import now
from snoozeboard_core.tables import (
    Amendment,
    AmendmentKind,
    Challenge,
    Entry,
    Json,
    Selection,
    Standing,
    Team,
)


class AmendmentView(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    at: datetime
    kind: AmendmentKind
    summary: str
    reason: str


def of(db: Session, challenge: Challenge) -> list[AmendmentView]:
    query = select(Amendment).where(Amendment.challenge_id == challenge.id).order_by(Amendment.id)
    return [AmendmentView.model_validate(each) for each in db.scalars(query)]


def selections(db: Session, challenge: Challenge, *, team_id: int | None = None) -> Sequence[Selection]:
    query = select(Selection).where(Selection.challenge_id == challenge.id).order_by(Selection.team_id)
    return db.scalars(query.where(Selection.team_id == team_id) if team_id else query).all()


def store(db: Session, challenge: Challenge, final: Mapping[int, int]) -> None:
    db.add_all(Selection(challenge_id=challenge.id, team_id=team, entry_id=final[team]) for team in final)


def _announce(db: Session, challenge: Challenge, cause: Json) -> None:
    db.add(Amendment(challenge_id=challenge.id, at=now(db), **cause))
    challenges.touch(challenge)


def note_ruling(db: Session, entry: Entry, *, reason: str, decisive: bool) -> None:
    """A ruling is `decisive` if the rule now picks another entry. One with no effect is not announced."""
    challenge = entry.challenge
    if challenge.published_at is None:
        return
    summary = f"Entry {entry.id} of {entry.team.name} was marked {entry.standing}."
    cause = {"kind": AmendmentKind.RULING, "summary": summary, "reason": reason}
    selection = db.get(Selection, (challenge.id, entry.team_id))
    if selection is None:
        db.add(selection := Selection(challenge_id=challenge.id, team_id=entry.team_id))
    # A reinstated entry may turn out to be the best once it has been scored again.
    undecided = any(
        each.entry_id == entry.id for each in rescoring.outdated(db, challenge, team_id=entry.team_id)
    )
    selected = selection.entry_id == entry.id
    removed = selected and entry.standing is Standing.DISQUALIFIED
    if decisive or removed or (undecided and selection.review is None):
        selection.review = cause
    if selected:
        _announce(db, challenge, cause)


def note_correction(db: Session, challenge: Challenge, *, summary: str, reason: str) -> None:
    if challenge.published_at is None:
        return
    cause = {"kind": AmendmentKind.CORRECTION, "summary": summary, "reason": reason}
    _announce(db, challenge, cause)
    for selection in selections(db, challenge):
        if selection.review is None or selection.review["kind"] != AmendmentKind.RULING:
            selection.review = cause


def conclude(db: Session, challenge: Challenge, selection: Selection, entry_id: int | None) -> None:
    """End the review, with `entry_id` as the team's final entry."""
    assert selection.review
    cause, before = selection.review, selection.entry_id
    selection.entry_id, selection.review = entry_id, None
    challenges.touch(challenge)
    if entry_id == before:
        return
    team = db.get_one(Team, selection.team_id).name
    if entry_id is None:
        change = f"{team} now has no final entry."
    else:
        change = f"The final entry of {team} is now entry {entry_id}"
        change += f", in place of entry {before}." if before else "."
    _announce(db, challenge, cause | {"summary": f"{cause['summary']} {change}"})
    audit.note(db, by=None, challenge=challenge, action="reselect", subject=change, reason=cause["reason"])

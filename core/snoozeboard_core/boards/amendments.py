"""A published leaderboard's final entries, and the rulings and corrections that alone may change them.

Either one puts a team's selection under review. The selection stays until the entry that the rule now
picks has its final score. Each change is written where everyone can read it, with its time and reason.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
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
from snoozeboard_core.view_fields import fill_view

_STANDINGS = (Standing.DISQUALIFIED, Standing.UNOFFICIAL, Standing.OFFICIAL)


class AmendmentView(BaseModel):
    at: datetime
    kind: AmendmentKind
    summary: str
    reason: str


def list_amendments(db: Session, challenge: Challenge) -> list[AmendmentView]:
    query = select(Amendment).where(Amendment.challenge_id == challenge.id).order_by(Amendment.id)
    return [fill_view(AmendmentView, each) for each in db.scalars(query)]


def selections(db: Session, challenge: Challenge, *, team_id: int | None = None) -> Sequence[Selection]:
    query = select(Selection).where(Selection.challenge_id == challenge.id).order_by(Selection.team_id)
    return db.scalars(query.where(Selection.team_id == team_id) if team_id else query).all()


def store(db: Session, challenge: Challenge, final: Mapping[int, int]) -> None:
    db.add_all(Selection(challenge_id=challenge.id, team_id=team, entry_id=final[team]) for team in final)


def _announce(db: Session, challenge: Challenge, cause: Json) -> None:
    told = {name: cause[name] for name in ("kind", "summary", "reason")}
    db.add(Amendment(challenge_id=challenge.id, at=now(db), **told))
    challenge.touch()


def _put_under_review(selection: Selection, cause: Json) -> None:
    selection.review = {"causes": [*(selection.review or {}).get("causes", []), cause]}


def note_ruling(db: Session, entry: Entry, *, before: Standing, reason: str) -> None:
    """Put the team's selection under review. Announce the ruling once its entry is the final one."""
    challenge = entry.challenge
    if challenge.published_at is None or entry.sent_late:
        return
    summary = f"Entry {entry.id} of {entry.team.name} was marked {entry.standing}."
    cause = {"kind": AmendmentKind.RULING, "summary": summary, "reason": reason}
    selection = db.get(Selection, (challenge.id, entry.team_id))
    if selection is None:
        db.add(selection := Selection(challenge_id=challenge.id, team_id=entry.team_id))
    rise = _STANDINGS.index(entry.standing) - _STANDINGS.index(before)
    _put_under_review(selection, cause | {"entry_id": entry.id, "rise": rise})
    if selection.entry_id == entry.id:
        _announce(db, challenge, cause)


def note_renaming(db: Session, selection: Selection, *, name: str, reason: str) -> None:
    """Announce a team's new name. The former one is left out, as it may be why the team was renamed."""
    summary = f"The team of entry {selection.entry_id} is now named {name}."
    cause = {"kind": AmendmentKind.RULING, "summary": summary, "reason": reason}
    _announce(db, db.get_one(Challenge, selection.challenge_id), cause)


def note_correction(db: Session, challenge: Challenge, *, summary: str, reason: str) -> None:
    if challenge.published_at is None:
        return
    cause = {"kind": AmendmentKind.CORRECTION, "summary": summary, "reason": reason}
    _announce(db, challenge, cause)
    for selection in selections(db, challenge):
        _put_under_review(selection, cause)


def _cause(selection: Selection, picked: int | None) -> Json | None:
    """Return why `picked` should replace the stored entry: a ruling on either, or else a correction."""
    causes: list[Json] = selection.review["causes"] if selection.review else []
    rulings = [each for each in causes if each["kind"] == AmendmentKind.RULING]
    for entry_id, sign in ((picked, 1), (selection.entry_id, -1)):
        own = [each for each in rulings if each["entry_id"] == entry_id]
        if sign * sum(each["rise"] for each in own) > 0:
            return own[-1]
    return next((each for each in reversed(causes) if each not in rulings), None)


def due(selection: Selection, picked: int | None) -> int | None:
    """Return the entry that the review is to end with, given that the rule picks `picked`."""
    return picked if _cause(selection, picked) else selection.entry_id


def conclude(db: Session, challenge: Challenge, selection: Selection, entry_id: int | None) -> None:
    """End the review, with the entry that is `due` as the team's final one."""
    cause, before = _cause(selection, entry_id), selection.entry_id
    selection.entry_id, selection.review = entry_id, None
    challenge.touch()
    if entry_id == before:
        return
    assert cause
    team = db.get_one(Team, selection.team_id).name
    if entry_id is None:
        change = f"{team} now has no final entry."
    else:
        change = f"The final entry of {team} is now entry {entry_id}"
        change += f", in place of entry {before}." if before else "."
    _announce(db, challenge, cause | {"summary": f"{cause['summary']} {change}"})
    audit.note(db, by=None, challenge=challenge, action="reselect", subject=change, reason=cause["reason"])

"""Renaming a team, on every leaderboard that it is on."""

from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, audit
from snoozeboard_core.accounts.throttle import Limit
from snoozeboard_core.boards import amendments
from snoozeboard_core.errors import Refused
from snoozeboard_core.tables import Challenge, Entry, Selection, Team, User

_RENAMINGS = Limit("renamings of your team", 5, timedelta(days=1))


def published(db: Session, team: Team) -> list[Selection]:
    """Return the team's places on published leaderboards."""
    listed = select(Selection).where(Selection.team_id == team.id, Selection.entry_id.is_not(None))
    return list(db.scalars(listed))


def _rename(db: Session, team: Team, name: str, *, reason: str, by: User) -> bool:
    name, folded = accounts.clean_team_name(name)
    if name == team.name:
        return False
    if accounts.find_team(db, name) not in (None, team):
        raise Refused(f'A team named "{name}" already exists. Choose another name.')
    audit.note(db, by=by, action="rename team", subject=f"{team.name}, to {name}", reason=reason)
    team.name, team.folded_name = name, folded
    entered = select(Entry.challenge_id).where(Entry.team_id == team.id)
    for challenge in db.scalars(select(Challenge).where(Challenge.id.in_(entered))):
        challenge.touch()
    return True


def by_member(db: Session, *, user: User, name: str) -> Team:
    team = accounts.team_of(user := db.get_one(User, user.id))
    if published(db, team):
        raise Refused("Your team is on a published leaderboard, so only an organiser can rename it.")
    if _rename(db, team, name, reason="", by=user):
        _RENAMINGS.spend(db, team.id)
    return team


def by_organiser(db: Session, *, team: Team, name: str, reason: str, by: User) -> None:
    """Rename a team, and announce that with the reason on each published leaderboard that changes."""
    reason = audit.checked_reason(reason)
    if _rename(db, team, name, reason=reason, by=by):
        for selection in published(db, team):
            amendments.note_renaming(db, selection, name=team.name, reason=reason)

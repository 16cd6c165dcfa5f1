"""The organisers' own entries. Each name is a team without members, which has no quota and takes no rank."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts
from snoozeboard_core.challenge_file import ALWAYS_OPEN, Phase
from snoozeboard_core.entries import phases
from snoozeboard_core.errors import Forbidden, Refused
from snoozeboard_core.tables import Challenge, Team, User

USUAL_NAME = "Baseline"

_PHASE = ALWAYS_OPEN.model_copy(update={"name": "baseline"})


def name_of(challenge: Challenge, user: User, given: str | None) -> str | None:
    """Return the baseline's name if the upload is one, as every upload to a draft is, or else None."""
    if given is None and not challenge.draft:
        return None
    if not user.organiser:
        raise Forbidden("Only an organiser may send a baseline.")
    accounts.require_approved(user)
    return accounts.clean_team_name(given or USUAL_NAME, what="The baseline's name")[0]


def _key(name: str) -> str:
    """Return a baseline's folded name. It has a line break, so it can never match a real team's."""
    return "\n" + accounts.clean_team_name(name)[1]


def find_team(db: Session, name: str) -> Team | None:
    return db.scalar(select(Team).where(Team.folded_name == _key(name)))


def team(db: Session, name: str) -> Team:
    if (found := find_team(db, name)) is None:
        db.add(found := Team(name=name, folded_name=_key(name)))
    return found


def phase(challenge: Challenge) -> Phase:
    """Return a baseline's phase. One is taken at any time until publication, then as a late entry."""
    if challenge.published_at is None:
        return _PHASE
    if late := phases.late(challenge):
        return late
    raise Refused("The results are published, and the challenge does not accept late entries.")

"""Users and teams."""

import re
import unicodedata

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.errors import Forbidden, Invalid, NotFound, Refused
from snoozeboard_core.tables import Team, User
from snoozeboard_core.tables.base import utc_now
from snoozeboard_core.text import one_line

_EMAIL = re.compile(r'[^\s@<>(),;:"\\\[\]]+@[^\s@<>(),;:"\\\[\]]+')


def clean_email(email: str) -> str:
    email = one_line(email, what="The email address", longest=254).lower()
    if not _EMAIL.fullmatch(email) or "=?" in email:  # a mail header would decode what follows "=?"
        raise Invalid(f'"{email}" is not an email address. Write it like name@example.org.')
    return email


def clean_team_name(name: str, *, what: str = "The team's name") -> tuple[str, str]:
    """Return the trimmed name, and a folded form in which names that look alike are equal."""
    name = one_line(name, what=what, longest=80)
    visible = "".join(each for each in name if unicodedata.category(each) != "Cf")
    folded = " ".join(unicodedata.normalize("NFKC", visible).casefold().split())
    if not folded:
        raise Invalid(f"{what} has no visible characters. Enter some text.")
    return name, folded


def find_user(db: Session, email: str) -> User | None:
    return db.scalar(select(User).where(User.email == clean_email(email)))


def get_user(db: Session, email: str) -> User:
    if user := find_user(db, email):
        return user
    raise NotFound(f"{email} has no account. Check the spelling.")


def find_team(db: Session, name: str) -> Team | None:
    return db.scalar(select(Team).where(Team.folded_name == clean_team_name(name)[1]))


def get_team(db: Session, name: str) -> Team:
    if team := find_team(db, name):
        return team
    raise NotFound(f'There is no team named "{name}". Check the spelling.')


def create_team(db: Session, name: str) -> Team:
    if find_team(db, name):
        raise Refused(
            f'A team named "{name}" already exists. '
            "Ask its members for an invitation, or choose another name."
        )
    name, folded = clean_team_name(name)
    team = Team(name=name, folded_name=folded)
    db.add(team)
    db.flush()
    return team


def add_user(db: Session, *, email: str, team: str | None = None, organiser: bool = False) -> User:
    """Create a user, and the team if it is new."""
    if find_user(db, email):
        raise Refused(f"{email} already has an account. `snoozeboard user token` gives it a new token.")
    joined = None if team is None else find_team(db, team) or create_team(db, team)
    user = User(email=clean_email(email), organiser=organiser, team=joined)
    user.joined_at = utc_now() if joined else None
    db.add(user)
    db.flush()
    return user


def require_active(user: User) -> None:
    if user.deleted_at:
        raise Forbidden("This account has been deleted.")
    if user.suspended_at:
        raise Forbidden(f"The account of {user.email} is suspended. Only an organiser can restore it.")


def require_approved(user: User) -> None:
    require_active(user)
    if not user.approved:
        raise Forbidden("Your account is waiting for an organiser's approval.")


def team_of(user: User) -> Team:
    require_approved(user)
    if user.team is None:
        raise Forbidden("Entries belong to teams, and you are not in one. Create or join a team first.")
    return user.team


def require_organiser(user: User) -> None:
    if not user.organiser:
        raise Forbidden("Only an organiser may do this.")

"""What organisers do to accounts. Each change goes into the audit log."""

from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import Select, func, or_, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, audit, tokens
from snoozeboard_core.errors import NotFound, Refused
from snoozeboard_core.mail import notices
from snoozeboard_core.tables import LARGEST_ID, Purpose, Team, User
from snoozeboard_core.text import storable
from snoozeboard_core.view_fields import fill_view


class AccountView(BaseModel):
    id: int
    email: str
    team: str | None
    organiser: bool
    approved: bool
    suspended: bool
    deleted: bool
    created_at: datetime
    unconfirmed_email: str | None = None  # in the reply to a change of address that a link must confirm


def describe(user: User, *, unconfirmed_email: str | None = None) -> AccountView:
    return fill_view(
        AccountView,
        user,
        team=user.team.name if user.team else None,
        suspended=user.suspended_at is not None,
        deleted=user.deleted_at is not None,
        unconfirmed_email=unconfirmed_email,
    )


def get(db: Session, user_id: int) -> User:
    user = db.get(User, user_id) if 0 < user_id <= LARGEST_ID else None
    if user and not user.deleted_at:
        return user
    raise NotFound(f"There is no account {user_id}. It may have been declined or deleted.")


def matching(words: str) -> Select[User]:
    """Select accounts by address or team: first those that wait for approval, then the newest."""
    words = storable(words.strip())
    found = or_(
        User.email.contains(words.lower(), autoescape=True),
        User.team.has(Team.folded_name.contains(words.casefold(), autoescape=True)),
    )
    return select(User).where(found, User.deleted_at.is_(None)).order_by(User.approved, User.id.desc())


def waiting(db: Session) -> int:
    return db.scalars(select(func.count()).where(~User.approved)).one()


def add(db: Session, *, email: str, by: User) -> User:
    if accounts.find_user(db, email):
        raise Refused(
            f"{email} already has an account. "
            "To create a password link for it, find it in the list of accounts."
        )
    user = accounts.add_user(db, email=email)
    audit.note(db, by=by, action="add user", about=user)
    return user


def approve(db: Session, *, user: User, by: User) -> None:
    if not user.approved:
        user.approved = True
        audit.note(db, by=by, action="approve", about=user)
        line = "An organiser has approved your account. You can now create or join a team."
        notices.post(db, user.email, "[Snoozeboard] Your account is approved", line, notices.url(db, "/team"))


def decline(db: Session, *, user: User, by: User) -> None:
    """Delete an account that waits for approval. It can have no team and no entry."""
    if user.approved:
        raise Refused(
            f"{user.email} has been approved. Only an account that is waiting for approval can be declined."
        )
    audit.note(db, by=by, action="decline", about=user)
    audit.forget(db, user, "declined account")
    tokens.revoke_all(db, user, *Purpose)
    db.delete(user)

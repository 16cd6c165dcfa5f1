"""What organisers do to accounts. Each change is logged, and a site always keeps an active organiser."""

from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import Select, delete, func, or_, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, addresses, audit, teams, tokens
from snoozeboard_core.errors import NotFound, Refused
from snoozeboard_core.installation import now
from snoozeboard_core.mail import notices
from snoozeboard_core.tables import ACTIVE, LARGEST_ID, Invitation, Mail, Purpose, Team, Token, User
from snoozeboard_core.text import some, storable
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


def step_down(db: Session, user: User) -> None:
    """Refuse to lose the last organiser. Call this before an account loses that role in any way."""
    if not user.organiser or user.suspended_at:
        return
    others = select(User.id).where(User.organiser, ACTIVE, User.id != user.id)
    if db.scalar(others.limit(1)) is None:
        raise Refused(f"{user.email} is the last organiser. Make someone else an organiser first.")
    # A link that this organiser made for another account would be a way back in.
    db.execute(delete(Token).where(Token.purpose.in_([Purpose.RESET, Purpose.ADDRESS])))


def set_organiser(db: Session, *, user: User, organiser: bool, by: User) -> None:
    if user.organiser == organiser:
        return
    # First, since the note checks the role of `by`, who may be this very user.
    audit.note(db, by=by, action="make organiser" if organiser else "unmake organiser", about=user)
    if not organiser:
        step_down(db, user)
    elif not user.approved or user.suspended_at:
        raise Refused(f"{user.email} is {'suspended' if user.approved else 'waiting for approval'}.")
    elif user.team and (titles := teams.competing_in(db, user.team, dry_runs=True)):
        raise Refused(
            f"The team of {user.email} has entered {some(titles)}, and organisers see hidden results. "
            "Remove the user from the team first."
        )
    user.organiser = organiser


def shut_out(db: Session, user: User) -> None:
    """End the user's sessions, tokens and links, and drop the mail that waits for them."""
    addresses.call_off(db, user)
    tokens.revoke_all(db, user, *Purpose)
    db.execute(delete(Invitation).where(Invitation.sender_id == user.id))
    db.execute(delete(Mail).where(Mail.recipient == user.email))


def suspend(db: Session, *, user: User, reason: str, by: User) -> None:
    """Shut a user out until an organiser restores them. Their team and its entries stay as they are."""
    reason = audit.checked_reason(reason)
    if user.suspended_at:
        return
    if user.id == by.id:
        raise Refused("You cannot suspend your own account. Ask another organiser.")
    if not user.approved:
        raise Refused(f"{user.email} is waiting for approval. Decline the account instead.")
    step_down(db, user)
    user.suspended_at = now(db)
    shut_out(db, user)
    audit.note(db, by=by, action="suspend", about=user, reason=reason)


def restore(db: Session, *, user: User, by: User) -> None:
    """End a suspension. The password works again, but tokens have to be made anew."""
    if user.suspended_at:
        audit.note(db, by=by, action="restore", about=user)
        user.suspended_at = None

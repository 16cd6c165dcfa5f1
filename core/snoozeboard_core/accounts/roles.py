"""Making and unmaking organisers, and suspending accounts. A site always keeps an active organiser."""

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import addresses, audit, teams, tokens
from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import now
from snoozeboard_core.tables import ACTIVE, Invitation, Mail, Purpose, Token, User
from snoozeboard_core.text import some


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

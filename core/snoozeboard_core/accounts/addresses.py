"""Changing an account's email address. Where the site sends mail, the new address must confirm it."""

from datetime import datetime, timedelta

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, audit, signin, tokens
from snoozeboard_core.accounts.throttle import Limit
from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import installation_of
from snoozeboard_core.mail import notices
from snoozeboard_core.tables import Act, Mail, Purpose, User

_CHANGED = "change address"  # the audit log's line, whose reason is the former address
_FORMER = "It was "
_LINK_SUBJECT = "[Snoozeboard] Confirm your new email address"
_CHANGES = Limit("changes of address", 10, timedelta(days=1))


def _require_unused(db: Session, email: str) -> None:
    if accounts.find_user(db, email):
        raise Refused(f"{email} already has an account. Use a different address.")


def _set(db: Session, user: User, email: str, *, by: User) -> None:
    old, user.email = user.email, email
    # Whoever reads the old address must no longer get in, nor learn of the team's entries.
    tokens.revoke_all(db, user, Purpose.RESET, Purpose.ADDRESS)
    db.execute(delete(Mail).where(Mail.recipient == old, Mail.expires_at.is_not(None)))
    db.execute(update(Mail).where(Mail.recipient == old).values(recipient=email))
    audit.note(db, by=by, action=_CHANGED, about=user, reason=_FORMER + old)
    told = f"Your account's email address is now {email}."
    advice = "If you did not ask for that, tell the organisers."
    notices.post(db, old, "[Snoozeboard] Your email address has changed", told, advice)


def call_off(db: Session, user: User) -> None:
    """End a change that has not been confirmed, and drop its letter if that still waits."""
    waiting = delete(Mail).where(Mail.subject == _LINK_SUBJECT, Mail.recipient == awaited(db, user))
    db.execute(waiting)
    tokens.revoke_all(db, user, Purpose.ADDRESS)


def change(db: Session, *, user: User, email: str, by: User) -> bool:
    """Change the address and return True, or mail a confirmation link to the new one and return False."""
    email, settings = accounts.clean_email(email), installation_of(db).settings
    if user.suspended_at:
        raise Refused(f"The account of {user.email} is suspended. Restore it first.")
    _require_unused(db, email)
    if not by.organiser:
        _CHANGES.spend(db, user.id)
    if not notices.can_mail_links(settings):
        _set(db, user, email, by=by)
        return True
    if by.organiser:
        audit.note(db, by=by, action="ask to confirm new address", about=user)
    call_off(db, user)
    secret = tokens.issue(db, user=user, name=email, purpose=Purpose.ADDRESS, lifetime=signin.HANDED_LINK)
    works = notices.works_once(db, signin.HANDED_LINK)
    lines = [
        f"Open this link to make this the email address of your account. {works}",
        notices.url(db, f"/account/address#{secret}"),
        "If you did not expect it, ignore this email. Nothing will change.",
    ]
    notices.post(db, email, _LINK_SUBJECT, *lines, lifetime=signin.HANDED_LINK)
    return False


def awaited(db: Session, user: User) -> str | None:
    """Return the new address that has yet to be confirmed, if there is one."""
    return next((token.name for token in tokens.owned_by(db, user, Purpose.ADDRESS)), None)


def confirm(db: Session, secret: str) -> None:
    token = tokens.find_link(db, secret, Purpose.ADDRESS)
    _require_unused(db, token.name)
    _set(db, token.user, token.name, by=token.user)


def forget_former(db: Session, user: User) -> dict[str, datetime]:
    """Erase the account's addresses from the audit log. Return each, with the time when it was taken."""
    changes = select(Act).where(Act.action == _CHANGED, Act.subject_id == user.id).order_by(Act.id)
    held, since = dict[str, datetime](), user.created_at
    for act in db.scalars(changes).all():
        held.setdefault(act.reason.removeprefix(_FORMER), since)
        act.reason, since = "", act.at
    return {user.email: since} | held

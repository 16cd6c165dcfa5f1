"""Deleting an account. Its entries belong to its team, so they and their results stay."""

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import addresses, audit, roles, teams
from snoozeboard_core.installation import now
from snoozeboard_core.tables import Acceptance, Invitation, Mail, User


def erase(db: Session, *, user: User, by: User) -> None:
    """The row stays for its entries, with nothing personal in it."""
    roles.step_down(db, user)
    if user.team and not by.organiser:  # or signing up again would be a way to a fresh quota
        teams.require_free_to_go(db, user.team, can="You can delete your account")
    address, name = user.email, f"deleted account {user.id}"
    audit.note(db, by=by, challenge=None, action="delete account", subject=address)
    roles.shut_out(db, user)
    if user.team:
        teams.part(db, user, user.team)
    db.execute(delete(Invitation).where(Invitation.email == address))
    db.execute(delete(Acceptance).where(Acceptance.user_id == user.id))
    addresses.forget_former(db, user)
    audit.rename(db, address, name)
    for letter in db.scalars(select(Mail).where(Mail.body.contains(address, autoescape=True))).all():
        letter.body = audit.renamed(letter.body, address, name)
    user.email, user.password_hash, user.deleted_at = name, None, now(db)
    user.organiser, user.approved, user.suspended_at = False, True, None

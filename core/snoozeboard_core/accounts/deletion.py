"""Deleting an account. Its entries belong to its team, so they and their results stay."""

import re
from datetime import datetime

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import addresses, administration, audit, teams
from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import now
from snoozeboard_core.tables import Acceptance, Act, Challenge, Entry, Invitation, Mail, User
from snoozeboard_core.text import some

_WORD = re.compile(r'[^\s<>(),;:"\\\[\]]+')  # all that an address can hold


def _require_no_quota_in_use(db: Session, user: User) -> None:
    """Raise if the user's entries count towards a quota, which signing up again would reset unseen."""
    if user.team:
        teams.require_free_to_go(db, user.team, can="You can delete your account")
    sent = select(Challenge, Entry.sent_late).join(Entry).where(Entry.user_id == user.id)
    titles = {
        challenge.file.title
        for challenge, late in db.execute(sent.where(~Entry.dry_run, ~Entry.baseline))
        if challenge.published_at is None or (late and challenge.file.rules.late_entries)
    }
    if titles:
        raise Refused(
            f"Your entries still count towards a quota in {some(sorted(titles))}. "
            "Ask an organiser to delete your account."
        )


def _without(text: str, address: str) -> str:
    """Return the text with the address removed. A longer address that contains it stays."""

    def replaced(match: re.Match[str]) -> str:
        word = match[0].strip(".!?'")
        return match[0].replace(word, "(deleted address)") if word.lower() == address else match[0]

    return _WORD.sub(replaced, text)


def _erase_address(db: Session, address: str, *, since: datetime) -> None:
    db.execute(delete(Mail).where(Mail.recipient == address))
    db.execute(delete(Invitation).where(Invitation.email == address))
    for letter in db.scalars(select(Mail).where(Mail.body.icontains(address, autoescape=True))).all():
        letter.body = _without(letter.body, address)
    # A reason from before the account had the address is about someone else.
    for act in db.scalars(select(Act).where(Act.at >= since, Act.reason.contains("@"))).all():
        act.reason = _without(act.reason, address)


def erase(db: Session, *, user: User, by: User) -> None:
    """Delete an account. Its row stays for its entries, with nothing personal in it."""
    audit.note(db, by=by, action="delete account", about=user)
    administration.step_down(db, user)
    if not by.organiser:
        _require_no_quota_in_use(db, user)
    administration.shut_out(db, user)
    if user.team:
        teams.take_out(db, user, user.team)
    db.execute(delete(Acceptance).where(Acceptance.user_id == user.id))
    for address, since in addresses.forget_former(db, user).items():
        if db.scalar(select(User.id).where(User.email == address)) in (None, user.id):
            _erase_address(db, address, since=since)
    audit.forget(db, user, name := f"deleted account {user.id}")
    user.email, user.password_hash, user.deleted_at = name, None, now(db)
    user.organiser, user.approved, user.suspended_at = False, True, None

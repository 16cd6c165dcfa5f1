"""What is said by mail. A notice goes into the outbox in the transaction of the event that it reports."""

from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.installation import installation_of, now
from snoozeboard_core.settings import Settings
from snoozeboard_core.tables import ACTIVE, Mail, Team, User
from snoozeboard_core.text import moment

ADDRESS_LINK = "[Snoozeboard] Confirm your new email address"


def base_url(settings: Settings) -> str | None:
    """Where links in mail lead. A request's Host header is the sender's to choose, so it is never used."""
    return settings.public_url.rstrip("/") if settings.public_url else None


def can_mail_links(settings: Settings) -> bool:
    return bool(settings.smtp_url and settings.public_url)


def url(db: Session, path: str) -> str | None:
    base = base_url(installation_of(db).settings)
    return base and base + path


def post(db: Session, to: str, subject: str, *lines: str | None, lifetime: timedelta | None = None) -> None:
    body, time = "\n\n".join(filter(None, lines)) + "\n", now(db)
    expires = time + lifetime if lifetime else None
    db.add(Mail(recipient=to, subject=subject, body=body, created_at=time, due_at=time, expires_at=expires))


def _post_to_organisers(db: Session, subject: str, *lines: str | None) -> None:
    for email in db.scalars(select(User.email).where(User.organiser, ACTIVE)):
        post(db, email, subject, *lines)


def approval_wanted(db: Session, user: User) -> None:
    lines = [f"{user.email} has signed up and is waiting for approval.", url(db, "/manage/accounts")]
    _post_to_organisers(db, "[Snoozeboard] An account is waiting for approval", *lines)


def shortage(db: Session, reason: str) -> None:
    lines = [reason, "The entries will then continue automatically.", url(db, "/manage")]
    _post_to_organisers(db, "[Snoozeboard] Entries are waiting, and no worker can take them", *lines)


def approved(db: Session, user: User) -> None:
    line = "An organiser has approved your account. You can now create or join a team."
    post(db, user.email, "[Snoozeboard] Your account is approved", line, url(db, "/team"))


def password_link(db: Session, user: User, *, link: str, lifetime: timedelta) -> None:
    lines = [
        f"Open this link to set a new password. It works once, until {moment(now(db) + lifetime)}.",
        link,
        "If you did not ask for it, ignore this email. Your password stays as it is.",
    ]
    post(db, user.email, "[Snoozeboard] Set your password", *lines, lifetime=lifetime)


def invitation(db: Session, email: str, *, by: User, team: Team, link: str, lifetime: timedelta) -> None:
    lines = [
        f"{by.email} invites you to the team {team.name}.",
        f"Open this link to join. It works once, until {moment(now(db) + lifetime)}.",
        link,
    ]
    post(db, email, "[Snoozeboard] You are invited to join a team", *lines, lifetime=lifetime)


def address_link(db: Session, email: str, *, link: str, lifetime: timedelta) -> None:
    lines = [
        "Open this link to make this the email address of your account. "
        f"It works once, until {moment(now(db) + lifetime)}.",
        link,
        "If you did not expect it, ignore this email. Nothing will change.",
    ]
    post(db, email, ADDRESS_LINK, *lines, lifetime=lifetime)


def address_changed(db: Session, *, old: str, new: str) -> None:
    lines = [
        f"Your account's email address is now {new}.",
        "If you did not ask for that, tell the organisers.",
    ]
    post(db, old, "[Snoozeboard] Your email address has changed", *lines)


def removed_from_team(db: Session, user: User, *, team: Team, by: User) -> None:
    if not user.suspended_at:
        line = f"{'An organiser' if by.organiser else by.email} has removed you from the team {team.name}."
        post(db, user.email, "[Snoozeboard] You have been removed from your team", line, url(db, "/team"))

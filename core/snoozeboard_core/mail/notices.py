"""Writing emails. A notice goes into the outbox in the transaction of the event that it reports."""

from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.installation import installation_of, now
from snoozeboard_core.settings import Settings
from snoozeboard_core.tables import ACTIVE, Mail, User
from snoozeboard_core.text import moment


def can_mail_links(settings: Settings) -> bool:
    return bool(settings.smtp_url and settings.public_url)


def base_url(db: Session, fallback: str = "") -> str:
    """Return `public_url`, or else `fallback`. Never mail a fallback: a request chooses its own Host."""
    return (installation_of(db).settings.public_url or fallback).rstrip("/")


def url(db: Session, path: str) -> str:
    base = base_url(db)
    return base and base + path


def works_once(db: Session, lifetime: timedelta) -> str:
    return f"It works once, until {moment(now(db) + lifetime)}."


def post(db: Session, to: str, subject: str, *lines: str | None, lifetime: timedelta | None = None) -> None:
    body, time = "\n\n".join(filter(None, lines)) + "\n", now(db)
    expires = time + lifetime if lifetime else None
    db.add(Mail(recipient=to, subject=subject, body=body, created_at=time, due_at=time, expires_at=expires))


def post_to_organisers(db: Session, subject: str, *lines: str | None) -> None:
    for email in db.scalars(select(User.email).where(User.organiser, ACTIVE)):
        post(db, email, subject, *lines)

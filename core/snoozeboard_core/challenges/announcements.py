"""What organisers tell everyone on a challenge's page, and may mail to its participants."""

from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
from snoozeboard_core.challenges import participation
from snoozeboard_core.errors import Invalid, NotFound, Refused
from snoozeboard_core.installation import installation_of, now
from snoozeboard_core.mail import notices
from snoozeboard_core.tables import LARGEST_ID, Announcement, Challenge, Mail, User
from snoozeboard_core.text import counted, one_line, storable
from snoozeboard_core.view_fields import fill_view

LONGEST_TITLE, LONGEST_TEXT = 200, 20_000


class AnnouncementView(BaseModel):
    id: int
    at: datetime
    title: str
    text: str  # Markdown


class Posted(AnnouncementView):
    emails: int = 0  # how many were put into the outbox


def list_announcements(
    db: Session, challenge: Challenge, *, limit: int | None = None
) -> list[AnnouncementView]:
    """Return the challenge's announcements, newest first."""
    query = select(Announcement).where(Announcement.challenge_id == challenge.id)
    found = db.scalars(query.order_by(Announcement.id.desc()).limit(limit))
    return [fill_view(AnnouncementView, each) for each in found]


def latest(db: Session, challenge: Challenge) -> AnnouncementView | None:
    return next(iter(list_announcements(db, challenge, limit=1)), None)


def recipients(db: Session, challenge: Challenge) -> list[User]:
    return [each for each in participation.people(db, challenge) if not each.suspended_at]


def _subject(challenge: Challenge, posted: Announcement) -> str:
    return f"[{challenge.file.title}] {posted.title}"


def _mail(db: Session, challenge: Challenge, posted: Announcement) -> int:
    if installation_of(db).settings.smtp_url is None:
        raise Refused(
            "This site does not send email. Post the announcement without email, and export the "
            "participants' addresses to write to them yourself."
        )
    if challenge.draft:
        raise Refused(
            "A draft has no participants to email. "
            "Post the announcement without email, or open the challenge first."
        )
    title, told = challenge.file.title, recipients(db, challenge)
    link = notices.url(db, f"/challenges/{challenge.slug}/announcements")
    why = f"You are receiving this email because you are taking part in {title}."
    for user in told:
        notices.post(db, user.email, _subject(challenge, posted), posted.text, link, why)
    return len(told)


def post(db: Session, *, challenge: Challenge, title: str, text: str, email: bool, by: User) -> Posted:
    title = one_line(title, what="The title", longest=LONGEST_TITLE)
    text = storable(text.replace("\r\n", "\n").strip(), len(text))
    if len(text) > LONGEST_TEXT:
        raise Invalid(f"The text has {len(text):,} characters. Use at most {LONGEST_TEXT:,}.")
    if (last := latest(db, challenge)) and (last.title, last.text) == (title, text):
        raise Refused("That is the latest announcement already. To post it again, delete it first.")
    db.add(posted := Announcement(challenge_id=challenge.id, at=now(db), title=title, text=text))
    emails = _mail(db, challenge, posted) if email else 0
    told = f"mailed to {counted(emails, 'person', 'people')}" if email else ""
    audit.note(db, by=by, challenge=challenge, action="announce", subject=title, reason=told)
    challenge.touch()
    db.flush()
    return fill_view(Posted, posted, emails=emails)


def remove(db: Session, *, challenge: Challenge, announcement_id: int, by: User) -> None:
    found = db.get(Announcement, announcement_id) if 0 < announcement_id <= LARGEST_ID else None
    if found is None or found.challenge_id != challenge.id:
        raise NotFound(f"There is no announcement {announcement_id}. It may have been deleted already.")
    audit.note(db, by=by, challenge=challenge, action="delete announcement", subject=found.title)
    challenge.touch()
    waiting = delete(Mail).where(Mail.subject == _subject(challenge, found), Mail.created_at >= found.at)
    db.execute(waiting.where(Mail.body.startswith(found.text, autoescape=True)))
    db.delete(found)

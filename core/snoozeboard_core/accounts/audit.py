"""The audit log: what organisers did, to what, and why. A line changes only when an account is deleted."""

from collections.abc import Sequence

from sqlalchemy import Select, or_, select, update
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts
from snoozeboard_core.installation import now
from snoozeboard_core.tables import Act, Challenge, User
from snoozeboard_core.text import one_line


def note(
    db: Session,
    *,
    by: User | None,
    action: str,
    challenge: Challenge | None = None,
    subject: str = "",
    reason: str = "",
    about: User | None = None,
) -> None:
    """Add a line to the audit log.

    `by` is None for a command run on the server itself. `about` is the account that `subject` starts with.

    Whatever an organiser changes is noted here. So this is where a request is refused, and its write undone,
    if its sender lost the role or was suspended while it waited for its turn.
    """
    if by:
        accounts.require_active(present := db.get_one(User, by.id))
        if by.organiser:
            accounts.require_organiser(present)
    db.add(
        Act(
            challenge_id=challenge.id if challenge else None,
            at=now(db),
            actor=by.email if by else "operator",
            action=action,
            subject=subject or (about.email if about else ""),
            actor_id=by.id if by else None,
            subject_id=about.id if about else None,
            reason=reason,
        )
    )


def forget(db: Session, user: User, name: str) -> None:
    """Put `name` in place of the account's addresses, where a line is by it or about it."""
    db.execute(update(Act).where(Act.actor_id == user.id).values(actor=name, actor_id=None))
    for act in db.scalars(select(Act).where(Act.subject_id == user.id)).all():
        _, comma, rest = act.subject.partition(",")  # which no address has
        act.subject, act.subject_id = name + comma + rest, None


def checked_reason(reason: str) -> str:
    return one_line(reason, what="The reason", longest=500)


def about(challenge: Challenge) -> Select[Act]:
    """Select a challenge's lines and those about accounts, newest first."""
    concerned = or_(Act.challenge_id == challenge.id, Act.challenge_id.is_(None))
    return select(Act).where(concerned).order_by(Act.id.desc())


def acts(db: Session, challenge: Challenge, *, limit: int | None = None, offset: int = 0) -> Sequence[Act]:
    """Return a challenge's lines and those about accounts, oldest first."""
    return db.scalars(about(challenge).order_by(None).order_by(Act.id).offset(offset).limit(limit)).all()

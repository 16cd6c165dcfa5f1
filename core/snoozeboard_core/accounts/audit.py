"""The audit log: what organisers did, to what, and why. Lines are only ever added."""

from collections.abc import Sequence

from sqlalchemy import Select, or_, select
from sqlalchemy.orm import Session

from snoozeboard_core.installation import now
from snoozeboard_core.tables import Act, Challenge, User
from snoozeboard_core.text import one_line


def note(
    db: Session,
    *,
    by: User | None,
    challenge: Challenge | None,
    action: str,
    subject: str = "",
    reason: str = "",
) -> None:
    """`by` is None for a command run on the server itself."""
    db.add(
        Act(
            challenge_id=challenge.id if challenge else None,
            at=now(db),
            actor=by.email if by else "operator",
            action=action,
            subject=subject,
            reason=reason,
        )
    )


def checked_reason(reason: str) -> str:
    return one_line(reason, what="The reason", longest=500)


def about(challenge: Challenge) -> Select[Act]:
    """A challenge's lines and those about accounts, newest first."""
    concerned = or_(Act.challenge_id == challenge.id, Act.challenge_id.is_(None))
    return select(Act).where(concerned).order_by(Act.id.desc())


def acts(db: Session, challenge: Challenge, *, limit: int | None = None, offset: int = 0) -> Sequence[Act]:
    """The same lines, oldest first."""
    return db.scalars(about(challenge).order_by(None).order_by(Act.id).offset(offset).limit(limit)).all()

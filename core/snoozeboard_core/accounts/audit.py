"""The audit log: what organisers did, to what, and why. Lines are never removed.

They name an account by its present address, so that deleting the account can take that out of all of them.
"""

import re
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


def renamed(text: str, address: str, name: str) -> str:
    """The text, with `name` in place of the address. A longer address that holds it stays."""
    whole = rf"(?<![\w.+-]){re.escape(address)}(?![\w-]|\.\w)"
    return re.sub(whole, lambda _: name, text, flags=re.IGNORECASE)


def rename(db: Session, address: str, name: str) -> None:
    columns = (Act.actor, Act.subject, Act.reason)
    named = or_(*(column.icontains(address, autoescape=True) for column in columns))
    for act in db.scalars(select(Act).where(named)).all():
        for column in columns:
            setattr(act, column.key, renamed(getattr(act, column.key), address, name))


def checked_reason(reason: str) -> str:
    return one_line(reason, what="The reason", longest=500)


def about(challenge: Challenge) -> Select[Act]:
    """A challenge's lines and those about accounts, newest first."""
    concerned = or_(Act.challenge_id == challenge.id, Act.challenge_id.is_(None))
    return select(Act).where(concerned).order_by(Act.id.desc())


def acts(db: Session, challenge: Challenge, *, limit: int | None = None, offset: int = 0) -> Sequence[Act]:
    """The same lines, oldest first."""
    return db.scalars(about(challenge).order_by(None).order_by(Act.id).offset(offset).limit(limit)).all()

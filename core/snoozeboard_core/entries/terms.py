"""A challenge's terms, which each person accepts before an upload. New words must be accepted again."""

import hashlib
from collections.abc import Iterable

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts
from snoozeboard_core.errors import Forbidden, Refused
from snoozeboard_core.installation import now
from snoozeboard_core.tables import Acceptance, Challenge, User
from snoozeboard_core.text import storable


def digest(challenge: Challenge) -> str | None:
    """Return a digest of the terms that ignores their spacing, or None if there are no terms."""
    words = " ".join(challenge.file.terms.split())
    return hashlib.sha256(words.encode()).hexdigest() if words else None


def _unaccepted(db: Session, among: Iterable[Challenge], user: User) -> set[int]:
    wanted = {(each.id, words) for each in among if (words := digest(each))}
    if not wanted:
        return set()
    given = select(Acceptance.challenge_id, Acceptance.digest).where(Acceptance.user_id == user.id)
    return {challenge_id for challenge_id, _ in wanted - {tuple(each) for each in db.execute(given)}}


def due(db: Session, among: Iterable[Challenge], user: User) -> set[int]:
    """Return the ids of the challenges whose terms the user must accept to upload. Baselines need none."""
    if user.organiser and user.team is None:
        return set()
    return _unaccepted(db, (each for each in among if not each.draft), user)


def require(db: Session, *, challenge: Challenge, user: User, any_version: bool = False) -> None:
    """Raise if terms are due. `any_version` is for an upload during which they may have changed."""
    if not due(db, [challenge], user):
        return
    own = select(Acceptance.id).where(Acceptance.challenge_id == challenge.id, Acceptance.user_id == user.id)
    earlier = db.scalar(own.limit(1)) is not None
    if not (earlier and any_version):
        what = "The challenge's terms have changed." if earlier else "This challenge has terms."
        raise Forbidden(
            f'{what} Read and accept them before you upload: on the challenge\'s "Your entries" page, or '
            f"with `snoozeboard terms -c {challenge.slug}`."
        )


def accept(db: Session, *, challenge: Challenge, user: User, shown: str) -> None:
    """Record, once, that the user accepts the terms. `shown` is the digest of the words that they read."""
    accounts.require_approved(user := db.get_one(User, user.id))
    if (current := digest(challenge)) is None:
        raise Refused("This challenge has no terms to accept.")
    if shown != current:
        raise Refused("The terms have changed since you read them. Read them again.")
    if _unaccepted(db, [challenge], user):
        terms = storable(challenge.file.terms, len(challenge.file.terms))
        db.add(
            Acceptance(challenge_id=challenge.id, user_id=user.id, at=now(db), digest=current, terms=terms)
        )
        db.flush()

"""Bearer tokens. Only a digest is stored, so a token is shown once and a stolen database gives none away."""

import hashlib
import secrets
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts
from snoozeboard_core.errors import NotFound, Refused
from snoozeboard_core.installation import now
from snoozeboard_core.tables import ACTIVE, Purpose, Token, User
from snoozeboard_core.text import one_line

MOST_API_TOKENS = 20


def new_secret() -> str:
    """Return a random secret, with the prefix by which the log recognises and masks it."""
    return f"snz_{secrets.token_hex(32)}"


def digest(secret: str) -> str:
    # 256 random bits cannot be guessed, so a slow hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def issue(
    db: Session, *, user: User, name: str, purpose: Purpose = Purpose.API, lifetime: timedelta | None = None
) -> str:
    """Return a new token's secret. Every way into an account ends here, so this stops a suspended one."""
    accounts.require_active(db.get_one(User, user.id))  # as it is now, and not when the request arrived
    secret, created = new_secret(), now(db)
    db.execute(delete(Token).where(Token.user_id == user.id, Token.expires_at <= created))
    db.add(
        Token(
            user_id=user.id,
            purpose=purpose,
            name=name,
            digest=digest(secret),
            created_at=created,
            expires_at=created + lifetime if lifetime else None,
        )
    )
    return secret


def find(db: Session, secret: str, *, purpose: Purpose = Purpose.API) -> Token | None:
    return find_each(db, [(secret, purpose)])[0]


def find_each(db: Session, wanted: Sequence[tuple[str, Purpose]]) -> list[Token | None]:
    """Return the token for each secret and purpose, or None where it does not work."""
    keys = [(digest(secret), purpose) for secret, purpose in wanted]
    found = db.scalars(select(Token).join(User).where(Token.digest.in_({each for each, _ in keys}), ACTIVE))
    live = {
        (each.digest, each.purpose): each
        for each in found
        if not each.expires_at or each.expires_at > now(db)
    }
    return [live.get(key) for key in keys]


def find_link(db: Session, secret: str, purpose: Purpose) -> Token:
    if token := find(db, secret, purpose=purpose):
        return token
    raise NotFound("This link has been used, has expired or is incomplete. Ask for a new one.")


def owned_by(db: Session, user: User, purpose: Purpose = Purpose.API) -> Sequence[Token]:
    """Return the user's tokens that still work, oldest first."""
    own = select(Token).where(Token.user_id == user.id, Token.purpose == purpose)
    own = own.where(Token.expires_at.is_(None) | (Token.expires_at > now(db)))
    return db.scalars(own.order_by(Token.id)).all()


def create(db: Session, *, user: User, name: str) -> str:
    """Issue an API token that a user has asked for and named, and return its secret."""
    if len(owned_by(db, user)) >= MOST_API_TOKENS:
        raise Refused(f"You may have {MOST_API_TOKENS} tokens at most. Revoke one first.")
    return issue(db, user=user, name=one_line(name, what="The token's name", longest=80))


def revoke(db: Session, *, user: User, token_id: int) -> None:
    token = next((each for each in owned_by(db, user) if each.id == token_id), None)
    if token is None:
        raise NotFound("You have no such token. It may have been revoked already.")
    db.delete(token)


def revoke_all(db: Session, user: User, *purposes: Purpose) -> None:
    db.execute(delete(Token).where(Token.user_id == user.id, Token.purpose.in_(purposes)))

"""Bearer tokens. Only a digest is stored, so a token is shown once and a stolen database gives none away."""

import hashlib
import secrets
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.installation import now
from snoozeboard_core.tables import Purpose, Token, User


def _digest(secret: str) -> str:
    # 256 random bits cannot be guessed, so a slow hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def issue(
    db: Session, *, user: User, name: str, purpose: Purpose = Purpose.API, lifetime: timedelta | None = None
) -> str:
    secret = f"snz_{secrets.token_hex(32)}"
    created = now(db)
    expires = created + lifetime if lifetime else None
    db.add(
        Token(
            user_id=user.id,
            purpose=purpose,
            name=name,
            digest=_digest(secret),
            created_at=created,
            expires_at=expires,
        )
    )
    return secret


def find(db: Session, secret: str, *, purpose: Purpose = Purpose.API) -> Token | None:
    token = db.scalar(select(Token).where(Token.digest == _digest(secret), Token.purpose == purpose))
    if token is None or (token.expires_at and token.expires_at <= now(db)):
        return None
    return token

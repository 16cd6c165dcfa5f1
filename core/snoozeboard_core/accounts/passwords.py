"""Hashing passwords. It is slow on purpose, so never call it inside a write."""

import secrets
import threading
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from snoozeboard_core.errors import Invalid

SHORTEST, LONGEST = 10, 1000

_HASHER = PasswordHasher()
_AT_ONCE = threading.Semaphore(4)  # each takes 64 MiB


def _encoded(password: str) -> bytes:
    # Keyboards differ in how they send an accent.
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def hashed(password: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise Invalid(
            f"A password needs {SHORTEST} to {LONGEST} characters. Several words make a good password."
        )
    with _AT_ONCE:
        return _HASHER.hash(_encoded(password))


@cache
def _decoy() -> str:
    return hashed(secrets.token_hex())


def matches(stored: str | None, password: str) -> bool:
    """Check a password. It takes as long without a hash, so the time does not tell who has an account."""
    stored = stored or _decoy()
    try:
        with _AT_ONCE:
            return _HASHER.verify(stored, _encoded(password))
    except VerificationError:
        return False

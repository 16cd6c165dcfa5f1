"""Signing up, in and out, and setting a password. Each way in returns the secret for a browser's cookie.

`source` is the network address that a request came from.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from sqlalchemy.orm import Session

from snoozeboard_core.accounts import accounts, audit, passwords, tokens
from snoozeboard_core.accounts.throttle import Limit
from snoozeboard_core.errors import Forbidden, Invalid, Refused
from snoozeboard_core.installation import Installation, installation_of
from snoozeboard_core.mail import notices
from snoozeboard_core.tables import Purpose, User

SESSION = timedelta(days=30)
MAILED_LINK, HANDED_LINK = timedelta(hours=2), timedelta(days=3)

_QUARTER, _HOUR = timedelta(minutes=15), timedelta(hours=1)
# The tight limit is on the pair, so that a rival cannot lock a user out from one address.
_BY_PAIR = Limit("wrong passwords", 10, _QUARTER)
_BY_ACCOUNT = Limit("wrong passwords for this account", 100, _QUARTER)
_BY_SOURCE = Limit("wrong passwords from your network", 100, _QUARTER)
_SIGN_UPS = Limit("sign-ups from your network", 60, _HOUR)
_RESETS_BY_ACCOUNT = Limit("requests for this address", 3, _HOUR)
_RESETS_BY_SOURCE = Limit("requests from your network", 30, _HOUR)


def _open_session(db: Session, user: User) -> str:
    return tokens.issue(db, user=user, name="browser", purpose=Purpose.BROWSER, lifetime=SESSION)


def sign_up(site: Installation, *, email: str, password: str, source: str) -> str:
    if site.settings.signup == "closed":
        raise Forbidden("Sign-up is closed. Ask an organiser for an account.")
    email = accounts.clean_email(email)
    with site.write() as db:
        _SIGN_UPS.spend(db, source)
    hashed = passwords.hashed(password)
    with site.write() as db:
        if accounts.find_user(db, email):
            raise Refused(f"{email} already has an account. Sign in, or reset its password.")
        user = accounts.add_user(db, email=email)
        user.password_hash, user.approved = hashed, site.settings.signup == "open"
        if not user.approved:
            lines = f"{email} has signed up and is waiting for approval.", notices.url(db, "/manage/accounts")
            notices.post_to_organisers(db, "[Snoozeboard] An account is waiting for approval", *lines)
        return _open_session(db, user)


def _verify(site: Installation, *, email: str, password: str, source: str) -> User | None:
    """Return the password's user, or None. The try counts first, so parallel guesses are limited too."""
    limits = {_BY_PAIR: (email, source), _BY_ACCOUNT: email, _BY_SOURCE: source}
    with site.read() as db:  # a flood that is over the limit never takes the write lock
        for limit, who in limits.items():
            limit.check(db, who)
    with site.write() as db:
        for limit, who in limits.items():
            limit.spend(db, who)
        user = accounts.find_user(db, email)
    if not passwords.matches(user.password_hash if user else None, password):
        return None
    with site.write() as db:
        for limit, who in limits.items():
            limit.refund(db, who)
    return user


def _unchanged(db: Session, verified: User | None) -> User | None:
    """Return the verified user, or None if the password changed while it was being checked."""
    user = db.get(User, verified.id) if verified else None
    return user if user and verified and user.password_hash == verified.password_hash else None


def sign_in(site: Installation, *, email: str, password: str, source: str) -> str:
    verified = _verify(site, email=accounts.clean_email(email), password=password, source=source)
    with site.write() as db:
        if user := _unchanged(db, verified):
            return _open_session(db, user)
    raise Invalid("The email address or the password is wrong. Try again, or reset your password.")


def sign_out(db: Session, secret: str) -> None:
    if token := tokens.find(db, secret, purpose=Purpose.BROWSER):
        db.delete(token)


def _set_password(db: Session, user: User, hashed: str) -> str:
    user.password_hash = hashed
    tokens.revoke_all(db, user, Purpose.BROWSER, Purpose.RESET, Purpose.ADDRESS)
    return _open_session(db, user)


def change_password(site: Installation, *, user: User, current: str, password: str, source: str) -> str:
    verified = _verify(site, email=user.email, password=current, source=source)
    if verified:
        hashed = passwords.hashed(password)
        with site.write() as db:
            if found := _unchanged(db, verified):
                return _set_password(db, found, hashed)
    raise Invalid("The current password is wrong. Try again, or sign out and reset it.")


@contextmanager
def confirmed(
    site: Installation, *, user: User, password: str, source: str
) -> Iterator[tuple[Session, User]]:
    """Check the password, then open a write for which a stolen token or an open browser is not enough."""
    if user.password_hash is None:
        raise Refused(
            'This needs your password, and you have none yet. To set one, follow "Forgot your password?" '
            "on the sign-in page, or ask an organiser for a password link."
        )
    verified = _verify(site, email=user.email, password=password, source=source)
    with site.write() as db:
        if (found := _unchanged(db, verified)) is None or found.id != user.id:
            raise Invalid("The password is wrong. Try again, or sign out and reset it.")
        accounts.require_active(found)
        yield db, found


def _link(db: Session, user: User, *, base: str, lifetime: timedelta) -> str:
    secret = tokens.issue(db, user=user, name="password link", purpose=Purpose.RESET, lifetime=lifetime)
    # A browser never sends what follows the #, so no proxy can log it.
    return f"{notices.base_url(db, base)}/reset#{secret}"


def password_link(db: Session, *, user: User, by: User | None, base: str) -> str:
    """Return a one-time link that sets a password. `base` is used where no `public_url` is set."""
    tokens.revoke_all(db, user, Purpose.RESET)
    audit.note(db, by=by, action="make password link", about=user)
    return _link(db, user, base=base, lifetime=HANDED_LINK)


def mail_password_link(db: Session, *, email: str, source: str) -> None:
    """Mail a link that sets a password, without revealing whether the address has an account."""
    if not notices.can_mail_links(installation_of(db).settings):
        raise Refused("This site does not send email. Ask an organiser for a link to set your password.")
    email = accounts.clean_email(email)
    _RESETS_BY_SOURCE.spend(db, source)
    _RESETS_BY_ACCOUNT.spend(db, email)
    if (user := accounts.find_user(db, email)) and not user.suspended_at:
        lines = [
            f"Open this link to set a new password. {notices.works_once(db, MAILED_LINK)}",
            _link(db, user, base="", lifetime=MAILED_LINK),
            "If you did not ask for it, ignore this email. Your password stays as it is.",
        ]
        notices.post(db, user.email, "[Snoozeboard] Set your password", *lines, lifetime=MAILED_LINK)


def reset_password(site: Installation, *, secret: str, password: str) -> str:
    with site.read() as db:
        tokens.find_link(db, secret, Purpose.RESET)
    hashed = passwords.hashed(password)
    with site.write() as db:
        user = tokens.find_link(db, secret, Purpose.RESET).user
        if user.password_hash:  # whoever knew the old one may have made tokens
            tokens.revoke_all(db, user, Purpose.API)
        return _set_password(db, user, hashed)

"""Who is asking, and of which installation."""

import ipaddress
from typing import Annotated

from fastapi import Depends, Request
from fastapi.requests import HTTPConnection
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from snoozeboard_core.accounts import accounts, tokens
from snoozeboard_core.errors import Unauthenticated
from snoozeboard_core.installation import Installation
from snoozeboard_core.tables import Purpose, User

SESSION_COOKIE = "snoozeboard_session"
READING = ("GET", "HEAD")


def session_cookie(request: HTTPConnection) -> str:
    """Sites under different paths of one host each have their own."""
    return SESSION_COOKIE + str(request.scope.get("root_path", "")).replace("/", ".")


def session_of(request: HTTPConnection) -> HTTPAuthorizationCredentials | None:
    secret = request.cookies.get(session_cookie(request))
    return HTTPAuthorizationCredentials(scheme=SESSION_COOKIE, credentials=secret) if secret else None


def source_of(request: Request) -> str:
    """Whom to count tries against. One IPv6 subscriber has a whole /64."""
    host = request.client.host if request.client else ""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


class _TokenOrSession(HTTPBearer):
    """Pages link to the API's downloads, so a browser's session may read. Only a token may write."""

    async def __call__(self, request: HTTPConnection) -> HTTPAuthorizationCredentials | None:
        token = await super().__call__(request)
        return token or (session_of(request) if request.scope["method"] in READING else None)


Bearer = Annotated[
    HTTPAuthorizationCredentials | None, Depends(_TokenOrSession(auto_error=False, scheme_name="HTTPBearer"))
]


async def _installation(request: Request) -> Installation:
    installation: Installation = request.app.state.installation
    return installation


Site = Annotated[Installation, Depends(_installation)]


def viewer(site: Installation, bearer: HTTPAuthorizationCredentials | None) -> User | None:
    if bearer is None:
        return None
    purpose = Purpose.BROWSER if bearer.scheme == SESSION_COOKIE else Purpose.API
    with site.read() as db:
        if token := tokens.find(db, bearer.credentials, purpose=purpose):
            return token.user
    if purpose is Purpose.BROWSER:  # a session that has ended is no error: its browser is a stranger again
        return None
    raise Unauthenticated(
        "That API token is unknown or has been revoked. Make a new one on your account page."
    )


def _viewer(site: Site, bearer: Bearer) -> User | None:
    return viewer(site, bearer)


Viewer = Annotated[User | None, Depends(_viewer)]


async def _user(user: Viewer) -> User:
    if user is None:
        raise Unauthenticated("This needs an API token. Send it as `Authorization: Bearer TOKEN`.")
    return user


CurrentUser = Annotated[User, Depends(_user)]


async def _organiser(user: CurrentUser) -> User:
    accounts.require_organiser(user)
    return user


Organiser = Annotated[User, Depends(_organiser)]

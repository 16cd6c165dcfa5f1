"""Who is asking, and of which installation."""

import asyncio
import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, Request
from fastapi.requests import HTTPConnection
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.concurrency import run_in_threadpool

from snoozeboard_core.accounts import accounts, tokens
from snoozeboard_core.errors import Unauthenticated
from snoozeboard_core.installation import Installation
from snoozeboard_core.tables import Purpose, User

SESSION_COOKIE = "snoozeboard_session"
READING = ("GET", "HEAD")
_PURPOSES = {SESSION_COOKIE: Purpose.BROWSER}  # by the scheme of the credentials


def session_cookie(request: HTTPConnection) -> str:
    """Return the session cookie's name. Sites under different paths of one host each have their own."""
    return SESSION_COOKIE + str(request.scope.get("root_path", "")).replace("/", ".")


def session_of(request: HTTPConnection) -> HTTPAuthorizationCredentials | None:
    secret = request.cookies.get(session_cookie(request))
    return HTTPAuthorizationCredentials(scheme=SESSION_COOKIE, credentials=secret) if secret else None


def source_of(request: Request) -> str:
    """Return the address to count tries against. For IPv6 it is the /64, which one subscriber has."""
    host = request.client.host if request.client else ""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


class _TokenOrSession(HTTPBearer):
    """Only a token may write. A browser's session may read, as pages link to the API's downloads."""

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


def _holders(site: Installation, bearers: Sequence[HTTPAuthorizationCredentials]) -> list[User | None]:
    wanted = [(each.credentials, _PURPOSES.get(each.scheme, Purpose.API)) for each in bearers]
    with site.read() as db:
        return [token.user if token else None for token in tokens.find_each(db, wanted)]


def _known(user: User | None, bearer: HTTPAuthorizationCredentials) -> User | None:
    # A session that has ended is no error: its browser is a stranger again.
    if user is None and bearer.scheme != SESSION_COOKIE:
        raise Unauthenticated(
            "That API token is unknown or has been revoked. "
            "Sign in to the site, and create a new one on your account page."
        )
    return user


def viewer(site: Installation, bearer: HTTPAuthorizationCredentials | None) -> User | None:
    return None if bearer is None else _known(_holders(site, [bearer])[0], bearer)


@dataclass
class _Batch:
    bearers: list[HTTPAuthorizationCredentials] = field(default_factory=list)
    found: list[User | None] | Exception | None = None


class Viewers:
    """Requests that arrive during one token look-up share the next. None is cached, so revoking works."""

    def __init__(self, site: Installation) -> None:
        self._site, self._next, self._looking = site, _Batch(), asyncio.Lock()

    async def look_up(self, bearer: HTTPAuthorizationCredentials) -> User | None:
        batch, place = self._next, len(self._next.bearers)
        batch.bearers.append(bearer)
        async with self._looking:
            if batch.found is None:
                self._next = _Batch() if batch is self._next else self._next
                try:
                    batch.found = await run_in_threadpool(_holders, self._site, batch.bearers)
                except Exception as error:  # or each of them would wait for a database that is down
                    batch.found = error
        if isinstance(batch.found, Exception):
            raise batch.found
        return _known(batch.found[place], bearer)


async def viewer_of(request: Request, bearer: Bearer) -> User | None:
    viewers: Viewers = request.app.state.viewers
    return await viewers.look_up(bearer) if bearer else None


Viewer = Annotated[User | None, Depends(viewer_of)]


async def _user(user: Viewer) -> User:
    if user is None:
        raise Unauthenticated("This needs an API token. Send it as `Authorization: Bearer TOKEN`.")
    return user


CurrentUser = Annotated[User, Depends(_user)]


async def _organiser(user: CurrentUser) -> User:
    accounts.require_organiser(user)
    return user


Organiser = Annotated[User, Depends(_organiser)]

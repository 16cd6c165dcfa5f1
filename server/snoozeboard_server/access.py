"""Who is asking, and of which installation."""

from typing import Annotated

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from snoozeboard_core import accounts, tokens
from snoozeboard_core.errors import Unauthenticated
from snoozeboard_core.installation import Installation
from snoozeboard_core.tables import User

Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


async def _installation(request: Request) -> Installation:
    installation: Installation = request.app.state.installation
    return installation


Site = Annotated[Installation, Depends(_installation)]


def viewer(site: Installation, bearer: HTTPAuthorizationCredentials | None) -> User | None:
    if bearer is None:
        return None
    with site.read() as db:
        if token := tokens.find(db, bearer.credentials):
            return token.user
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

"""Routes that run inside one transaction, and are handed the rows that their paths name.

A route asks for its transaction with the parameter `db: Read` or `db: Write`, and for a row with one such
as `entry: CurrentEntry`. These are not FastAPI dependencies. Each of those waits for a thread by itself,
so a request would hold the write lock while it waited for the thread that runs its route.

All of such a route runs in the transaction. One with slow work besides opens its own, through `Site`.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any, get_args

from fastapi import APIRouter
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import administration
from snoozeboard_core.entries import entries
from snoozeboard_core.installation import Installation
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Challenge, Entry, User
from snoozeboard_server.access import Site

Route = Callable[..., Any]


@dataclass(frozen=True)
class _Lookup:
    parameter: str  # of the path
    kind: type
    find: Callable[[Session, Any, Any], object]  # takes the parameter's value, and the user who asks


Read = Annotated[Session, "read"]
Write = Annotated[Session, "write"]
CurrentChallenge = Annotated[Challenge, _Lookup("slug", str, challenges.get_for)]
CurrentEntry = Annotated[Entry, _Lookup("entry_id", int, lambda db, id, user: entries.get(db, id, user=user))]
# This one is for organisers' routes only, as it finds anyone's account.
Account = Annotated[User, _Lookup("user_id", int, lambda db, id, _: administration.get(db, id))]


def in_transaction(route: Route) -> Route:
    """Wrap a route so that it takes the installation as `db`, and its path's parameters in place of rows."""
    signature = inspect.signature(route)
    parameters = dict(signature.parameters)
    if "db" not in parameters or (transaction := parameters["db"].annotation) not in (Read, Write):
        return route
    parameters["db"] = parameters["db"].replace(annotation=Site)
    lookups = {}
    for name, parameter in parameters.items():
        match get_args(parameter.annotation):
            case (_, _Lookup() as lookup):
                lookups[name] = lookup
                parameters[name] = parameter.replace(name=lookup.parameter, annotation=lookup.kind)

    @wraps(route)
    def run(db: Installation, **given: Any) -> Any:
        user = given["page"].user if "page" in given else given["user"]
        with db.write() if transaction is Write else db.read() as session:
            for name, lookup in lookups.items():
                given[name] = lookup.find(session, given.pop(lookup.parameter), user)
            return route(db=session, **given)

    vars(run)["__signature__"] = signature.replace(parameters=[*parameters.values()])  # which FastAPI reads
    return run


class Router(APIRouter):
    def add_api_route(self, path: str, endpoint: Route, **options: Any) -> None:
        super().add_api_route(path, in_transaction(endpoint), **options)

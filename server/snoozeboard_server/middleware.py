"""What every request and reply passes through: the site's path, the body limit, headers and the log."""

import logging
import re
import time
from dataclasses import dataclass

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from snoozeboard_core import logs
from snoozeboard_core.errors import Invalid

MOST_BYTES = 1 << 20  # FastAPI reads JSON and forms whole, before it asks who sent them
OWN_LIMIT = "snoozeboard.own_limit"  # set in the scope by a route that streams its body and counts it

# These keep users' text from running in a browser. A reply may set its own instead.
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = (
    (b"content-security-policy", POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
)

# A request for one of these could be meant with the site's path or without it. A site may be
# under /docs: only its /docs page then needs a proxy that keeps the path.
OWN_NAMES = frozenset(
    {
        *("api", "healthz", "readyz", "metrics", "static"),
        *("account", "challenges", "entries", "manage", "team", "join"),
        *("signin", "signup", "signout", "forgot", "reset"),
    }
)

_IDS = {"entry_id": "entry", "run_id": "run"}
log = logging.getLogger("snoozeboard_server.request_log")


def check_root(root: str) -> None:
    if (first := root[1:].partition("/")[0]) in OWN_NAMES:
        raise Invalid(
            f"SNOOZEBOARD_PUBLIC_URL: the path cannot start with /{first}, which the site uses for its own "
            "pages. Choose another."
        )


def _move_under(root: str, scope: Scope) -> None:
    """Put the request under the site's path, whether or not the proxy has taken that path off."""
    path = scope["path"]
    inside = path.removeprefix(root) if f"{path}/".startswith(f"{root}/") else path
    scope["root_path"], scope["path"] = root, root + (inside or "/")


def _log_request(scope: Scope, status: int, seconds: float) -> None:
    """Log the route, and not the address that was asked for, which may hold a secret."""
    # Clients poll, so reads that succeed would drown the rest.
    level = logging.DEBUG if scope["method"] in ("GET", "HEAD") and status < 400 else logging.INFO
    if log.isEnabledFor(level):
        given = {name: str(scope.get("path_params", {}).get(key)) for key, name in _IDS.items()}
        ids = {name: int(text) for name, text in given.items() if re.fullmatch(r"[0-9]{1,10}", text)}
        client = scope["client"][0] if scope.get("client") else None
        with logs.about(**ids, status=status, ms=round(seconds * 1000), client=client):
            log.log(level, "%s %s", scope["method"], getattr(scope.get("route"), "path", "(no route)"))


@dataclass
class Middleware:
    app: ASGIApp
    root: str  # the path that the site is under, or ""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        if self.root:
            _move_under(self.root, scope)
        began, status, received = time.monotonic(), 500, 0

        async def receive_within_limit() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > MOST_BYTES and not scope.get(OWN_LIMIT):
                raise HTTPException(
                    413, f"The request is too large. The limit is {MOST_BYTES >> 20} MiB, except for uploads."
                )
            return message

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, own = message["status"], {name for name, _ in message["headers"]}
                message["headers"] = [*message["headers"], *(each for each in _HEADERS if each[0] not in own)]
            await send(message)

        try:
            await self.app(scope, receive_within_limit, send_with_headers)
        finally:
            _log_request(scope, status, time.monotonic() - began)

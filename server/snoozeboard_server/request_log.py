"""A log line for each request. It names the route and not the address asked for, which may hold a secret."""

import logging
import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from snoozeboard_core import logs

_IDS = {"entry_id": "entry", "run_id": "run"}
log = logging.getLogger(__name__)


class RequestLog:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.monotonic(), 500

        async def watched(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, watched)
        finally:
            _note(scope, status, time.monotonic() - began)


def _note(scope: Scope, status: int, seconds: float) -> None:
    # Clients poll, so reads that succeed would drown the rest.
    level = logging.DEBUG if scope["method"] in ("GET", "HEAD") and status < 400 else logging.INFO
    if log.isEnabledFor(level):
        given = {name: str(scope.get("path_params", {}).get(key)) for key, name in _IDS.items()}
        ids = {name: int(text) for name, text in given.items() if re.fullmatch(r"[0-9]{1,10}", text)}
        client = scope["client"][0] if scope.get("client") else None
        with logs.about(**ids, status=status, ms=round(seconds * 1000), client=client):
            log.log(level, "%s %s", scope["method"], getattr(scope.get("route"), "path", "(no route)"))

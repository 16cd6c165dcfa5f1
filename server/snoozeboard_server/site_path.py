"""Serving under the path of the public URL, whether or not the proxy takes that path off its requests."""

from starlette.types import ASGIApp, Receive, Scope, Send

from snoozeboard_core.errors import Invalid

# A request for one of these could be meant with the site's path or without it. A site may be
# under /docs: only its /docs page then needs a proxy that keeps the path.
OWN_NAMES = frozenset(
    {
        *("api", "healthz", "readyz", "metrics", "static"),
        *("account", "challenges", "entries", "manage", "team", "join"),
        *("signin", "signup", "signout", "forgot", "reset"),
    }
)


def check(root: str) -> None:
    if (first := root[1:].partition("/")[0]) in OWN_NAMES:
        raise Invalid(
            f"SNOOZEBOARD_PUBLIC_URL: the path cannot start with /{first}, which the site uses for its own "
            "pages. Choose another."
        )


class UnderPath:
    def __init__(self, app: ASGIApp, root: str) -> None:
        self._app, self._root = app, root

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            path = scope["path"]
            inside = path.removeprefix(self._root) if f"{path}/".startswith(f"{self._root}/") else path
            scope["root_path"], scope["path"] = self._root, self._root + (inside or "/")
        await self._app(scope, receive, send)

"""One request for a page: who makes it, and the ways to answer it."""

import gzip
import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Annotated, Any, cast
from urllib.parse import urlencode

from fastapi import Depends, Form, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from snoozeboard_core.accounts import accounts, signin
from snoozeboard_core.errors import CoreError
from snoozeboard_core.installation import Installation
from snoozeboard_core.tables import Challenge, User
from snoozeboard_server.access import (
    READING,
    Bearer,
    Site,
    session_cookie,
    session_of,
    source_of,
    viewer,
    viewer_of,
)
from snoozeboard_server.pages import guards
from snoozeboard_server.pages.headings import Heading
from snoozeboard_server.pages.templating import templates
from snoozeboard_server.routing import Route, Router, in_transaction

Typed = Annotated[str, Form()]  # give it a default of "", so that core words the refusal of an empty one

# The cookie holds only a key, so nobody can put words into the site's mouth.
_NOTICE_COOKIE = "snoozeboard_notice"
_NOTICES = {
    "password": "Your password is set. Every other browser has been signed out.",
    "mailed": "If that address has an account, a link is being sent to it.",
    "revoked": "The token is revoked.",
    "withdrawn": "The invitation is withdrawn.",
    "left": "You have left the team.",
    "chosen": "That is now your team's final entry.",
    "retried": "The run is being retried.",
    "rerun": "The rerun is in the queue.",
    "ruled": "The entry's standing is changed.",
    "granted": "The team has one more entry.",
    "approved": "The account is approved.",
    "declined": "The account is declined and deleted.",
    "removed": "The user has been removed from the team.",
    "renamed": "The team has been renamed.",
    "address": "The email address is changed.",
    "confirm": "A confirmation link is being sent to the new address. "
    "The address changes once the link has been opened.",
    "deleted": "The account is deleted.",
    "role": "The account's role is changed.",
    "suspended": "The account is suspended. The user is signed out, and their API tokens are revoked.",
    "restored": "The account can sign in again.",
    "accepted": "You have accepted the terms.",
    "opened": "Everyone can now see the challenge.",
    "announced": "The announcement is posted.",
    "announced-by-mail": "The announcement is posted, and its emails are being sent.",
    "unannounced": "The announcement is deleted.",
}


@dataclass
class Page:
    request: Request
    site: Installation
    user: User | None
    status: int = 200
    error: str | None = None
    typed: dict[str, object] = field(default_factory=dict)
    handed: object = None  # a token or a link that a form has just made, which is shown only this once
    _form: tuple[Route, dict[str, Any]] | None = None

    def show(self, template: str, challenge: Challenge | None = None, **context: Any) -> Response:
        if challenge:
            context["challenge"] = self.heading(challenge)
        return self.reply(self.write(template, **context))

    def heading(self, challenge: Challenge) -> Heading:
        return Heading(challenge, self.site.clock())

    def write(self, template: str, **context: Any) -> bytes:
        context |= {"user": self.user, "signup": self.site.settings.signup, "here": self.here}
        context |= {"error": self.error, "typed": self.typed, "notice": self.notice, "handed": self.handed}
        return templates(self.root).get_template(template).render(context).encode(errors="replace")

    def reply(self, body: bytes) -> Response:
        headers = {"Vary": "Accept-Encoding"}
        if self.takes_gzip:
            body, headers["Content-Encoding"] = gzip.compress(body, 3), "gzip"
        response = HTMLResponse(body, self.status, headers)
        if self.notice:
            response.delete_cookie(_NOTICE_COOKIE, path=self.root or "/")
        return response

    def go(self, path: str, *, notice: str | None = None, session: str | None = None) -> Response:
        """Redirect the browser after a form. An empty `session` signs it out."""
        response = RedirectResponse(self.root + path, 303)
        secure = guards.behind_tls(self.request, self.site.settings)
        set_cookie = partial(response.set_cookie, path=self.root or "/", httponly=True, secure=secure)
        if notice:
            set_cookie(_NOTICE_COOKIE, notice, max_age=60)
        if session is not None:
            age = int(signin.SESSION.total_seconds()) if session else 0
            set_cookie(session_cookie(self.request), session, max_age=age)
        return response

    def if_refused(self, show: Route, **arguments: Any) -> None:
        """Answer a later refusal with the route `show`, passing it the arguments that it takes."""
        self._form = show, arguments | {"page": self, "user": self.user, "db": self.site}

    def show_failure(self, status: int, detail: str) -> Response:
        self.status, self.error = status, detail
        if self._form and status < 500:
            show, arguments = in_transaction(self._form[0]), self._form[1]
            wanted = inspect.signature(show).parameters.keys() & arguments
            with suppress(CoreError):  # the form's page may be as absent as what it asked for
                return cast(Response, show(**{name: arguments[name] for name in wanted}))
        self.error = None
        return self.show("failure.html", status=status, detail=detail)

    @property
    def notice(self) -> str | None:
        return _NOTICES.get(self.request.cookies.get(_NOTICE_COOKIE, ""))

    @property
    def root(self) -> str:
        """Return the path that the site is under. All other paths in the code are relative to it."""
        return self.site.settings.root_path

    @property
    def takes_gzip(self) -> bool:
        return "gzip" in self.request.headers.get("accept-encoding", "")

    @property
    def here(self) -> str:
        """Return the path to come back to after signing in."""
        scope = self.request.scope
        query = scope["query_string"].decode("latin-1")
        path = scope["path"].removeprefix(self.root)
        return guards.local_path(path + (query and f"?{query}")) if scope["method"] in READING else "/"

    @property
    def source(self) -> str:
        return source_of(self.request)

    @property
    def base(self) -> str:
        """Return the site's address as this browser knows it. Use it on pages, and never in mail."""
        return self.request.headers.get("origin") or str(self.request.base_url).rstrip("/")


class PageRouter(Router):
    def form(self, path: str, show: Route, *, keep: Sequence[str] = ()) -> Callable[[Route], Route]:
        """Add a form's route. On a refusal, `show` draws the form again, with the fields in `keep` filled."""

        def add(route: Route) -> Route:
            handle = in_transaction(route)

            @wraps(handle)
            def run(page: Page, **given: Any) -> Any:
                page.if_refused(show, **given)
                page.typed = {name: given[name] for name in keep}
                return handle(page=page, **given)

            return self.post(path)(run)

        return add


async def _page(request: Request, site: Site, bearer: Bearer) -> Page:
    page = request.state.page = Page(request, site, None)
    page.user = await viewer_of(request, bearer if request.method in READING else session_of(request))
    if request.method not in READING:
        guards.check_origin(request, site.settings)
    return page


Visit = Annotated[Page, Depends(_page)]


async def _member(page: Visit) -> User:
    if page.user is None:
        location = f"{page.root}/signin?{urlencode({'next': page.here})}"
        raise HTTPException(303, "You are signed out. Sign in, and try again.", {"Location": location})
    return page.user


Member = Annotated[User, Depends(_member)]


async def require_organiser(user: Member) -> User:
    accounts.require_organiser(user)
    return user


Organiser = Annotated[User, Depends(require_organiser)]


def show_failure(request: Request, status: int, detail: str) -> Response:
    if (page := getattr(request.state, "page", None)) is None:
        site = request.app.state.installation
        page = Page(request, site, None)
        with suppress(Exception):  # the database may be what has failed
            page.user = viewer(site, session_of(request))
    return page.show_failure(status, detail)

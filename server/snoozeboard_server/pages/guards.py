"""What keeps other sites from acting through a visitor's browser."""

import re
from urllib.parse import unquote, urlsplit

from fastapi import Request

from snoozeboard_core.errors import Forbidden
from snoozeboard_core.settings import Settings


def check_origin(request: Request, settings: Settings) -> None:
    """Raise Forbidden for a form from another site (CSRF), going by headers that no page can set.

    Unlike a token in the form, this can be checked before an upload is read, and covers signing in.
    """
    if site := request.headers.get("sec-fetch-site"):
        ours = site == "same-origin"
    else:  # plain HTTP on another host than loopback, or an old browser
        hosts = {request.headers.get("host"), urlsplit(settings.public_url or "").netloc} - {"", None}
        ours = request.headers.get("origin", "").partition("://")[2] in hosts
    if not ours:
        raise Forbidden(
            "This form was not sent from one of this site's pages. Open the page and send it again."
        )


def behind_tls(request: Request, settings: Settings) -> bool:
    """Return whether the browser uses HTTPS. Its Origin counts too, as a proxy may hide the scheme."""
    origin = request.headers.get("origin") or settings.public_url or ""
    return request.scope["scheme"] == "https" or origin.startswith("https:")


def local_path(path: str) -> str:
    """Return the path to go to after signing in, or "/" if it might lead to another site."""
    climbs = ".." in unquote(path.partition("?")[0]).split("/")  # out of the path that the site is under
    return path if re.fullmatch(r"/(?!/)[\w/?=&%+.-]{0,500}", path, re.ASCII) and not climbs else "/"

"""A server's address, as people type or paste it. No message quotes one, since it may hold a password."""

import re

import httpx

from snoozeboard_cli.client.errors import ClientError

# Spaces, the quotes that cmd.exe keeps in a variable, and the invisible marks of files and web pages.
_AROUND = re.compile(r"""^[\s"'\ufeff\u200b]+|[\s"'\ufeff\u200b]+$""")
_PAGE = re.compile(r"/(api/v1|account|challenges|entries|forgot|join|manage|reset|signin|signup|team)(?=/|$)")
_HOST = re.compile(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9a-fA-F:.]*:[0-9a-fA-F:.]*(%\w+)?")


def trimmed(text: str) -> str:
    return _AROUND.sub("", text)


def parsed(url: str) -> httpx.URL | None:
    """Return the URL, or None unless it has a host and a port that a connection can be tried to."""
    try:
        found = httpx.URL(url)
        usable = found.host and _HOST.fullmatch(found.raw_host.decode())
    except (httpx.InvalidURL, ValueError):
        return None
    return found if usable and (found.port is None or 0 < found.port < 65536) else None


def checked(url: str) -> httpx.URL:
    found = parsed(url)
    # An "@" further on is the end of a password that holds a slash.
    if not found or found.scheme not in ("http", "https") or re.search(r"://[^/]*:[^/]*/.*@|[?#]", url):
        remedy = "Write it as https://HOST, with :PORT and /PATH if it has them."
        raise ClientError(f"The server's address is not a valid URL. {remedy}", status=400)
    return found


def shown(url: httpx.URL) -> str:
    """Return the URL without its login or query, either of which may be a secret."""
    return f"{url.scheme}://{url.netloc.decode()}{url.raw_path.decode().partition('?')[0]}".rstrip("/")


def candidates(typed: str) -> list[str]:
    """Return where the server may be, longest first, since its path may contain the name of a page."""
    url = re.split("[?#]", trimmed(typed))[0]
    if "://" not in url and not re.match(r"(?i)https?[:/]", url):
        is_local = re.match(r"(?i)(localhost|127\.0\.0\.1|\[::1\])(:|/|$)", url)
        url = ("http://" if is_local else "https://") + url
    url = url.rstrip("/")
    ends = [page.start() for page in _PAGE.finditer(url, url.find("://") + 3)]
    return [url, *(url[:end].rstrip("/") for end in reversed(ends))]

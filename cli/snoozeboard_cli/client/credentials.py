"""Which server the commands talk to, and as whom."""

import json
import os
import re
import tempfile
from pathlib import Path

from snoozeboard_cli.client import Client
from snoozeboard_cli.client.replies import Challenge
from snoozeboard_core.errors import Invalid
from snoozeboard_core.settings import load_settings


def _path() -> Path:
    return load_settings().home / "login.json"


def clean_url(url: str) -> str:
    """Takes a bare host, or the address of one of the server's pages."""
    url = url.strip()
    if "://" not in url:
        url = ("http://" if re.match(r"(localhost|127\.0\.0\.1)(:|/|$)", url) else "https://") + url
    return re.sub(r"(?<!/)/(api/v1|challenges|entries|account)(/.*)?$", "", url).rstrip("/")


def save(url: str, token: str) -> Path:
    path = _path()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(
        "w", dir=path.parent, delete=False
    ) as draft:  # readable by its owner only
        json.dump({"url": url, "token": token}, draft)
    return Path(draft.name).replace(path)


def _saved() -> tuple[str | None, str | None]:
    try:
        found = json.loads(_path().read_bytes())
        return str(found["url"]), str(found["token"])
    except FileNotFoundError:
        return None, None
    except (ValueError, KeyError, TypeError):
        raise Invalid(f"{_path()} is damaged. Run `snoozeboard login` again.") from None


def connect() -> Client:
    """The environment comes before the saved login, whose token goes to no server but its own."""
    url, token = os.environ.get("SNOOZEBOARD_URL"), os.environ.get("SNOOZEBOARD_TOKEN", "").strip()
    saved_url, saved_token = (None, None) if url and token else _saved()
    url = clean_url(url) if url else saved_url
    if url is None:
        raise Invalid("No server is known yet. Run `snoozeboard login URL`, or set SNOOZEBOARD_URL.")
    return Client(url, token or (saved_token if url == saved_url else None))


def challenge_of(client: Client, slug: str | None) -> Challenge:
    """The named challenge, or the server's only one."""
    if slug is not None:
        return client.challenge(slug)
    every = client.challenges()
    if len(every) == 1:
        return every[0]
    if not every:
        raise Invalid("The server has no challenge yet.")
    raise Invalid(f"Name the challenge with --challenge: {', '.join(each.slug for each in every)}.")

"""Which server the commands talk to, and as whom."""

import json
import os
import tempfile
from pathlib import Path

from snoozeboard_cli.client import Client, ClientError, addresses
from snoozeboard_cli.client.connection import is_token
from snoozeboard_cli.client.errors import Moved
from snoozeboard_core.errors import Invalid
from snoozeboard_core.settings import load_settings


def _path() -> Path:
    return load_settings().home / "login.json"


def clean_token(token: str) -> str:
    return addresses.trimmed(addresses.trimmed(token).removeprefix("Bearer "))


def _answering(url: str, *, follow: bool = True) -> str:
    try:
        with Client(url) as client:
            client.challenges()
    except Moved as moved:
        if not follow:
            raise
        return _answering(moved.url, follow=False)
    return url


def find_server(typed: str) -> str:
    """Return where the API answers, sending no token: it could go to the wrong program, or unencrypted."""
    *longer, shortest = addresses.candidates(typed)
    for url in longer:
        try:
            return _answering(url)
        except ClientError as error:
            if error.status is None or error.passing:
                raise
    return _answering(shortest)


def save(url: str, token: str) -> Path:
    path = _path()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Readable by its owner only. On Windows, it takes the permissions of its folder.
    descriptor, draft = tempfile.mkstemp(dir=path.parent)
    try:
        with open(descriptor, "w", encoding="utf-8") as file:
            json.dump({"url": url, "token": token}, file)
        os.replace(draft, path)
    except OSError as error:
        os.unlink(draft)
        raise Invalid(f"The login cannot be saved as {path}: {error.strerror}.") from None
    return path


def _saved() -> tuple[str | None, str | None]:
    try:
        found = json.loads(_path().read_bytes())
        url, token = found["url"], found["token"]
        addresses.checked(url)
        if not is_token(token):
            raise ValueError
    except FileNotFoundError:
        return None, None
    except OSError as error:
        raise Invalid(f"The saved login, {_path()}, cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, ClientError):
        raise Invalid(f"{_path()} is damaged. Run `snoozeboard login` again.") from None
    return url, token


def token_in_environment() -> str:
    token = clean_token(os.environ.get("SNOOZEBOARD_TOKEN", ""))
    if token and not is_token(token):
        raise Invalid("SNOOZEBOARD_TOKEN is not an API token. Copy it again from your account page.")
    return token


def _server_in_environment(typed: str, saved_url: str | None) -> str:
    candidates = addresses.candidates(typed)
    try:
        addresses.checked(candidates[0])
    except ClientError as error:
        raise Invalid(f"SNOOZEBOARD_URL: {error}") from None
    return candidates[0] if len(candidates) == 1 or candidates[0] == saved_url else find_server(typed)


def current() -> tuple[str, str | None]:
    """Return the URL and token, from the environment first. A saved token goes only to its server."""
    typed, token = addresses.trimmed(os.environ.get("SNOOZEBOARD_URL", "")), token_in_environment()
    saved_url, saved_token = (None, None) if typed and token else _saved()
    url = _server_in_environment(typed, saved_url) if typed else saved_url
    if url is None:
        raise Invalid("No server is known yet. Run `snoozeboard login URL`, or set SNOOZEBOARD_URL.")
    return url, token or (saved_token if url == saved_url else None)

"""The program's own log: one line for each event, as text or JSON, with the ids of the work in hand."""

import json
import logging
import os
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from logging.handlers import WatchedFileHandler
from urllib.parse import unquote

from pydantic import SecretStr

from snoozeboard_core.settings import Settings

_ids: ContextVar[Mapping[str, object]] = ContextVar("ids")
_LOGIN = r"(?<=://)[^/\s]*(?=@)"
# A URL's login, a password among its options, or a token.
_SECRETS = re.compile(rf"{_LOGIN}|(?<=password=)[^&\s]+|(?<=snz_)\w+")
_SECRET_VARIABLES = ("AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "PGPASSWORD")
_SHORTEST_SECRET = 6  # a shorter one would blank out ordinary words
_known_secrets: list[str] = []


def without_secrets(text: str) -> str:
    for secret in _known_secrets:
        text = text.replace(secret, "***")
    return _SECRETS.sub("***", text)


def _secrets_of(settings: Settings) -> list[str]:
    """Return each secret setting and its password, longest first, so that none is masked only in part."""
    found = {os.environ.get(name, "") for name in _SECRET_VARIABLES}
    for _, value in settings:
        if isinstance(value, SecretStr):
            found.add(text := value.get_secret_value())
            for password in re.findall(r"://[^:/\s]*:(\S*)@", text):
                found |= {password, unquote(password)}
    return sorted((each for each in found if len(each) >= _SHORTEST_SECRET), key=len, reverse=True)


@contextmanager
def about(**ids: object) -> Iterator[None]:
    """Add these ids to whatever this thread logs meanwhile."""
    token = _ids.set({**_ids.get({}), **ids})
    try:
        yield
    finally:
        _ids.reset(token)


def _printable(text: str) -> str:
    """Escape unprintable characters, so that users' text cannot forge a line or drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _Formatter(logging.Formatter):
    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = without_secrets(record.getMessage())
        trace = without_secrets(self.formatException(record.exc_info)) if record.exc_info else ""
        if self._as_json:
            line = {"time": time, "level": record.levelname, "logger": record.name, "message": message}
            return json.dumps(
                {**line, **_ids.get({}), **({"traceback": trace} if trace else {})}, default=str
            )
        ids = "".join(f" {name}={value}" for name, value in _ids.get({}).items())
        lines = [f"{time} {record.levelname} {message}{ids}", *(f"  {each}" for each in trace.splitlines())]
        return "\n".join(map(_printable, lines))


def _log_uncaught(failure: threading.ExceptHookArgs) -> None:
    if not isinstance(failure.exc_value, SystemExit):
        logging.getLogger(__name__).error("A thread failed.", exc_info=failure.exc_value)


def configure(settings: Settings, *, file: str | None = None) -> None:
    _known_secrets[:] = _secrets_of(settings)
    handler = WatchedFileHandler(file) if file else logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json=settings.log_format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    threading.excepthook = _log_uncaught
    for name in ("snoozeboard_cli", "snoozeboard_core", "snoozeboard_server", "snoozeboard_worker"):
        logging.getLogger(name).setLevel(settings.log_level)

"""The program's own log: one line for each event, as text or JSON, with the ids of the work in hand."""

import json
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

from snoozeboard_core.settings import Settings

_ids: ContextVar[Mapping[str, object]] = ContextVar("ids")
_SECRETS = re.compile(r"(?<=://)[^/\s]*:[^/\s]*(?=@)|(?<=snz_)\w+")  # a URL's password, or a token


def without_secrets(text: str) -> str:
    return _SECRETS.sub("***", text)


@contextmanager
def about(**ids: object) -> Iterator[None]:
    """Add these ids to whatever this thread logs meanwhile."""
    token = _ids.set({**_ids.get({}), **ids})
    try:
        yield
    finally:
        _ids.reset(token)


class _Formatter(logging.Formatter):
    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = without_secrets(record.getMessage())
        trace = without_secrets(self.formatException(record.exc_info)) if record.exc_info else None
        if self._as_json:
            line = {"time": time, "level": record.levelname, "logger": record.name, "message": message}
            return json.dumps({**line, **_ids.get({}), **({"traceback": trace} if trace else {})})
        ids = "".join(f" {name}={value}" for name, value in _ids.get({}).items())
        # Users' text must not be able to forge a line or drive a terminal.
        shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in message)
        return f"{time} {record.levelname} {shown}{ids}" + (f"\n{trace}" if trace else "")


def configure(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json=settings.log_format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for name in ("snoozeboard_cli", "snoozeboard_core", "snoozeboard_server", "snoozeboard_worker"):
        logging.getLogger(name).setLevel(settings.log_level)

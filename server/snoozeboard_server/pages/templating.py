"""The templates, and the static files that they name."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from fastapi import Response
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from snoozeboard_core.boards.leaderboard import ENOUGH_RECORDS
from snoozeboard_scoring.metrics.bootstrap import FEWEST_RECORDS
from snoozeboard_server.pages import formats

KEEP_FOR_GOOD = "public, max-age=31536000, immutable"
_HERE = Path(__file__).parent


class Static(StaticFiles):
    def __init__(self) -> None:
        super().__init__(directory=_HERE / "static")

    def file_response(self, *args: Any, **options: Any) -> Response:
        response = super().file_response(*args, **options)
        response.headers["Cache-Control"] = KEEP_FOR_GOOD
        return response


@cache
def _static(name: str) -> str:
    """Return a static file's address. It changes with the content, so browsers may keep the file."""
    return f"/static/{name}?v={hashlib.sha256((_HERE / 'static' / name).read_bytes()).hexdigest()[:10]}"


@cache
def templates(root: str) -> Environment:
    """Return the templates for a site under `root`, which they write before each of their addresses."""
    found = Environment(
        loader=FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters.update(formats.FILTERS)
    found.globals.update(
        root=root,
        static=_static,
        nothing=formats.NOTHING,
        enough_records=ENOUGH_RECORDS,
        fewest_records=FEWEST_RECORDS,
    )
    return found

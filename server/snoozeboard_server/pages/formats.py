"""How figures, times and users' texts are written on a page."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import nh3
from markdown_it import MarkdownIt
from markdown_it.token import Token
from markupsafe import Markup

from snoozeboard_core.boards.ranking import rounded
from snoozeboard_core.text import counted
from snoozeboard_sandbox import limits

NOTHING = "\N{EN DASH}"
_TERMINAL_CODES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


def figure(value: float | None, decimals: int = 3) -> str:
    """Format a number, rounded as ranks are, so that equal ranks show equal scores."""
    return NOTHING if value is None else f"{rounded(value, decimals) + 0:,f}"


def places(shown: int | None, usual: int) -> int:
    """Return the usual number of decimals, or fewer if feedback is rounded to fewer."""
    return usual if shown is None else min(shown, usual)


def signed(value: float | None, decimals: int = 4) -> str:
    text = figure(value, decimals)
    return f"+{text}" if value and value > 0 else text


def percent(share: float | None) -> str:
    if share is None:
        return NOTHING
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return NOTHING
    if 0 < seconds < 0.01:
        return "<0.01\N{NO-BREAK SPACE}s"
    amount, unit = next(
        ((seconds / length, unit) for unit, length in (("h", 3600), ("min", 60)) if seconds >= 2 * length),
        (seconds, "s"),
    )
    return f"{float(f'{amount:.3g}') if amount >= 1 else round(amount, 2):,g}\N{NO-BREAK SPACE}{unit}"


def in_bytes(count: float | None) -> str:
    return NOTHING if count is None else limits.size(count).replace(" ", "\N{NO-BREAK SPACE}")


def moment(time: datetime | None, form: str = "minute") -> Markup:
    """Format a time in UTC, for the page's script to localise. `form` is day, minute or deadline."""
    if time is None:
        return Markup(NOTHING)
    time = time.astimezone(UTC)
    text = f"{time.day} {time:%b %Y}" + ("" if form == "day" else f", {time:%H:%M} UTC")
    tag = Markup('<time datetime="{}" data-form="{}">{}</time>')
    return tag.format(time.isoformat(timespec="seconds"), form, text)


def moment_after(time: datetime) -> Markup:
    """Format a time rounded up to the minute, so that whoever waits until then is not too early."""
    return moment(time + timedelta(seconds=59, microseconds=999_999), "deadline")


def log_text(content: bytes) -> str:
    """Return a log as a terminal would leave it: no colour codes, and each progress bar's last state."""
    lines = _TERMINAL_CODES.sub("", content.decode(errors="replace")).split("\n")
    return "\n".join(line.rstrip("\r").rpartition("\r")[2] for line in lines)


def _image_as_link(renderer: Any, tokens: Sequence[Token], at: int, *_: Any) -> str:
    source = tokens[at].attrGet("src")
    return Markup('<a href="{}">{}</a>').format(source, tokens[at].content or source)


_MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])
_MARKDOWN.add_render_rule("image", _image_as_link)  # nothing is loaded from another host


@lru_cache(maxsize=32)
def markdown(text: str) -> Markup:
    html = re.sub(r"(?<=[</])h1>", "h2>", _MARKDOWN.render(text))  # the page has its own h1
    return Markup(nh3.clean(html, tags=nh3.ALLOWED_TAGS - {"img"}, url_schemes={"http", "https", "mailto"}))


FILTERS: dict[str, Callable[..., object]] = {
    each.__name__: each
    for each in (figure, signed, percent, places, duration, in_bytes, counted, moment, moment_after, markdown)
} | {"in_words": limits.duration}

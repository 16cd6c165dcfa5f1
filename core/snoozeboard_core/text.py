"""Checking and wording the short texts that users give and get."""

import json
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from urllib.parse import urlsplit

from snoozeboard_core.errors import Invalid

_REORDERING = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def one_line(text: str, *, what: str, longest: int) -> str:
    """Trim a name or a reason, and refuse one that is empty, too long or not plain text."""
    text = text.strip()
    if not text:
        raise Invalid(f"{what} must not be empty.")
    if len(text) > longest:
        raise Invalid(f"{what} has {len(text)} characters. Use at most {longest}.")
    if any(unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") or each in _REORDERING for each in text):
        raise Invalid(f"{what} contains a line break or a control character. Use one line of plain text.")
    return text


def is_web_address(text: str) -> bool:
    """Return whether the text is an http or https URL with a host, and no login, query or fragment."""
    try:
        url = urlsplit(text)
        usable = url.scheme in ("http", "https") and url.port != 0 and (url.hostname or "").encode("idna")
    except ValueError:
        return False
    return bool(usable) and text.isprintable() and not set(text) & set(' @?#"<>\\')


def storable(text: str, longest: int = 4000) -> str:
    """Return text that any database takes: PostgreSQL refuses NUL, and both refuse lone surrogates."""
    return text[:longest].replace("\0", "\ufffd").encode(errors="replace").decode()


def moment(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def some(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def toml(value: str | Sequence[str]) -> str:
    """Write a string, or a list of them, as a challenge file has it."""
    if not isinstance(value, str):
        return f"[{', '.join(map(toml, value))}]"
    is_pattern = "\\" in value and "'" not in value and value.isprintable()
    return f"'{value}'" if is_pattern else json.dumps(value, ensure_ascii=not value.isprintable())


def pasteable(lines: Iterable[str]) -> str:
    """Set lines below a problem's text, each by itself, so that they can be copied."""
    return "".join(f"\n      {line}" for line in lines)


def sentence(text: str) -> str:
    """End a problem's text with a full stop, unless it ends with lines to paste."""
    return text if "\n      " in text else f"{text}."

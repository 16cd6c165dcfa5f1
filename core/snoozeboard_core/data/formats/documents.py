"""JSON and JSON Lines: entries see the listed paths. A path passes through lists, as in "events.onset"."""

import json
from dataclasses import dataclass
from typing import Any

from snoozeboard_core.data.formats.content import FIELDS, Content, Rename, Rules, Value
from snoozeboard_sandbox.text import decode
from snoozeboard_scoring.errors import InvalidData, quoted

NOTHING: Any = object()  # what is left of a value of which no part is listed
DEEPEST = 100

TOP = "(values)"  # the path of values that are in no object


@dataclass(frozen=True)
class Filtered:
    """A part of a document that has been through the filter already."""

    value: Any


def load(data: bytes, path: str) -> tuple[Any, bool]:
    """Return the document, and whether it is a list of JSON Lines."""
    text = decode(data)
    try:
        if not path.lower().endswith((".jsonl", ".ndjson")):
            try:
                return json.loads(text), False
            except json.JSONDecodeError as error:
                if error.msg != "Extra data" or "\n" in text[: error.pos].strip():
                    raise
        return [json.loads(line) for line in text.split("\n") if line.strip()], True
    except (ValueError, RecursionError) as error:
        raise InvalidData(f"is not valid JSON: {error}") from None


def dump(document: Any, *, by_line: bool) -> bytes:
    if by_line:
        return "".join(f"{json.dumps(item)}\n" for item in document).encode()
    if isinstance(document, list):
        return ("[" + ",\n".join(map(json.dumps, document)) + "]\n").encode()
    return f"{json.dumps(document)}\n".encode()


def text_of(value: Any) -> str:
    """Return a value as a table's cell would have it. A long list is cut short."""
    return value if isinstance(value, str) else json.dumps(value[:9] if isinstance(value, list) else value)


def joined(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key


class Filter:
    """A filter that keeps the listed paths. It drops an emptied object or list too, which could tell."""

    def __init__(self, rules: Rules, rename: Rename | None) -> None:
        self.rules, self._fields, self.rename = rules, rules.fields, rename
        self.values: dict[str, Value] = {}

    def keep(self, value: Any, path: str = "", depth: int = 0) -> Any:
        if depth > DEEPEST:
            raise InvalidData(f"is nested more than {DEEPEST} levels deep")
        if isinstance(value, Filtered):
            return value.value
        if isinstance(value, dict) and value:
            if self._fields.names(path):
                inner = ", ".join(quoted(joined(path, key), 80) for key in list(value)[:30])
                raise InvalidData(
                    f"has an object at {quoted(path)}. In data.fields, list those of its parts that entries "
                    f"may see: {inner}"
                )
            members = ((key, self.keep(each, joined(path, key), depth + 1)) for key, each in value.items())
            return {key: each for key, each in members if each is not NOTHING} or NOTHING
        if isinstance(value, list) and not {dict, list}.isdisjoint(map(type, value)):
            items = (self.keep(each, path, depth + 1) for each in value)
            return [each for each in items if each is not NOTHING] or NOTHING
        return self._leaf(value, path or TOP) if path or value not in ({}, []) else NOTHING

    def _leaf(self, value: Any, name: str) -> Any:
        if name not in self.values:
            self.values[name] = Value(FIELDS, name, text_of(value)[:200], self._fields.has(name))
        if not self.values[name].kept:
            return NOTHING
        return self._renamed(value, name) if self.rename else value

    def _renamed(self, value: Any, name: str) -> Any:
        assert self.rename
        if isinstance(value, list):
            return [self._renamed(each, name) for each in value]
        if isinstance(value, str | int) and (other := self.rename(name, str(value))) != str(value):
            return other
        return value

    def content(self, document: Any, *, by_line: bool) -> Content:
        kept = self.keep(document)
        if kept is NOTHING:
            kept = [] if by_line or isinstance(document, list) else {}
        return Content(dump(kept, by_line=by_line), list(self.values.values()), [FIELDS])


def rewrite(data: bytes, path: str, rules: Rules, rename: Rename | None) -> Content:
    document, by_line = load(data, path)
    return Filter(rules, rename).content(document, by_line=by_line)

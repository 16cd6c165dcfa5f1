"""What a reader is given, and what it returns."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from snoozeboard_core.challenge_file import Data
from snoozeboard_scoring.tables import folded

FIELDS, COLUMNS, LINES, SIGNALS = "fields", "columns", "lines", "signals"  # the keys of the allow-lists
COMMENTS, OTHER_LINES, UNNAMED = "(comments)", "(other lines)", "(unnamed)"
# These stand for a field's name where a value is known to name its record, or to start with that name.
KEY, RECORD_LINE = "(key)", "(record line)"

Rename = Callable[[str, str], str]  # takes a field's name and its value, and hides records' names in that
Renaming = Callable[[str | None], Rename | None]  # takes the record that the values belong to


def no_renaming(record: str | None) -> Rename | None:
    return None


class AllowList:
    """A list of names and globs from the challenge file. Letter case and spacing do not matter."""

    def __init__(self, patterns: Iterable[str] | None) -> None:
        self.given, self.patterns = patterns is not None, frozenset(map(folded, patterns or ()))
        globs = (re.escape(each).replace(r"\*", ".*").replace(r"\?", ".") for each in self.patterns)
        matches = re.compile("|".join(globs) or "(?!)", re.DOTALL).fullmatch
        self.has = lru_cache(maxsize=1 << 14)(lambda name: bool(matches(folded(name))))

    def names(self, name: str) -> bool:
        """Return whether the name itself is listed, and not only a glob that matches it."""
        return folded(name) in self.patterns


class Rules:
    """The allow-lists that say what entries may see within a file."""

    def __init__(self, data: Data) -> None:
        self.fields, self.columns = AllowList(data.fields), AllowList(data.columns)
        self.signals = AllowList(["*"] if data.signals is None else data.signals)
        self.has_lines = data.lines is not None
        self.lines = [re.compile(pattern) for pattern in data.lines or ()]


class Value(NamedTuple):
    key: str  # of the allow-list that decides on it
    name: str
    text: str  # the value, or an example of several
    kept: bool


@dataclass
class Content:
    """A file as entries get it, and what the reader found in the original."""

    data: bytes = b""
    values: list[Value] = field(default_factory=list)
    needs: Sequence[str] = ()  # the allow-lists that the challenge file must have for such a file
    saved_as: tuple[str, ...] = ()  # what a program must know to read it, in words
    usable: bool = True  # False if too little is kept to make a file of this format

    def names(self, *, kept: bool) -> tuple[str, ...]:
        return tuple(dict.fromkeys(value.name for value in self.values if value.kept is kept))

"""What the data holds, with examples, and the lines of a challenge file that would declare it."""

import re
import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import paths
from snoozeboard_core.data.formats.content import COLUMNS, COMMENTS, FIELDS, LINES, OTHER_LINES, Value
from snoozeboard_core.data.manifest import Shape
from snoozeboard_core.text import counted, pasteable, toml
from snoozeboard_scoring.errors import quoted

_EXAMPLES, _MOST_NAMES, _MOST_KINDS = 3, 2000, 40
_ENOUGH = 50  # files of one shape, from which examples are taken
_MOST_PRINTED, _FEW_FOLDERS = 80, 8
_WHAT = {FIELDS: "fields", COLUMNS: "columns", LINES: "other lines of text"}


def _word_pattern(word: str) -> str:
    if word.isdigit():
        return r"\d+"
    if re.fullmatch(r"[-+.\deE]*\d", word):
        return r"[-+.\deE]+"
    if re.fullmatch(r"\S+\.[a-z]+", word):
        return rf"\S+\.{word.rpartition('.')[2]}"
    return r"\w+" if re.fullmatch(r"\w+", word) else r"\S+"


def line_pattern(line: str) -> str:
    """Return a pattern for lines like this one."""
    gap = " " if line.split() == line.split(" ") else r"\s+"
    runs = [(word, len(list(same))) for word, same in groupby(map(_word_pattern, line.split()))]
    return gap.join(
        gap.join([word] * count) if count < 4 else f"{word}({gap}{word})+" for word, count in runs
    )


def _joined(alike: Mapping[str, list[str]], records: Mapping[str, str | None]) -> dict[str, list[str]]:
    """Join the kinds that differ only in an inner folder, such as a site's, if no record is in two."""
    cousins, joined = defaultdict(list), dict[str, list[str]]()
    starts = "(?<=/)|^" if len({kind.partition("/")[0] for kind in alike}) > _FEW_FOLDERS else "(?<=/)"
    for kind in alike:
        cousins[re.sub(rf"(?:{starts})(?![^/]*NAME)[^/]+(?=/)", "*", kind)].append(kind)
    for glob, own in cousins.items():
        owners = [name for kind in own for name in {records[path] for path in alike[kind]}]
        if len(own) > 1 and len(set(owners)) == len(owners):
            joined[glob] = [path for kind in own for path in alike[kind]]
        else:
            joined |= {kind: alike[kind] for kind in own}
    return joined


def kinds(files: Iterable[tuple[str, str | None]]) -> dict[str, list[str]]:
    """Group paths, each with its record, by kind. Very many kinds with one ending count as one."""
    found = defaultdict[str, defaultdict[str, list[str]]](lambda: defaultdict(list))
    for path, record in (records := dict(files)).items():
        found[paths.ending(path)][paths.kind_of(path, record)].append(path)
    grouped = dict[str, list[str]]()
    for ending, apart in found.items():
        alike = _joined(apart, records)
        many = len(alike) > _MOST_KINDS
        grouped |= {f"*{ending}": [path for each in alike.values() for path in each]} if many else alike
    return {
        each[0] if len(each) == 1 and "NAME" not in kind else kind: each
        for kind, each in sorted(grouped.items())
    }


def pattern_for(kind: str) -> str:
    """Return the simplest entry of `inputs` or `ignore` for a kind of file."""
    glob = re.sub(r"\*+", "*", kind.replace("NAME", "*").replace("#", "*"))
    return glob[1:] if re.fullmatch(r"\*[._-][^*/]*", glob) else glob


def described(kind: str, files: Sequence[str]) -> str:
    return kind if kind == files[0] else f"{kind} ({counted(len(files), 'file')}, such as {files[0]})"


def choices(key: str, found: Mapping[str, str]) -> list[str]:
    """Return an empty list for the challenge file, with each possible entry and its note in a comment."""
    entries = [f"    # {toml(name)},{f'  # {note}' if note else ''}" for name, note in found.items()]
    return [f"{key} = [", *entries, "]"] if entries else [f"{key} = []"]


class Inventory:
    """The fields, columns and lines that readers have found. Threads can share it."""

    def __init__(self) -> None:
        self._examples = {key: dict[str, list[str]]() for key in _WHAT}
        self._lock, self._seen = threading.Lock(), Counter[object]()
        self.needs = set[str]()  # the allow-lists that the challenge file must have
        self.name_parts = set[str]()  # that would stay in the names of renamed files

    def add(self, shape: Shape, values: Iterable[Value], *, hidden: bool) -> None:
        """Note what a file holds. Hidden records give no examples, as challenge files are passed on."""
        self._seen[shape, hidden] += 1
        if self._seen[shape, hidden] > _ENOUGH:
            return
        with self._lock:
            self.needs.update(shape.needs)
            for key, name, text, _ in values:
                if key not in _WHAT or (key == LINES and name not in (COMMENTS, OTHER_LINES)):
                    continue
                if len(self._examples[key]) < _MOST_NAMES:
                    found = self._examples[key].setdefault(line_pattern(text) if key == LINES else name, [])
                    if text and not hidden and text not in found and len(found) < _EXAMPLES:
                        found.append(text)

    def found(self, key: str) -> dict[str, str]:
        return {
            name: ", ".join(quoted(each, 50) for each in texts) for name, texts in self._examples[key].items()
        }

    def refusals(self, data: Data) -> Iterator[str]:
        if self.name_parts:
            lines = choices("name_parts", dict.fromkeys(sorted(self.name_parts)[:_MOST_PRINTED], ""))
            yield (
                "data.name_parts: is missing. These parts of paths tell a record's files apart, and renamed "
                "files keep only those that it lists. Uncomment those that give no label away:"
                + pasteable(lines)
            )
        for key in (each for each in _WHAT if each in self.needs and getattr(data, each) is None):
            found = self.found(key)
            lines = choices(key, dict(list(found.items())[:_MOST_PRINTED]))
            if len(found) > _MOST_PRINTED:
                lines.append(f'# There are {len(found) - _MOST_PRINTED:,} more. Globs such as "x*" work.')
            yield (
                f"data.{key}: is missing. Entries see only the {_WHAT[key]} that it lists. Add this under "
                f"[data], and uncomment those that give no label away:{pasteable(lines)}"
            )

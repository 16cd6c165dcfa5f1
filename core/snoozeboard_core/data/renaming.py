"""`rename = true`: entries see each record under an alias, with all files in one folder.

An alias is a digest of what entries see of the record. So it needs no secret, is the same on every machine,
and says nothing of the true name, even to someone who can guess all the true names.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping

from snoozeboard_core.data import paths
from snoozeboard_core.data.formats.content import Rename
from snoozeboard_core.data.formats.text import RECORD_LINE
from snoozeboard_core.data.manifest import Tree
from snoozeboard_sandbox.digests import json_digest

_NAME = "\0"
_PIECE = re.compile(r"[._-]?[^._/-]+")
_WORD = re.compile(r"[\w./\\-]+")
_LETTER = re.compile(r"[^\W\d_]")
_NAMING = re.compile(r"(?<![a-z])id\b|[a-z]ID\b|(?i:name|record|patient|subject|case|(?<![a-z])id\b)")


def tails(files: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """For each record's paths, return what follows the alias.

    A piece of a path stays if it tells one record's files apart, or is in every record's file names. Any
    other piece, such as a class, is the same within a record and differs between records.
    """
    pieces, telling, holders = dict[str, list[str]](), set[str](), defaultdict[str, set[str]](set)
    for record, own in files.items():
        alike = defaultdict(list)
        for path in own:
            *folders, name = paths.without_name(
                path[: len(path) - len(paths.ending(path))], record, _NAME
            ).split("/")
            in_name = _PIECE.findall(name.replace(_NAME, "/"))
            pieces[path] = (
                _PIECE.findall("".join(f"_{each}" for each in folders).replace(_NAME, "/")) + in_name
            )
            alike[paths.ending(path)].append({piece.lstrip("._-") for piece in pieces[path]})
            for piece in in_name:
                holders[piece.lstrip("._-")].add(record)
        for sets in alike.values():
            telling |= set.union(*sets) - set.intersection(*sets)
    kept = telling | {piece for piece, records in holders.items() if len(records) == len(files)}
    return {
        path: "".join(
            each if each[0] in "._-" else f"_{each}" for each in found if each.lstrip("._-") in kept
        )
        + paths.ending(path)
        for path, found in pieces.items()
    }


def aliases(digests: Mapping[str, str], seed: int) -> dict[str, str]:
    """Take each record's from the digest of its inputs. Records that look the same are told apart at random."""
    counts, found = defaultdict[str, int](int), {}
    for name in sorted(digests, key=lambda each: json_digest([seed, each])):
        counts[digests[name]] += 1
        found[name] = f"r{json_digest([digests[name], counts[digests[name]]])[-15:]}"
    return found


class Renamer:
    """Replaces the true names of records and of their files in the values that entries see."""

    def __init__(
        self, names: Container[str], alias: Callable[[str], str], tails_of: Callable[[str], Mapping[str, str]]
    ) -> None:
        self._names, self._alias, self._tails_of = names, alias, tails_of

    @classmethod
    def for_tree(cls, tree: Tree) -> "Renamer | None":
        def tails_of(name: str) -> dict[str, str]:
            return {file.path: file.tail for file in tree.by_record.get(name, ()) if file.tail}

        return cls(tree.places, tree.alias, tails_of) if tree.aliases else None

    def _word(self, word: str) -> str:
        """A number is left alone, since it may be an age as well as a name."""
        path = paths.normalised(word)
        if not _LETTER.search(path) or (name := paths.owner(path, self._names, inside=True)) is None:
            return word
        for own, tail in self._tails_of(name).items():
            if f"/{own}".endswith(f"/{path}") or path.endswith(f"/{own}"):
                return self._alias(name) + tail
            if paths.stem(own) == paths.base_name(path):
                return self._alias(name) + tail.removesuffix(paths.ending(own))
        ending = paths.ending(path) if not path.endswith(name) else ""
        return word if name.isdigit() and not _LETTER.search(ending) else self._alias(name) + ending

    def of(self, record: str | None) -> Rename:
        def rename(field: str, value: str) -> str:
            if record and _NAMING.search(field):
                first = value.split(None, 1)[:1] if field == RECORD_LINE else [value.strip()]
                if first == [record]:
                    value = value.replace(record, self._alias(record), 1)
            if not _LETTER.search(value):
                return value
            if record and not _WORD.fullmatch(record):  # a name with spaces is several words
                value = (
                    whole
                    if (whole := self._word(value)) != value
                    else value.replace(record, self._alias(record))
                )
            return _WORD.sub(lambda word: self._word(word[0]), value)

        return rename

    def key(self, record: str, cell: str) -> str:
        """Rename a cell that is known to name this record, in whatever spelling."""
        renamed = self._word(cell.strip())
        return renamed if renamed.startswith(self._alias(record)) else self._alias(record)

"""`rename = true`: entries see each record under an alias, with all files in one folder.

An alias is a digest of what entries see of the record. So it needs no secret, is the same on every machine,
and says nothing of the true name, even to someone who can guess all the true names.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from snoozeboard_core.data import paths
from snoozeboard_core.data.formats.content import KEY, RECORD_LINE, Renaming, no_renaming
from snoozeboard_core.data.manifest import File, Tree
from snoozeboard_sandbox.digests import json_digest

_MARKS = "._-"
_PIECE = re.compile(r"[._-]?[^._/-]+")
_WORD = re.compile(r"[\w./\\-]+")
_LETTER = re.compile(r"[^\W\d_]")
_NAMING = re.compile(r"[a-z]I[Dd]\b|(?i:name|record|patient|subject|case|(?<![a-z])id\b)")


def add_tails(files: Sequence[File]) -> None:
    """Decide what follows the alias in each file's name.

    A piece of a path stays if it tells one record's files apart, or is in every record's file names. Any
    other piece, such as a class, is the same within a record and differs between records.
    """
    pieces, alike, holders = dict[File, list[str]](), defaultdict(list), defaultdict(set)
    for file in files:
        folder = file.path.rpartition("/")[0]
        above = _PIECE.findall(paths.without_name(folder, file.record, "/"))
        own = _PIECE.findall(paths.without_name(paths.stem(file.path), file.record, "/"))
        pieces[file] = [each if each[0] in _MARKS else f"_{each}" for each in above + own]
        alike[file.record, paths.ending(file.path)].append({each[1:] for each in pieces[file]})
        for each in own:
            holders[each.lstrip(_MARKS)].add(file.record)
    records = len({file.record for file in files})
    kept = {piece for piece, found in holders.items() if len(found) == records}
    kept.update(*(set.union(*sets) - set.intersection(*sets) for sets in alike.values()))
    for file, found in pieces.items():
        file.tail = "".join(each for each in found if each[1:] in kept) + paths.ending(file.path)


def aliases(digests: Mapping[str, str], seed: int) -> list[str]:
    """Make an alias from each record's digest. Records that look the same are told apart at random."""
    counts, found = Counter[str](), {}
    for name in sorted(digests, key=lambda each: json_digest([seed, each])):
        counts[digests[name]] += 1
        found[name] = f"r{json_digest([digests[name], counts[digests[name]]])[-15:]}"
    return [found[name] for name in digests]


def _renamed_word(tree: Tree, alias: Callable[[str], str], word: str) -> str:
    """Rename a record's name or one of its paths. A number stays, since it may as well be an age."""
    path = paths.normalised(word)
    if not _LETTER.search(path) or (name := paths.owner(path, tree.places, inside=True)) is None:
        return word
    for file in (each for each in tree.by_record.get(name, []) if each.tail):
        if f"/{file.path}".endswith(f"/{path}") or path.endswith(f"/{file.path}"):
            return alias(name) + file.tail
        if paths.stem(file.path) == paths.base_name(path) and path != name:
            return alias(name) + file.tail.removesuffix(paths.ending(file.path))
    ending = "" if path.endswith(name) else paths.ending(path)
    return word if name.isdigit() and not _LETTER.search(ending) else alias(name) + ending


def _renamed(tree: Tree, alias: Callable[[str], str], record: str | None, field: str, value: str) -> str:
    word = partial(_renamed_word, tree, alias)
    if record and field == KEY:  # in whatever spelling
        return renamed if (renamed := word(value.strip())).startswith(alias(record)) else alias(record)
    start = value.split(None, 1)[:1] if field == RECORD_LINE else [value.strip()]
    if record and start == [record] and (field == RECORD_LINE or _NAMING.search(field)):
        value = value.replace(record, alias(record), 1)
    if not _LETTER.search(value):
        return value
    if record and not _WORD.fullmatch(record):  # a name with spaces is several words
        value = value.replace(record, alias(record))
    return _WORD.sub(lambda found: word(found[0]), value)


def of_tree(tree: Tree, alias: Callable[[str], str] | None = None) -> Renaming:
    """Return what replaces the true names of records and files in the values that entries see."""
    if alias is None and not tree.aliases:
        return no_renaming
    return lambda record: partial(_renamed, tree, alias or tree.alias, record)

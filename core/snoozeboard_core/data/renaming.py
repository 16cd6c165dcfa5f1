"""`rename = true`: entries see each record under an alias, with all files in one folder.

An alias is a digest of what entries see of the record. So it needs no secret, is the same on every machine,
and says nothing of the true name, even to someone who can guess all the true names.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from snoozeboard_core.data import paths
from snoozeboard_core.data.formats.content import KEY, RECORD_LINE, AllowList, Renaming, no_renaming
from snoozeboard_core.data.manifest import File, Tree
from snoozeboard_sandbox.digests import json_digest

_MARKS = "._-"
_PIECE = re.compile(r"[._-]?[^._/-]+")
_WORD = re.compile(r"[\w./\\-]+")
_LETTER = re.compile(r"[^\W\d_]")
_NAMING = re.compile(r"[a-z]I[Dd]\b|(?i:name|record|patient|subject|case|(?<![a-z])id\b)")


def _pieces(file: File) -> tuple[list[str], list[str]]:
    """Return the pieces of a file's folders and of its name, each with a mark before it."""

    def marked(part: str) -> list[str]:
        pieces = _PIECE.findall(paths.without_name(part, file.record, "/"))
        return [each if each[0] in _MARKS else f"_{each}" for each in pieces]

    return marked(os.path.dirname(file.path)), marked(paths.stem(file.path))


def add_tails(files: Sequence[File], listed: AllowList) -> list[str]:
    """Decide what follows the alias in each file's name. Return the parts that `name_parts` must decide on.

    A piece of a path can stay only if it tells one record's files apart, or is in every record's file names.
    It may still be the class of one file, so unless all records then look alike, it must be listed.
    """
    pieces, alike, holders = {file: _pieces(file) for file in files}, defaultdict(list), defaultdict(set)
    for file, (above, own) in pieces.items():
        alike[file.record, paths.ending(file.path)].append({each[1:] for each in above + own})
        for each in own:
            holders[each[1:]].add(file.record)
    records = {file.record for file in files}
    telling = set[str]().union(*(set.union(*sets) - set.intersection(*sets) for sets in alike.values()))
    kept = telling | {piece for piece, found in holders.items() if len(found) == len(records)}

    def name_files() -> None:
        for file, (above, own) in pieces.items():
            file.tail = "".join(each for each in above + own if each[1:] in kept) + paths.ending(file.path)

    name_files()
    is_uniform = set(Counter(file.tail for file in files).values()) <= {len(records)}
    in_folders = {each[1:] for above, _ in pieces.values() for each in above}
    doubtful = {each for each in telling if each in in_folders or not each.isdigit()}
    if listed.given:
        kept -= {each for each in doubtful if not listed.has(each)}
        name_files()
    if listed.given or is_uniform:
        return []
    return sorted({each if each.isdigit() else re.sub(r"\d+", "*", each) for each in doubtful})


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


def _is_one_path(tree: Tree, value: str) -> bool:
    *folders, name = paths.normalised(value.strip()).split("/")
    is_list = any(re.search(r"\.\w+[\s,;|]", each) for each in (*folders, name))
    return bool(folders and not is_list and paths.owner(name, tree.places, inside=True))


def _renamed(tree: Tree, alias: Callable[[str], str], record: str | None, field: str, value: str) -> str:
    word = partial(_renamed_word, tree, alias)
    if record and field == KEY:  # in whatever spelling
        return renamed if (renamed := word(value.strip())).startswith(alias(record)) else alias(record)
    start = value.split(None, 1)[:1] if field == RECORD_LINE else [value.strip()]
    if record and start == [record] and (field == RECORD_LINE or _NAMING.search(field)):
        value = value.replace(record, alias(record), 1)
    if not _LETTER.search(value):
        return value
    is_cell = field not in ("", RECORD_LINE) and not _WORD.fullmatch(value)
    if is_cell and _is_one_path(tree, value):  # it may have spaces, as in "Viral Pneumonia/17.png"
        return word(value.strip())
    if record and not _WORD.fullmatch(record):  # a name with spaces is several words
        value = value.replace(record, alias(record))
    return _WORD.sub(lambda found: word(found[0]), value)


def for_tree(tree: Tree, alias: Callable[[str], str] | None = None) -> Renaming:
    """Return what replaces the true names of records and files in the values that entries see."""
    if alias is None and not tree.aliases:
        return no_renaming
    return lambda record: partial(_renamed, tree, alias or tree.alias, record)

"""Comparing a load with a manifest that 0.2.0 stored, whose files were filtered and not written anew.

The digests of what entries see differ for a mere change of layout. So the two are compared by what each
removed from the same original files.
"""

from collections.abc import Callable, Iterable

from snoozeboard_core.data import formats, paths
from snoozeboard_core.data.manifest import File, Manifest, Tree


def _shows_the_same(old: File, new: File) -> bool:
    is_json = formats.format_of(new.path) == formats.JSON

    def known(names: Iterable[str]) -> set[str]:
        """Return the names as 0.2.0 knew them. It saw only the top keys of JSON."""
        return {
            name.partition(".")[0] if is_json and name not in old.shape.removed else name for name in names
        }

    lost = known(new.shape.removed) - set(old.shape.removed)
    gained = known(new.shape.kept) & set(old.shape.removed)
    return old.shown == new.shown or (old.digest == new.digest and not (lost or gained))


def _records(old: Tree, new: Tree, same: Callable[[list[File], list[File]], bool]) -> set[str]:
    names = new.names if same(old.by_record[None], new.by_record[None]) else []
    return {name for name in names if same(old.by_record.get(name, []), new.by_record.get(name, []))}


def same_inputs(old: Manifest, new: Manifest) -> set[str]:
    """Return the hidden records of which entries see the same values as before."""

    def same(before: list[File], now: list[File]) -> bool:
        was = {file.path: file for file in before if file.shown and not paths.is_paperwork(file.path)}
        seen = {file.path: file for file in now if file.shown and not paths.is_paperwork(file.path)}
        return was.keys() == seen.keys() and all(_shows_the_same(was[path], seen[path]) for path in was)

    tree = new.shown(hidden=True)
    return set() if tree.aliases else _records(old.shown(hidden=True), tree, same)


def same_labels(old: Manifest, new: Manifest) -> set[str]:
    """Return the hidden records for which the evaluator gets the same as before, apart from paperwork."""
    tree = new.labelled(hidden=True)
    flat = {path: keys for path, keys in tree.keys.items() if formats.format_of(path) != formats.JSON}
    if any(key not in old.keys and not key.startswith("#") for (key,) in flat.values() if key):
        return set()  # a table was cut by another column

    def same(before: list[File], now: list[File]) -> bool:
        had, has = ({(file.path, file.digest, file.has_rows) for file in each} for each in (before, now))
        return has <= had and all(paths.is_paperwork(path) for path, *_ in had - has)

    return _records(old.labelled(hidden=True), tree, same)

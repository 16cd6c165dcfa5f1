"""Comparing a load with a manifest that 0.2.0 stored, whose files were filtered and not written anew.

The digests of what entries see differ for a mere change of layout. So the two are compared by what each
removed from the same original files.
"""

from collections.abc import Callable, Iterable

from snoozeboard_core.data import formats, paths
from snoozeboard_core.data.formats.content import COMMENTS
from snoozeboard_core.data.manifest import File, Manifest, Shape, Tree


def _removes_the_same(old: Shape, new: Shape) -> bool:
    def tops(names: Iterable[str]) -> set[str]:
        """Return the names as 0.2.0 knew them. It saw only the top keys of JSON."""
        nested = new.format in (formats.JSON, formats.TABLE)
        return {
            name.partition(".")[0] if nested and name not in (*old.kept, *old.removed) else name
            for name in names
        }

    titles = {COMMENTS} if new.format == formats.TABLE else set()
    return tops(new.removed) - titles <= set(old.removed) and tops(new.kept).isdisjoint(old.removed)


def _records(old: Tree, new: Tree, same: Callable[[list[File], list[File]], bool]) -> set[str]:
    if not same(old.by_record[None], new.by_record[None]):
        return set()
    return {name for name in new.names if same(old.by_record.get(name, []), new.by_record.get(name, []))}


def same_inputs(old: Manifest, new: Manifest) -> set[str]:
    """Return the hidden records of which entries see the same values as before."""

    def same(before: list[File], now: list[File]) -> bool:
        seen = {file.path: file for file in before if file.shown and not paths.is_paperwork(file.path)}
        pairs = [(seen.pop(file.path, None), file) for file in now if file.shown]
        return not seen and all(
            was is not None
            and (was.shown == file.shown or was.digest == file.digest)
            and (
                was.shown == file.shown
                or _removes_the_same(old.shapes[was.shape or 0], new.shapes[file.shape or 0])
            )
            for was, file in pairs
        )

    tree = new.shown(hidden=True)
    return set() if tree.aliases else _records(old.shown(hidden=True), tree, same)


def same_labels(old: Manifest, new: Manifest) -> set[str]:
    """Return the hidden records for which the evaluator gets the same as before, less any ignored files."""
    tree = new.labelled(hidden=True)

    def is_cut_as_before(file: File) -> bool:
        keys = tree.keys.get(file.path, [])
        return formats.format_of(file.path) == formats.JSON or all(
            key in old.keys or key.startswith("#") for key in keys
        )

    def same(before: list[File], now: list[File]) -> bool:
        had = {(file.path, file.digest, file.has_rows) for file in before}
        return all((file.path, file.digest, file.has_rows) in had and is_cut_as_before(file) for file in now)

    return _records(old.labelled(hidden=True), tree, same)

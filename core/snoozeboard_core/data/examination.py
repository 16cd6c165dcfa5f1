"""Examining a challenge's data when it is loaded: from its folders to a manifest, or to what is wrong."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import (
    formats,
    groups,
    input_checks,
    layout,
    leaks,
    paths,
    provenance,
    renaming,
    suggestions,
)
from snoozeboard_core.data.indexing import Index
from snoozeboard_core.data.inventory import Inventory
from snoozeboard_core.data.label_search import LabelSearch
from snoozeboard_core.data.layout import COPIES, Folder
from snoozeboard_core.data.manifest import File, Manifest, Tree
from snoozeboard_core.data.record_keys import plain_heading
from snoozeboard_core.text import sentence, some
from snoozeboard_sandbox.digests import digest_of, json_digest
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import folded

_READERS = 6  # raise it when a reader keeps other values than before, so that a load reads the files again


def rules_digest(data: Data) -> str:
    """Return a digest of the keys that decide what entries see of a file."""
    lists = {"fields", "columns", "lines", "signals", "binary", "text", "name_parts"}
    return json_digest([_READERS, data.model_dump(include=lists | {"rename", "group", "shown"})])


def _arrange_folder(
    data: Data, key: str, root: Path, problems: list[str], like: Folder | None
) -> Folder | None:
    try:
        folder = layout.arrange(data, root, layout.list_folder(root), like=like)
    except OSError as error:
        problems.append(f"data.{key}: {error.filename} cannot be read: {error.strerror}.")
    except InvalidData as error:
        problems.append(sentence(f"data.records: {error}"))
    else:
        if folder.names:
            return folder
        problems.append(suggestions.no_records(data, folder))
    return None


def arrange(data: Data, base: Path, keys: Collection[str], problems: list[str]) -> dict[str, Folder]:
    """List these folders and their stripped copies, and give each file its part."""
    roots, folders = layout.roots_of(data, base), dict[str, Folder]()
    for key in keys:
        if key not in roots:
            problems.append(f"data.{key}: is missing. Dry runs need public records.")
        elif folder := _arrange_folder(data, key, roots[key], problems, None):
            folders[key], copy = folder, COPIES[key]
            if copy in roots and (stripped := _arrange_folder(data, copy, roots[copy], problems, folder)):
                folders[copy] = stripped
    problems += suggestions.refused_tables(folders)
    if {"public", "hidden"} <= folders.keys():
        public = {folded(name) for name in folders["public"].names}
        if both := [name for name in folders["hidden"].names if folded(name) in public]:
            problems.append(f"data: these records are both public and hidden: {some(both)}.")
    return folders


def record_digests(index: Index, names: list[str], *, shown: bool) -> dict[str, str]:
    """For each record, return a digest of all that it has, or of what entries see of it."""

    def file_digests(record: str | None) -> dict[str, str | None]:
        files = [file for file in index.tree.by_record.get(record, []) if not file.has_rows]
        if shown:
            return {file.tail or file.path: file.shown for file in files if file.shown}
        return {file.path: file.digest for file in files}

    tables = [file.path for file in index.tree.by_record[None] if file.has_rows and (file.shown or not shown)]
    rules, shared = index.rules if shown else None, json_digest(file_digests(None))
    rows = {path: index.tree.tables[path].digests(names, rules, index.renaming) for path in tables}
    return {
        name: json_digest([shared, file_digests(name) | {path: next(rows[path]) for path in tables}])
        for name in names
    }


def _reusable(earlier: Manifest | None, key: str, rules: str) -> Iterator[File]:
    for file in earlier.trees[key].files if earlier and key in earlier.trees else ():
        is_rewritten = file.shape.format in formats.READERS
        if not is_rewritten or (earlier and earlier.rules == rules and file.shown):
            yield file


def _omit_bare_files(tree: Tree) -> None:
    """Leave out a file with nothing listed in it, unless every record has one, since having it may tell."""

    def kind(file: File) -> str:
        return paths.without_name(paths.base_name(file.path), file.record)

    bare = [file for file in tree.files if file.record and file.shape.needs and not file.shape.kept]
    if any(file.shown for file in bare):
        counts = Counter(each for files in tree.by_record.values() for each in set(map(kind, files)))
        for file in bare:
            file.shown = file.shown if counts[kind(file)] >= len(tree.names) else None


def _finish_inputs(data: Data, shown: Index) -> None:
    """Settle which files entries see, the records' aliases, and the tables as entries get them."""
    tree = shown.tree
    _omit_bare_files(tree)
    if data.rename:
        digests = dict.fromkeys(tree.names, "") | record_digests(shown, shown.names, shown=True)
        tree.aliases = renaming.aliases(digests, data.seed)
    for file in tree.record_inputs(None):
        if file.has_rows:
            table, order = tree.tables[file.path], tree.shuffled(shown.names)
            file.shown = digest_of(table.shown(order, shown.rules, renaming.for_tree(tree)).data)


def _describe_label_tables(manifest: Manifest) -> None:
    """Note how the labels name the records, since an entry's output table is likely to do the same."""
    for tree in manifest.trees.values():
        files = [file for file in tree.by_record[None] if file.has_rows]
        labels = [file for file in files if file.shape.removed or not file.shown]
        for table in (tree.tables[file.path] for file in dict.fromkeys([*labels, *files])):
            manifest.keys += [] if table.subjects else [key for key in table.keys if key not in manifest.keys]
            for key, cells in table.key_cells():
                inexact = {name: cell for name, cell in cells.items() if cell != name}
                tree.spelled.setdefault(plain_heading(key), inexact)
        if tree is manifest.labelled(hidden="hidden" in manifest.trees):
            manifest.several = bool(labels) and all(tree.tables[file.path].several for file in labels)


@dataclass
class Examination:
    data: Data
    manifest: Manifest
    indexes: dict[str, Index]

    def side(self, key: str) -> provenance.Side:
        return provenance.Side(self.indexes[key], self.indexes.get(COPIES[key], self.indexes[key]))

    def leaks(self, code: Mapping[str, bytes]) -> Iterator[str]:
        hidden, public = self.side("hidden"), self.side("public")
        sides = [(each.tree, each.values) for each, _ in (public, hidden)]
        yield from groups.assign(self.data, sides, hidden.labelled.subject_keys)
        yield from leaks.links_to_withheld_files(hidden.labelled, hidden.shown, public.labelled)
        yield from leaks.inputs_named_like_labels(self.data, hidden.shown.tree)
        yield from leaks.unlisted_variables(hidden.shown)
        yield from leaks.nothing_hidden(self.data, self.manifest)
        yield from leaks.copied_records(public.shown, hidden.shown)
        yield from LabelSearch(hidden.labelled, public.labelled).everywhere(hidden.shown, code)
        if self.data.rename is None:
            yield from provenance.telling_names(self.data, hidden, public)

    def warnings(self) -> Iterator[str]:
        yield from input_checks.warnings(self.data, self.manifest)
        sides = self.side("hidden"), self.side("public")
        if self.data.rename and (found := provenance.predicted_by_names(self.data, *sides)):
            yield f"Even under the aliases, {found}. Check that entries may know which files a record has."


def examine(
    data: Data,
    folders: Mapping[str, Folder],
    problems: list[str],
    *,
    code: Mapping[str, bytes],
    earlier: Manifest | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    only: Collection[str] | None = None,
) -> Examination | None:
    """Read the folders and check them. `code` has the archives that entrants get, by their keys.

    With `only`, just these public records are read, for a dry run on an entrant's machine.
    """
    problems += suggestions.undeclared(data, folders.values()) if only is None else ()
    if problems or not data.inputs:
        problems += suggestions.from_a_sample(data, folders)  # before hours of reading
        return None
    inventory, indexes, done = Inventory(), dict[str, Index](), 0
    for key, folder in folders.items():
        shown, hidden = COPIES.get(key) not in folders, not key.endswith("public")
        indexes[key] = Index(data, folder, inventory, hidden=hidden, shown=shown, only=only)
    manifest = Manifest({key: index.tree for key, index in indexes.items()}, rules_digest(data))
    total = sum(file.size for tree in manifest.trees.values() for file in tree.files)

    def on_read(size: int) -> None:
        nonlocal done
        on_progress(done := done + size, total)

    for key, index in indexes.items():
        index.read(_reusable(earlier, key, manifest.rules), on_read)
        problems += sorted(index.problems)
    problems += suggestions.missing_keys(data, inventory, indexes.values())
    if problems:
        return None
    found = Examination(data, manifest, indexes)
    for key in (each for each in COPIES if each in indexes):
        _finish_inputs(data, found.side(key).shown)
        problems += input_checks.problems(found.side(key).shown)
    for file in indexes["public"].tree.files:
        file.linked = bool(file.record)
    if only is None:
        problems += found.leaks(code)
        provenance.choose_links(data, found.side("hidden"))
    _describe_label_tables(manifest)
    return None if problems else found

"""Examining a challenge's data when it is loaded: from its folders to a manifest, or to what is wrong."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import advice, groups, layout, leaks, oddities, paths, provenance, renaming
from snoozeboard_core.data.formats.content import Rules
from snoozeboard_core.data.indexing import UNKNOWN, Indexed, Indexer
from snoozeboard_core.data.layout import Folder
from snoozeboard_core.data.manifest import File, Manifest
from snoozeboard_core.data.renaming import Renamer
from snoozeboard_core.text import pasteable, sentence, some, toml
from snoozeboard_sandbox.digests import digest_of, json_digest
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import folded

_COPIES = {"public": "shown_public", "hidden": "shown"}


def arrange(data: Data, base: Path, keys: Collection[str], problems: list[str]) -> dict[str, Folder]:
    """List these folders and their stripped copies, and give each file its part."""
    roots, folders = layout.roots_of(data, base), dict[str, Folder]()
    for key, like in (pair for each in keys for pair in ((each, None), (_COPIES[each], each))):
        if key not in roots or (like and like not in folders):
            problems += [f"data.{key}: is missing. Dry runs need public records."] * (like is None)
            continue
        try:
            listing = layout.list_folder(roots[key])
            folder = layout.arrange(data, roots[key], listing, like=folders.get(like or ""))
        except OSError as error:
            problems.append(f"data.{key}: {error.filename} cannot be read: {error.strerror}.")
        except InvalidData as error:
            problems.append(sentence(f"data.records: {error}"))
        else:
            if folder.names:
                folders[key] = folder
            else:
                problems.append(advice.no_records(data, folder))
    problems += (each for folder in folders.values() for each in folder.refused.values())
    if {"public", "hidden"} <= folders.keys():
        public = {folded(name) for name in folders["public"].names}
        if both := [name for name in folders["hidden"].names if folded(name) in public]:
            problems.append(f"data: these records are both public and hidden: {some(both)}.")
    return folders


@dataclass
class Examination:
    data: Data
    manifest: Manifest
    rules: Rules
    found: dict[str, Indexed]

    def side(self, key: str) -> provenance.Side:
        return self.found[key], self.found.get(_COPIES[key], self.found[key])

    def digests(self, key: str, names: list[str], *, shown: bool) -> dict[str, str]:
        """For each record, return a digest of all that it has, or of what entries see of it."""
        found = self.side(key)[shown]
        tree, shared = found.tree, found.tree.by_record.get(None, [])

        def of_files(files: list[File]) -> dict[str, str | None]:
            whole = (file for file in files if not file.has_rows)
            if shown:
                return {file.tail or file.path: file.shown for file in whole if file.shown}
            return {file.path: file.digest for file in whole}

        rows = {
            file.path: tree.tables[file.path].digests(names, self.rules if shown else None, found.renamer)
            for file in shared
            if file.has_rows and (file.shown or not shown)
        }
        whole = json_digest(of_files(shared))
        return {
            name: json_digest(
                [
                    whole,
                    of_files(tree.by_record.get(name, []))
                    | {path: next(each) for path, each in rows.items()},
                ]
            )
            for name in names
        }

    def _change(self, found: Indexed, change: Callable[[File], File]) -> None:
        for files in found.files.values():
            files[:] = map(change, files)

    def _omit_bare_files(self, shown: Indexed) -> None:
        """A file with nothing listed in it is left out, unless every record has one. It could be the label."""
        bare = {at for at, shape in enumerate(self.manifest.shapes) if shape.needs and not shape.kept}
        if any(file.shape in bare and file.shown for file in shown.tree.files):

            def kind(file: File) -> str:
                return paths.without_name(paths.base_name(file.path), file.record)

            counts = Counter(each for files in shown.files.values() for each in set(map(kind, files)))
            self._change(
                shown,
                lambda file: (
                    file._replace(shown=None)
                    if file.shape in bare and file.record and counts[kind(file)] < len(shown.tree.names)
                    else file
                ),
            )

    def finish_inputs(self, key: str) -> None:
        """Settle which files entries see, the records' aliases, and the tables as entries get them."""
        shown = self.side(key)[1]
        tree = shown.tree
        self._omit_bare_files(shown)
        if self.data.rename:
            known = renaming.aliases(
                dict.fromkeys(tree.names, "") | self.digests(key, shown.read, shown=True), self.data.seed
            )
            tree.aliases = [known[name] for name in tree.names]
        order, renamer = tree.shuffled(shown.read), Renamer.for_tree(tree)
        shown.files[None][:] = (
            file._replace(shown=digest_of(tree.tables[file.path].shown(order, self.rules, renamer).data))
            if file.has_rows and file.shown
            else file
            for file in shown.files[None]
        )

    def choose_links(self) -> None:
        """Hidden labels are always copied, so that no edit of them can go unnoticed."""
        inputs = (
            provenance.linkable(self.data, self.manifest, self.side("hidden"))
            if "hidden" in self.found
            else set()
        )
        digests = {
            file.digest
            for found in self.found.values()
            for file in found.tree.files
            if file.path in inputs and file.shown
        }
        for key, found in self.found.items():
            if key == "public":
                self._change(found, lambda file: file._replace(linked=True) if file.record else file)
            elif digests and key != "shown_public":
                self._change(
                    found, lambda file: file._replace(linked=file.path in inputs and file.digest in digests)
                )

    def of_groups(self) -> Iterator[str]:
        data, sides = self.data, [self.found[key] for key in _COPIES]
        if data.group is None:
            for label, evidence in groups.undeclared([(each.tree.names, each.values) for each in sides]):
                yield groups.question(label, evidence)
                return
        if not data.group:
            return
        try:
            public, hidden = found = [groups.of(data.group, each.tree.names, each.values) for each in sides]
        except InvalidData as error:
            yield f"data.group: {error}."
            return
        for side, group_of in zip(sides, found, strict=True):
            numbers = dict[str, int]()
            side.tree.groups = [numbers.setdefault(group_of[name], len(numbers)) for name in side.tree.names]
        known = set(public.values())
        if not data.group_overlap and (both := [name for name, group in hidden.items() if group in known]):
            lines = [f"ignore = {toml(sorted({*(data.ignore or ()), *both}))}"] * (len(both) <= 100)
            yield (
                f"data.group: the hidden records {some(both)} have the same {data.group} as public ones. Divide the "
                "records with `snoozeboard dataset split`, or add one of:"
                + pasteable([*lines, "group_overlap = true  # the task is to predict for known patients"])
            )

    def of_leaks(self, code: Mapping[str, bytes]) -> Iterator[str]:
        (hidden, shown), (public, shown_public) = self.side("hidden"), self.side("public")
        search = leaks.Search(hidden, public.tree.names)
        yield from leaks.of_links(hidden, shown, public)
        yield from leaks.of_label_files(self.data, shown.tree)
        yield from leaks.of_lone_variables(self.rules, self.manifest, shown.tree)
        yield from leaks.of_nothing_hidden(self.data, self.manifest)
        yield from leaks.of_copied_records(shown_public.tree, shown.tree)
        yield from search.of_public(public)
        yield from search.of_shown(shown, self.rules, self.manifest)
        for key, archive in code.items():
            yield from search.of_code(key, archive, public.tree)
        if self.data.rename is None:
            yield from map(provenance.question, self._predicted())

    def _predicted(self) -> Iterator[str]:
        return provenance.predicted_by_names(
            self.data, self.manifest, self.side("hidden"), self.side("public")
        )

    def warnings(self) -> Iterator[str]:
        yield from oddities.warnings(self.data, self.manifest)
        for finding in self._predicted() if self.data.rename else ():
            yield f"Even under the aliases, {finding}. Check that entries may know which files a record has."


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
    undeclared = list(advice.undeclared(data, folders.values())) if only is None else []
    if undeclared or problems or not data.inputs:
        problems += [*undeclared, *advice.from_a_sample(data, folders)]  # before hours of reading
        return None
    total = sum(
        folder.listing[path].st_size
        for folder in folders.values()
        for own in folder.files.values()
        for path in own
    )
    indexer = Indexer(data, earlier=earlier, on_progress=on_progress, total=total)
    found = {
        key: indexer.read(key, folder, shown=_COPIES.get(key) not in folders, only=only)
        for key, folder in folders.items()
    }
    manifest = indexer.manifest
    problems += [*sorted(indexer.problems), *advice.missing_keys(data, indexer, found.values())]
    if problems or any(shape.format == UNKNOWN for shape in manifest.shapes):
        return None
    result = Examination(data, manifest, indexer.rules, found)
    for key in _COPIES.keys() & found.keys():
        result.finish_inputs(key)
        problems += oddities.problems(result.side(key)[1], manifest)
    if only is None:
        problems += [*result.of_groups(), *result.of_leaks(code)]
    result.choose_links()
    labelled = found.get("hidden", found["public"]).tree
    of_labels = [
        labelled.tables[file.path]
        for file in labelled.by_record[None]
        if file.has_rows and not (file.shown and not manifest.shapes[file.shape or 0].removed)
    ]
    manifest.several = bool(of_labels) and all(table.several for table in of_labels)
    manifest.keys = list(
        dict.fromkeys(key for each in found.values() for keys in each.tree.keys.values() for key in keys)
    )
    return None if problems else result

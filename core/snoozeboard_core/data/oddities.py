"""What would make a sound entry fail on the organisers' data. Loading refuses or warns."""

import posixpath
from collections import defaultdict
from collections.abc import Iterator

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, paths
from snoozeboard_core.data.formats import tabular
from snoozeboard_core.data.formats.content import COLUMNS, AllowList
from snoozeboard_core.data.indexing import Indexed
from snoozeboard_core.data.manifest import File, Manifest, Tree
from snoozeboard_core.text import some, toml
from snoozeboard_scoring.tables import folded


def _of_headers(found: Indexed) -> Iterator[str]:
    """Signals may be kept from entries, if all files of their ending are."""
    shown = {file.path: file for file in found.tree.files if file.shown} if found.headers else {}
    endings, root = set(map(paths.ending, shown)), found.folder.root
    for path, header in (each for each in sorted(found.headers.items()) if each[0] in shown):
        for name, needed in header.signal_files.items():
            signals = shown.get(posixpath.join(posixpath.dirname(path), name))
            if signals is None or signals.record not in (shown[path].record, None):
                if paths.ending(name) in endings:
                    yield f"{root / path} names the signal file {name}, which its record lacks."
            elif signals.size < needed:
                yield (
                    f"{root / signals.path} is truncated: it has {signals.size:,} bytes, and its header needs "
                    f"{needed:,}."
                )


def _of_tables(found: Indexed, manifest: Manifest) -> Iterator[str]:
    tables = [
        file
        for file in found.tree.files
        if file.shape is not None and COLUMNS in manifest.shapes[file.shape].needs
    ]
    if bare := [file for file in tables if file.record and not file.shown]:
        kinds = {paths.kind_of(file.path, file.record) for file in tables if file.shown}
        for file in (each for each in bare if paths.kind_of(each.path, each.record) in kinds):
            yield f"{found.folder.root / file.path} has none of data.columns in its header, unlike other such files."
    for file in (each for each in found.tree.by_record.get(None, []) if each.has_rows and each.shown):
        shape = manifest.shapes[file.shape or 0]
        for key in (each or tabular.UNNAMED for each in found.tree.keys[file.path]):
            if key in shape.removed and (COLUMNS in shape.needs or len(found.tree.keys[file.path]) == 1):
                yield f"data.{shape.needs[0]}: lacks {toml(key)}, so entries could not tell whose rows {file.path} has."


def problems(found: Indexed, manifest: Manifest) -> Iterator[str]:
    tree = found.tree
    yield from _of_headers(found)
    yield from _of_tables(found, manifest)
    if not any(file.shown and file.has_rows for file in tree.by_record.get(None, [])):
        fed = {file.record for file in tree.files if file.shown}
        if empty := [name for name in found.read if name not in fed]:
            yield (
                f"data.inputs: an entry would see nothing of these records in {tree.root}: {some(empty)}. "
                "If their inputs are rows of a table, give that table's full path."
            )
    if tree.aliases:
        seen = defaultdict(list)
        for file in (each for each in tree.files if each.shown):
            seen[tree.shown_path(file)].append(file.path)
        for same in (each for each in seen.values() if len(each) > 1):
            yield f"data.rename: {some(same)} in {tree.root} would get the same name. Rename one."


def _shown(tree: Tree) -> list[File]:
    return [file for file in tree.files if file.shown and (file.record or file.has_rows)]


def _of_missing(public: list[File], hidden: list[File]) -> Iterator[str]:
    def endings(files: list[File]) -> dict[str, set[str]]:
        found = defaultdict(set)
        for file in files:
            if file.record:
                found[file.record].update([paths.ending(file.path)] if file.size else [])
        return found

    tried, had = list(endings(public).values()), endings(hidden)
    for ending in sorted(set.intersection(*tried) if tried else ()):
        if lacking := [name for name in had if ending not in had[name]]:
            yield f"the {ending or 'input'} file of {some(lacking)} is missing or empty"


def _of_forms(manifest: Manifest, public: list[File], hidden: list[File]) -> Iterator[str]:
    def traits(file: File) -> Iterator[tuple[str, str, object]]:
        shape = manifest.shapes[file.shape or 0]
        if shape.saved_as or COLUMNS in shape.needs:
            yield from ((paths.ending(file.path), how, None) for how in shape.saved_as)
            yield paths.ending(file.path), "with different columns", shape.kept

    tried = {trait for file in public for trait in traits(file)}
    unlike = defaultdict(list)
    for file in (each for each in hidden if each.size):
        for trait in traits(file):
            if trait not in tried:
                unlike[trait[1]].append(file.path)
    yield from (f"entries get {some(files)} {how}" for how, files in unlike.items())


def _of_idle_patterns(data: Data, manifest: Manifest, hidden: list[File]) -> Iterator[str]:
    shapes = [manifest.shapes[at] for at in {file.shape or 0 for file in hidden}]
    kept = {name for shape in shapes for name in shape.kept}
    kept |= {name.replace(".", "/") for name in kept}
    kept |= formats.edf.HEADER_FIELDS.keys() if any(each.format == formats.EDF for each in shapes) else set()
    for key in ("fields", "columns", "signals"):
        known = set(map(folded, kept))
        if absent := [
            each
            for each in getattr(data, key) or ()
            if folded(each) not in known and not any(map(AllowList([each]).has, kept))
        ]:
            yield f"data.{key}: no hidden record has {some(absent)}. Check the spelling."
    if idle := [
        each for each in data.inputs if not any(map(paths.matcher([each]), (file.path for file in hidden)))
    ]:
        yield (
            f"data.inputs: no file that entries see matches {some(idle)}. "
            "For a file that is not part of a record, give its full path."
        )


def warnings(data: Data, manifest: Manifest) -> Iterator[str]:
    shown = manifest.shown(hidden=True)
    tried, hidden = {None, *manifest.dry_run}, _shown(shown)
    public = [file for file in _shown(manifest.shown(hidden=False)) if file.record in tried]
    yield from _of_idle_patterns(data, manifest, [file for file in shown.files if file.shown])
    filed = {file.record for file in hidden if file.record}
    if filed and (bare := [name for name in shown.names if name not in filed]):
        yield f"Entries see no file for {some(bare)}, only a row in a table."
    if data.shown and not data.shown_public:
        yield "data.shown_public is not given, so dry runs see the public records with their labels."
    for found in (*_of_missing(public, hidden), *_of_forms(manifest, public, hidden)):
        yield f"Unlike in the dry run, {found}. Entries may fail there."

"""What would make a sound entry fail on the organisers' data. Loading refuses or warns."""

import posixpath
from collections import Counter, defaultdict
from collections.abc import Iterator

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import paths
from snoozeboard_core.data.formats.content import COLUMNS, UNNAMED, AllowList
from snoozeboard_core.data.indexing import Index
from snoozeboard_core.data.manifest import File, Manifest, Tree
from snoozeboard_core.text import some, toml


def _broken_signal_files(index: Index, shown: dict[str, File]) -> Iterator[str]:
    """Yield missing and truncated signal files. Signals may be withheld if all with their ending are."""
    endings, root = set(map(paths.ending, shown)) if index.headers else set(), index.tree.root
    for path in sorted(index.headers.keys() & shown.keys()):
        for name, needed in index.headers[path].signal_files.items():
            signals = shown.get(posixpath.join(posixpath.dirname(path), name))
            if signals is None or signals.record not in (shown[path].record, None):
                if paths.ending(name) in endings:
                    yield f"{root}/{path} names the signal file {name}, which its record lacks."
            elif signals.size < needed:
                yield (
                    f"{root}/{signals.path} is truncated: it has {signals.size:,} bytes, and its header "
                    f"needs {needed:,}."
                )


def _unusable_tables(tree: Tree) -> Iterator[str]:
    tables = [file for file in tree.files if file.record and COLUMNS in file.shape.needs]
    if bare := [file for file in tables if not file.shown]:
        kinds = {paths.kind_of(file.path, file.record) for file in tables if file.shown}
        for file in (each for each in bare if paths.kind_of(each.path, each.record) in kinds):
            yield f"{tree.root}/{file.path} has none of data.columns in its header, unlike other such files."
    for file in (each for each in tree.record_inputs(None) if each.has_rows):
        keys = [key or UNNAMED for key in tree.keys[file.path]]
        if set(keys) <= set(file.shape.removed):
            key = f"data.{file.shape.needs[0]}"
            yield f"{key}: lacks {toml(keys[0])}, so entries could not tell whose rows {file.path} has."


def problems(index: Index) -> Iterator[str]:
    tree = index.tree
    shown = {file.path: file for file in tree.inputs}
    yield from _broken_signal_files(index, shown)
    yield from _unusable_tables(tree)
    fed = {file.record for file in shown.values()}
    empty = [name for name in index.names if name not in fed]
    if empty and not any(file.has_rows for file in tree.record_inputs(None)):
        yield (
            f"data.inputs: an entry would see nothing of these records in {tree.root}: {some(empty)}. "
            "If their inputs are rows of a table, give that table's full path."
        )
    counts = Counter(map(tree.shown_path, shown.values())) if tree.aliases else {}
    if clashing := [path for path, file in shown.items() if counts and counts[tree.shown_path(file)] > 1]:
        yield (
            f"data.rename: some of {some(clashing)} in {tree.root} would get the same name. Rename them, or "
            "list what tells them apart in data.name_parts."
        )


def _missing_files(public: list[File], hidden: list[File]) -> Iterator[str]:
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


def _differing_tables(public: list[File], hidden: list[File]) -> Iterator[str]:
    def traits(file: File) -> Iterator[tuple[str, str, object]]:
        if COLUMNS in file.shape.needs:
            yield from ((paths.ending(file.path), how, None) for how in file.shape.saved_as)
            yield paths.ending(file.path), "with different columns", file.shape.kept

    tried = {trait for file in public for trait in traits(file)}
    unlike = defaultdict(list)
    for file in hidden:
        for trait in (each for each in traits(file) if each not in tried):
            unlike[trait[1]].append(file.path)
    yield from (f"entries get {some(files)} {how}" for how, files in unlike.items())


def _unused_patterns(data: Data, hidden: list[File]) -> Iterator[str]:
    kept = {name for shape in {file.shape for file in hidden} for name in shape.kept}
    kept |= {name.replace(".", "/") for name in kept}
    for key, patterns in {"fields": data.fields, "columns": data.columns, "signals": data.signals}.items():
        if absent := [each for each in patterns or () if not any(map(AllowList([each]).has, kept))]:
            yield f"data.{key}: no hidden record has {some(absent)}. Check the spelling."
    inputs = [file.path for file in hidden]
    if idle := [each for each in data.inputs if not any(map(paths.matcher([each]), inputs))]:
        yield (
            f"data.inputs: no file that entries see matches {some(idle)}. "
            "For a file that is not part of a record, give its full path."
        )


def warnings(data: Data, manifest: Manifest) -> Iterator[str]:
    shown, tried = manifest.shown(hidden=True), manifest.shown(hidden=False)
    hidden = list(shown.inputs)
    public = [file for name in (None, *manifest.dry_run) for file in tried.record_inputs(name)]
    yield from _unused_patterns(data, hidden)
    filed = {file.record for file in hidden if file.record}
    if filed and (bare := [name for name in shown.names if name not in filed]):
        yield f"Entries see no file for {some(bare)}, only a row in a table."
    if data.shown and not data.shown_public:
        yield "data.shown_public is not given, so dry runs see the public records with their labels."
    for found in (*_missing_files(public, hidden), *_differing_tables(public, hidden)):
        yield f"Unlike in the dry run, {found}. Entries may fail there."

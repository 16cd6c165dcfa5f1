"""What entries will and will not see of the hidden records: in words, and whether it can be right."""

import stat
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.tasks.program import listing, plain_text
from snoozeboard_core.tasks.program.indexing import Folder
from snoozeboard_core.tasks.program.manifest import File, Manifest, Tree
from snoozeboard_core.tasks.program.plain_text import folded
from snoozeboard_core.text import some
from snoozeboard_sandbox.limits import size

_MOST_GROUPS = 30


def _group(file: File) -> str:
    """As in "human_annotations/*.edf"."""
    if file.record is None and (file.has_rows or file.shown or "/" not in file.path):
        return file.path
    top, below, _ = file.path.partition("/")
    folder = f"{top}/" if below and not (file.record and top.startswith(file.record)) else ""
    return f"{folder}*{plain_text.ending(file.path)}"


def _grouped(files: Iterable[File]) -> dict[str, list[File]]:
    groups = defaultdict(list)
    for file in files:
        groups[_group(file)].append(file)
    return dict(sorted(groups.items(), key=lambda pair: (pair[1][0].record is None, pair[0])))


def _title(group: str, files: Sequence[File]) -> str:
    if "*" not in group:
        return group
    return f"{group} ({len(files):,} file{'s' * (len(files) > 1)}, such as {files[0].path})"


def _names(manifest: Manifest, files: Iterable[File], part: str) -> list[str]:
    shapes = (manifest.shapes[at] for at in sorted({file.shape for file in files if file.shape is not None}))
    return list(dict.fromkeys(name for shape in shapes for name in getattr(shape, part)))


def _withheld(manifest: Manifest) -> list[File]:
    hidden, shown = manifest.labelled(hidden=True), manifest.shown(hidden=True)
    seen = {file.path for file in shown.files if file.shown}
    return [file for file in hidden.files if file.path not in seen]


def _stripped(manifest: Manifest) -> list[File]:
    """The files of which entries see another version."""
    seen = {file.path: file.shown for file in manifest.shown(hidden=True).files if file.shown}
    return [
        file
        for file in manifest.labelled(hidden=True).files
        if seen.get(file.path, file.digest) != file.digest
    ]


def _short(lines: list[str]) -> list[str]:
    return lines[:_MOST_GROUPS] + [f"  and {len(lines) - _MOST_GROUPS} more"] * (len(lines) > _MOST_GROUPS)


def report(manifest: Manifest) -> list[str]:
    shown, seen, unseen = manifest.shown(hidden=True), [], []
    for group, files in _grouped(file for file in shown.files if file.shown).items():
        kinds = {manifest.shapes[file.shape].kind for file in files if file.shape is not None}
        kept, removed = _names(manifest, files, "kept"), _names(manifest, files, "removed")
        what = "the columns" if "table" in kinds else "the fields"
        parts = ["the rows of their own set"] * files[0].has_rows + [f"{what} {some(kept, 60)}"] * bool(kept)
        if "text" in kinds and (kept or removed):
            parts.append("any line that is not a field")
        seen.append(f"  {_title(group, files)}: {'; '.join(parts) or 'all of it'}")
        if removed:
            unseen.append(f"  in {group}: {some(removed, 60)}")
    if shown is not manifest.labelled(hidden=True):
        unseen += [f"  what your copy lacks of {group}" for group in _grouped(_stripped(manifest))]
    for group, files in _grouped(_withheld(manifest)).items():
        stray = files[0].record is None and not files[0].has_rows and not listing.is_paperwork(files[0].path)
        unseen.append(f"  {_title(group, files)}{': of no record, and not named in inputs' * stray}")
    cut = [file.path for file in manifest.labelled(hidden=True).files if file.has_rows]
    return [
        "Of the hidden records, entries will see:",
        *_short(seen),
        "They will not see:",
        *_short(unseen),
        *[f"The evaluator gets all the files of a set, with only its rows of {some(cut)}."] * bool(cut),
    ]


def _places(folder: Folder, files: Iterable[File]) -> dict[tuple[int, int], str]:
    return {(folder.listing[file.path].st_dev, file.inode): file.path for file in files}


def _of_links(folders: dict[str, Folder]) -> Iterator[str]:
    hidden = folders["hidden"]
    shown = folders.get("shown", hidden)
    seen_whole = {file.path for file in shown.tree.files if file.shown == file.digest}
    secret = _places(hidden, (f for f in hidden.tree.files if f.record and f.size))
    labels = _places(hidden, (f for f in hidden.tree.files if f.path not in seen_whole and f.size))
    for folder, files, among in (
        (shown, [file for file in shown.tree.files if file.path in seen_whole], labels),
        (folders["public"], folders["public"].tree.files, secret),
    ):
        linked = [(path, among[place]) for place, path in _places(folder, files).items() if place in among]
        for path, target in linked[:1]:
            yield f"{folder.root / path} is a link to {hidden.root / target}, which entries may not see."


def _of_forms(manifest: Manifest, tree: Tree) -> Iterator[str]:
    """A table whose heading was not recognised would be shown whole."""
    forms = defaultdict[str, dict[str, str]](dict)
    for file in tree.files:
        if file.record and file.shape is not None and file.size:
            ending = file.path.rpartition("/")[2].removeprefix(file.record).casefold()
            forms[ending].setdefault(manifest.shapes[file.shape].kind, file.path)
    for paths in forms.values():
        if len(paths) > 1:
            (kind, path), (other_kind, other) = list(paths.items())[:2]
            yield (
                f"In {tree.root}, {path} reads as {kind} but {other} as {other_kind}, so the allow-lists "
                "would treat them differently. Save them in the same way."
            )


def problems(data: Data, manifest: Manifest, folders: dict[str, Folder]) -> Iterator[str]:
    yield from _of_links(folders)
    for folder in folders.values():
        if data.fields is not None or data.columns is not None:
            yield from _of_forms(manifest, folder.tree)
        fed = {file.record for file in folder.tree.files if file.shown}
        fed.update(*(folder.tree.tables[f.path].rows for f in folder.tree.files if f.shown and f.has_rows))
        if empty := [name for name in folder.seen if name not in fed]:
            yield f"data.inputs: an entry would see nothing of these records in {folder.root}: {some(empty)}."
    if not _stripped(manifest) and all(listing.is_paperwork(file.path) for file in _withheld(manifest)):
        yield (
            "data: nothing is hidden, so entries would see the labels. List what they may see: files in "
            "inputs, `Key: value` lines in fields, and a table's columns in columns."
        )


def warnings(data: Data, manifest: Manifest, folders: dict[str, Folder]) -> Iterator[str]:
    shown = manifest.shown(hidden=True)
    seen = [file for file in shown.files if file.shown]
    kept = set(map(folded, _names(manifest, seen, "kept")))
    for key, names in (("fields", data.fields), ("columns", data.columns)):
        if absent := [name for name in names or [] if folded(name) not in kept]:
            yield f"data.{key}: no hidden record has {some(absent)}. Check the spelling."
    if idle := [each for each in data.inputs if not any(listing.picks(each, file.path) for file in seen)]:
        yield f"data.inputs: entries see no file by {some(idle)}. Name a file of no record by its whole path."
    guarded = Counter(
        file.record
        for file in (*_withheld(manifest), *_stripped(manifest))
        if file.record or (file.has_rows and not listing.is_paperwork(file.path))
    )
    if guarded and None not in guarded and (whole := [name for name in shown.names if name not in guarded]):
        yield f"Nothing is hidden of {some(whole)}, unlike other records. Check that no label shows."
    if data.shown and not data.shown_public:
        yield "data.shown_public is not given, so dry runs see the public records with their labels."
    closed = sum(
        status.st_size
        for each in folders.values()
        for status in each.listing.values()
        if not status.st_mode & stat.S_IROTH
    )
    if closed:
        yield (
            f"{size(closed)} of the data is not readable by every user, so each worker will copy it for "
            "its sandboxes. To avoid that, make the files readable, and close a folder above them instead."
        )

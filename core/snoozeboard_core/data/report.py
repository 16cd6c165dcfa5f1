"""What entries will and will not see of the hidden records, in words."""

from collections.abc import Iterable, Iterator, Sequence

from snoozeboard_core.data import formats, inventory, leaks
from snoozeboard_core.data.formats.content import COLUMNS
from snoozeboard_core.data.manifest import File, Manifest
from snoozeboard_core.text import counted, size, some

_MOST_UNSEEN = 40
_MUCH = 1 << 30


def _by_kind(files: Iterable[File]) -> Iterator[tuple[str, str, list[File]]]:
    by_path = {file.path: file for file in files}
    for kind, found in inventory.kinds((path, file.record) for path, file in by_path.items()).items():
        yield kind, inventory.described(kind, found), [by_path[path] for path in found]


def _names(manifest: Manifest, files: Iterable[File], part: str) -> list[str]:
    shapes = (manifest.shapes[at] for at in {file.shape for file in files if file.shape is not None})
    return list(dict.fromkeys(name for shape in sorted(shapes) for name in getattr(shape, part)))


def _seen_of(manifest: Manifest, files: Sequence[File]) -> str:
    """The list is never shortened, since a label could be the last of it."""
    shape, kept = manifest.shapes[files[0].shape or 0], ", ".join(_names(manifest, files, "kept"))
    what = f"the columns {kept}" if COLUMNS in shape.needs else kept or "nothing but the file's name"
    what = "the whole file, with any metadata in it" if shape.format == formats.WHOLE else what
    if files[0].record:
        return what
    return (
        f"{'only the rows for the set being run' if files[0].has_rows else 'the same in every set'}; {what}"
    )


def _of_sets(manifest: Manifest) -> Iterator[str]:
    hidden, shown = manifest.labelled(hidden=True), manifest.shown(hidden=True)
    for path, keys in hidden.keys.items():
        yield f"The evaluator gets only the rows of {path} for the set being scored, selected by {some(keys) or 'the first column'}."
    if whole := [file.path for file in hidden.by_record.get(None, []) if not file.has_rows]:
        yield f"The evaluator gets all of {some(whole)}, for every set."
    if hidden.groups:
        yield f"The hidden records form {counted(len(set(hidden.groups)), 'group')}, which stay together."
    if linked := sum(file.size for file in shown.files if file.linked and file.shown):
        yield f"{size(linked)} of inputs are linked, not copied, and keep their times. Those predict no withheld value."
    copied = sum(file.size for file in hidden.files if not file.linked)
    copied += sum(
        file.size
        for file in shown.files
        if file.shown and not file.linked and manifest.shapes[file.shape or 0].format != formats.WHOLE
    )
    if copied >= _MUCH:
        yield f"Each worker's machine needs up to {size(copied)} for its copies of the hidden records."


def lines(manifest: Manifest) -> list[str]:
    shown, seen, unseen = manifest.shown(hidden=True), [], []
    inputs = [file for file in shown.files if file.shown]
    for kind, title, files in _by_kind(inputs):
        under = f", renamed as in {shown.shown_path(files[0])}" if shown.aliases and files[0].record else ""
        seen.append(f"  {title}{under}: {_seen_of(manifest, files)}")
        if removed := _names(manifest, files, "removed"):
            unseen.append(f"  in {kind}: {some(removed, 60)}")
    if shown.aliases:
        unseen.append("  the records' true names and folders")
    if shown is not manifest.labelled(hidden=True):
        unseen.append(f"  whatever your copy in {shown.root} omits")
    unseen += (f"  {title}" for _, title, _ in _by_kind(leaks.withheld(manifest)))
    if len(unseen) > _MOST_UNSEEN:
        unseen[_MOST_UNSEEN:] = [f"  and {len(unseen) - _MOST_UNSEEN} more"]
    return [
        "Of the hidden records, entries will see:",
        *seen,
        "They will not see:",
        *unseen,
        *_of_sets(manifest),
    ]

"""What entries will and will not see of the hidden records, in words."""

from collections.abc import Iterable, Iterator, Sequence

from snoozeboard_core.data import formats, inventory
from snoozeboard_core.data.formats.content import COLUMNS
from snoozeboard_core.data.manifest import File, Manifest, Shape
from snoozeboard_core.text import counted, some
from snoozeboard_sandbox.limits import size

_MOST_UNSEEN = 40
_MUCH = 1 << 30


def _by_kind(files: Iterable[File]) -> Iterator[tuple[str, str, File, list[Shape]]]:
    """Yield each kind of file, with its description, an example, and what readers found in such files."""
    by_path = {file.path: file for file in files}
    for kind, found in inventory.kinds((path, file.record) for path, file in by_path.items()).items():
        shapes = sorted({by_path[path].shape for path in found})
        yield kind, inventory.described(kind, found), by_path[found[0]], shapes


def _what_is_seen(file: File, shapes: Sequence[Shape]) -> str:
    """Describe what entries see of a file. The list is never shortened, since a label could be its last."""
    kept = ", ".join(dict.fromkeys(name for shape in shapes for name in shape.kept))
    what = f"the columns {kept}" if COLUMNS in file.shape.needs else kept or "nothing but the file's name"
    what = "the whole file, with any metadata in it" if file.shape.format == formats.WHOLE else what
    if file.record:
        return what
    return f"{'only the rows for the set being run' if file.has_rows else 'the same in every set'}; {what}"


def _about_sets(manifest: Manifest) -> Iterator[str]:
    hidden, shown = manifest.labelled(hidden=True), manifest.shown(hidden=True)
    for path, keys in hidden.keys.items():
        by = f", selected by {some(keys)}" if any(keys) else ""
        yield f"The evaluator gets only the rows of {path} for the set being scored{by}."
    if whole := [file.path for file in hidden.by_record[None] if not file.has_rows]:
        yield f"The evaluator gets all of {some(whole)}, for every set."
    if whole := [file.path for file in manifest.labelled(hidden=False).by_record[None] if not file.has_rows]:
        yield f"In training, entries get all of the public folder's {some(whole, 20)}."
    if hidden.groups:
        yield f"The hidden records form {counted(len(set(hidden.groups)), 'group')}, which stay together."
    if linked := sum(file.size for file in shown.files if file.linked):
        yield f"{size(linked)} of inputs are linked and keep their times, which predict no withheld value."
    rewritten = (file for file in shown.inputs if file.shape.format != formats.WHOLE)
    if (copied := sum(file.size for file in (*hidden.files, *rewritten) if not file.linked)) >= _MUCH:
        yield f"Each worker's machine needs up to {size(copied)} for its copies of the hidden records."


def lines(manifest: Manifest) -> list[str]:
    hidden, shown = manifest.labelled(hidden=True), manifest.shown(hidden=True)
    inputs, seen, unseen = {file.path: file for file in shown.inputs}, [], []
    for kind, title, file, shapes in _by_kind(inputs.values()):
        under = f", renamed as in {shown.shown_path(file)}" if file.tail else ""
        seen.append(f"  {title}{under}: {_what_is_seen(file, shapes)}")
        if removed := list(dict.fromkeys(name for shape in shapes for name in shape.removed)):
            unseen.append(f"  in {kind}: {some(removed, 60)}")
    unseen += ["  the records' true names and folders"] * bool(shown.aliases)
    unseen += [f"  whatever your copy in {shown.root} omits"] * (shown is not hidden)
    unseen += (f"  {title}" for _, title, *_ in _by_kind(f for f in hidden.files if f.path not in inputs))
    if len(unseen) > _MOST_UNSEEN:
        unseen[_MOST_UNSEEN:] = [f"  and {len(unseen) - _MOST_UNSEEN} more"]
    start = ["Of the hidden records, entries will see:", *seen]
    return [*start, "They will not see:", *unseen, *_about_sets(manifest)]

"""Ways in which entries could know hidden labels although every file is declared. Loading refuses them."""

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, inventory, paths
from snoozeboard_core.data.formats import arrays, edf
from snoozeboard_core.data.indexing import Index
from snoozeboard_core.data.manifest import File, Manifest, Tree
from snoozeboard_core.text import pasteable, some, toml

TELLING_BYTES = 64  # a shorter file may equal another by chance
MOST_ALIKE = 4  # what more records have in common, such as a test signal, makes no copies

_HEADERS = (formats.TEXT, formats.HEADER, formats.JSON)
_LABEL_WORD = re.compile(
    r"(?<![a-z])(label|mask|seg(?![a-z])|segmentation|truth|groundtruth|gt(?![a-z])|annot|hypnogram|events"
    r"|target|answer|outcome|diagnos)",
    re.IGNORECASE,
)


def _inodes(index: Index, files: Iterable[File]) -> dict[tuple[int, int], str]:
    listing, root = index.folder.listing, index.tree.root
    return {(listing[file.path].st_dev, file.inode): f"{root}/{file.path}" for file in files if file.size}


def links_to_withheld_files(hidden: Index, shown: Index, public: Index) -> Iterator[str]:
    whole = {file.path: file for file in shown.tree.files if file.shown == file.digest}
    secret = _inodes(hidden, (file for file in hidden.tree.files if file.record or file.has_rows))
    labels = _inodes(hidden, (file for file in hidden.tree.files if file.path not in whole))
    in_runs, in_training = _inodes(shown, whole.values()), _inodes(public, public.tree.files)
    for given, kept in ((in_runs, labels), (in_training, secret)):
        for place in sorted(given.keys() & kept.keys())[:1]:
            yield f"{given[place]} is a link to {kept[place]}, which entries may not see."


def inputs_named_like_labels(data: Data, shown: Tree) -> Iterator[str]:
    """Ask about inputs that are named like labels, as when ".nii.gz" matches the masks beside the images."""
    inputs, doubtful = [file for file in shown.inputs if file.record], set[File]()
    on_purpose = paths.matcher(filter(_LABEL_WORD.search, data.inputs))
    for file in (each for each in inputs if _LABEL_WORD.search(each.path) and not on_purpose(each.path)):
        if _LABEL_WORD.search(paths.without_name(file.path, file.record)):
            doubtful.add(file)
    if doubtful and len(doubtful) < len(inputs):
        kinds = inventory.kinds((file.path, file.record) for file in inputs if file in doubtful)
        others = inventory.kinds((file.path, file.record) for file in inputs if file not in doubtful)
        tables = [file.path for file in shown.record_inputs(None)]
        rest = toml([*map(inventory.pattern_for, others), *tables])
        yield (
            f"data.inputs: matches {some([inventory.described(*each) for each in kinds.items()])}, which "
            f"may hold labels. If entries may see that, add {toml(inventory.pattern_for(min(kinds)))} to "
            f"the list. If not, list only the other files:{pasteable([f'inputs = {rest}'])}"
        )


def unlisted_variables(shown: Index) -> Iterator[str]:
    """Refuse files of one kind whose only variables differ, since an only variable is shown unlisted."""
    kinds, removed = defaultdict[str, dict[tuple[str, ...], str]](dict), set[str]()
    for file in (each for each in shown.tree.files if each.shape.format == formats.ARRAYS):
        kinds[paths.kind_of(paths.base_name(file.path), file.record)].setdefault(file.shape.kept, file.path)
        removed.update(file.shape.removed)
    for found in kinds.values():
        for kept, path in found.items():
            unlisted = [name for name in kept if not arrays.is_listed(name, shown.rules)]
            if unlisted and (len(found) > 1 or unlisted[0] in removed):
                yield (
                    f"{shown.tree.root}/{path} has only the variable {toml(unlisted[0])}, unlike other "
                    "files. List the variables that entries may see in data.fields."
                )
                return


def nothing_hidden(data: Data, manifest: Manifest) -> Iterator[str]:
    hidden, shown = manifest.labelled(hidden=True), manifest.shown(hidden=True)
    removed = {name for shape in {file.shape for file in shown.files} for name in shape.removed}
    given = {file.digest for file in shown.inputs}
    given |= {file.digest for file in manifest.labelled(hidden=False).by_record[None] if not file.has_rows}
    is_all_given = all(file.digest in given for file in hidden.files)
    if is_all_given and removed <= edf.HEADER_FIELDS.keys() and not data.rename:
        yield (
            "data: nothing is hidden, so entries would see the labels. Leave them out of inputs, fields, "
            "columns and shared. If the labels are in the records' names or folders, add:"
            + pasteable(["rename = true"])
        )


def as_shown(index: Index, file: File, most: int) -> bytes:
    """Return the start of a file as entries get it, apart from any renaming."""
    reader = formats.READERS.get(file.shape.format)
    with (index.folder.root / file.path).open("rb") as source:
        data = reader(source.read(), file.path, index.rules, None).data if reader else source.read(most)
    return data[:most]


def is_telling(index: Index, file: File) -> bool:
    """Return whether entries see too much of a file for another to look the same by chance."""
    start = as_shown(index, file, 1 << 20)
    return len(start) >= TELLING_BYTES and len(zlib.compress(start, 1)) >= min(100, 0.9 * len(start))


def _main_inputs(index: Index) -> Iterator[File]:
    """Yield the input that stands for each record's signals: the largest, but a header only if it must."""
    for name in index.names:
        if inputs := index.tree.record_inputs(name):
            yield max(inputs, key=lambda file: (file.shape.format not in _HEADERS, file.size))


def copied_records(public: Index, hidden: Index) -> Iterator[str]:
    known, secret = list(_main_inputs(public)), list(_main_inputs(hidden))
    owners, counts = {file.shown: file.record for file in known}, Counter(f.shown for f in (*known, *secret))
    twins = (file for file in secret if file.shown in owners and counts[file.shown] <= MOST_ALIKE)
    if originals := {str(file.record): owners[file.shown] for file in twins if is_telling(hidden, file)}:
        line = f"ignore = {toml([*hidden.tree.ignored, *sorted(originals)])}"
        yield (
            "data.hidden: has records with the same inputs as public ones, whose labels entrants know: "
            f"{some([f'{name} as {other}' for name, other in originals.items()])}. "
            f"Leave them out:{pasteable([line])}"
        )

"""What the hidden files' names, folders and times say of where they came from, which is often their class."""

import re
import stat
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import groups, paths, prediction
from snoozeboard_core.data.indexing import Index
from snoozeboard_core.data.manifest import File
from snoozeboard_core.data.prediction import Clue
from snoozeboard_core.text import pasteable, some
from snoozeboard_scoring.errors import quoted

_LARGE_FILE, _LARGE_SET = 8 << 20, 1 << 30
_NUMBERING = re.compile(r"|.*(unnamed|index|row|id|no|nr|number|count)\W*\d*", re.IGNORECASE)
_NO_CLASS = re.compile(r"the content of |\(|(recording|startdate|starttime)$")
_ODDS_TO_ASK, _ODDS_TO_COPY = 100, 20


class Side(NamedTuple):
    labelled: Index
    shown: Index  # where entries' inputs come from


def _independent(index: Index) -> list[str]:
    """Return the sample, with one record of each group, since a patient's records share their labels."""
    tree = index.tree
    group_of = dict(zip(tree.names, tree.groups or tree.names, strict=True))
    return list({group_of[name]: name for name in index.sample}.values())


def _withheld(data: Data, sides: Sequence[Side]) -> dict[str, list[str]]:
    """Return each withheld value for the sample records. Ids are left out, since they follow the names."""
    inputs = list(sides[0].shown.tree.inputs)
    seen = {name for shape in {file.shape for file in inputs if not file.has_rows} for name in shape.kept}
    seen |= {f"{file.path}:{name}" for file in inputs if file.has_rows for name in file.shape.kept}
    seen |= set(sides[0].labelled.subject_keys)
    found, samples = {}, [(index, _independent(index)) for index, _ in sides]
    for label in sorted({label for side in sides for label in side.labelled.values} - seen - {data.group}):
        values = [index.values.get(label, {}).get(name, "") for index, names in samples for name in names]
        heading = label.rpartition(":")[2]
        is_id = _NUMBERING.fullmatch(heading) and 4 * len(set(values)) > len(values) / len(sides) + 32
        varies = len(set(values[: len(samples[0][1])])) > 1  # among the hidden records
        if varies and not (is_id or groups.looks_like_patient(heading)):
            found[label] = values
    return found


def predicted_by_names(data: Data, hidden: Side, public: Side) -> str | None:
    """Say which withheld value the names predict, if any. The public records add to the evidence."""
    for sides in ([hidden], [hidden, public]):
        records = [(shown.tree, name) for labelled, shown in sides for name in _independent(labelled)]
        names = [tree.alias(name) for tree, name in records]
        files = [list(map(tree.shown_path, tree.record_inputs(name))) for tree, name in records]
        values, is_hidden = _withheld(data, sides), [tree.secret for tree, _ in records]
        clues = list(prediction.clues_in_names(names, files, is_hidden)) if values else []
        if found := prediction.strongest(clues, values, odds=_ODDS_TO_ASK):
            examples = dict[str, str]()
            for name, own, value in zip(names, files, values[found.value], strict=True):
                if not value.startswith("sha256:"):
                    examples.setdefault(value, f"{[*own, name][0]} has {quoted(value)}")
            such_as = f" ({', and '.join(list(examples.values())[:2])})" if examples else ""
            return f"{found.clue} can predict {found.value} far beyond chance{such_as}"
    return None


def _class_folders(data: Data, hidden: Side, public: Side) -> str | None:
    """Say so if both sides sort their records into the same folders, and no field or column is the label."""

    def folders(index: Index) -> set[str]:
        own = map(index.tree.record_inputs, index.sample)
        masked = (paths.without_name(files[0].path, files[0].record, "\0") for files in own if files)
        return {path.partition("\0")[0].rpartition("/")[0] for path in masked}

    has_label = not all(map(_NO_CLASS.match, _withheld(data, [hidden])))
    found = folders(hidden.shown) & folders(public.shown)
    if not 1 < len(found) <= len(hidden.shown.names) / 2 or has_label:
        return None
    return f"the records are sorted into the folders {some(sorted(found))}, which may be their classes"


def telling_names(data: Data, hidden: Side, public: Side) -> Iterator[str]:
    """Ask for `rename` if the records' names or folders may give a label away."""
    if found := predicted_by_names(data, hidden, public) or _class_folders(data, hidden, public):
        lines = [
            "rename = true   # entries see opaque names, in one folder",
            "rename = false  # they may know this",
        ]
        yield f"data.rename: is missing, and {found}. Entries could use that. Add one of:{pasteable(lines)}"


def _times_predict(data: Data, side: Side, files: Sequence[File]) -> bool:
    stamps = {file.record: (file.modified, file.inode) for file in reversed(files)}
    names = _independent(side.labelled)
    times, inodes = ([stamps.get(name, (0, 0))[at] for name in names] for at in (0, 1))
    clues = [Clue("times", times), Clue("times", times, ordered=True), Clue("inodes", inodes, ordered=True)]
    return prediction.strongest(clues, _withheld(data, [side]), odds=_ODDS_TO_COPY) is not None


def choose_links(data: Data, hidden: Side) -> None:
    """Mark the hidden inputs that are too large to copy, and of which a hard link gives nothing away.

    A link shows the original's times, inode and owner. All files with one ending are linked or none, so that
    being linked says nothing. Labels are always copied, so that no edit of them can go unnoticed.
    """
    by_ending, linked = defaultdict(list), set[tuple[str, str]]()
    for file in hidden.shown.tree.inputs:
        if file.record and not data.rename:
            by_ending[paths.ending(file.path)].append(file)
    for files in by_ending.values():
        is_large = sum(file.size for file in files) >= min(_LARGE_SET, _LARGE_FILE * len(files))
        if is_large and all(file.shown == file.digest for file in files):
            found = (hidden.shown.folder.listing[file.path] for file in files)
            (mode, *_), *others = {(each.st_mode, each.st_uid, each.st_gid, each.st_dev) for each in found}
            if mode & stat.S_IROTH and not others and not _times_predict(data, hidden, files):
                linked |= {(file.path, file.digest) for file in files}
    for index in hidden if linked else ():
        for file in index.tree.files:
            file.linked = (file.path, file.digest) in linked

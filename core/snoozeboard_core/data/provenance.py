"""What the hidden files' names, folders and times say of where they came from, which is often their class."""

import re
import stat
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import groups, paths, prediction
from snoozeboard_core.data.indexing import Indexed
from snoozeboard_core.data.manifest import File, Manifest
from snoozeboard_core.data.prediction import Clue
from snoozeboard_core.text import pasteable
from snoozeboard_scoring.errors import quoted

_LARGE_FILE, _LARGE_SET = 8 << 20, 1 << 30
_NUMBERING = re.compile(
    r"|\(unnamed\)|unnamed: \d+|index|row|(.*[\W_])?id|.*(file|path)(_?name)?(_\w+)?", re.IGNORECASE
)
_ODDS_TO_ASK, _ODDS_TO_COPY = 100, 20

Side = tuple[Indexed, Indexed]  # the labelled folder, and the one that entries' inputs come from


def _withheld(data: Data, manifest: Manifest, sides: Sequence[Side]) -> dict[str, list[str]]:
    """Return each withheld value for the sample records. Ids are left out, since they follow the names."""
    kept = {name for shape in manifest.shapes for name in shape.kept}
    labels = dict.fromkeys(label for labelled, _ in sides for label in labelled.values)
    names = {label: label.rpartition(":")[2] for label in labels}
    return {
        label: [
            labelled.values.get(label, {}).get(name, "") for labelled, _ in sides for name in labelled.sample
        ]
        for label, name in names.items()
        if not (_NUMBERING.fullmatch(name) or groups.looks_like_patient(name) or label == data.group)
        and not (name in kept and _is_shown(label, sides[0][1]))
    }


def _is_shown(label: str, shown: Indexed) -> bool:
    """A table's column is withheld with its table, whatever other files have under its heading."""
    table = label.rpartition(":")[0]
    return all(file.shown for file in shown.tree.by_record.get(None, []) if file.path == table)


def _seen(sides: Sequence[Side]) -> tuple[list[str], list[list[str]], list[int]]:
    records = [
        (at, shown.tree, name) for at, (labelled, shown) in enumerate(sides) for name in labelled.sample
    ]
    files = [
        [tree.shown_path(file) for file in tree.by_record.get(name, []) if file.shown]
        for _, tree, name in records
    ]
    return [tree.alias(name) for _, tree, name in records], files, [at for at, _, _ in records]


def predicted_by_names(data: Data, manifest: Manifest, hidden: Side, public: Side) -> Iterator[str]:
    """Say which withheld value the names predict, if any. The public records add to the evidence."""
    for sides in ([hidden], [hidden, public]):
        values = _withheld(data, manifest, sides)
        names, files, side_of = _seen(sides)
        clues = list(prediction.of_names(names, files, side_of)) if values else []
        if found := prediction.strongest(clues, values, odds=_ODDS_TO_ASK):
            examples = {
                value: own[0] if own else name
                for name, own, value in reversed(list(zip(names, files, values[found.value], strict=True)))
            }
            shown = [
                f"{path} has {quoted(value)}"
                for value, path in sorted(examples.items())[:2]
                if not value.startswith("sha256:")
            ]
            yield f"{found.clue} predict {found.value} far beyond chance{': ' * bool(shown)}{', and '.join(shown)}"
            return


def question(finding: str) -> str:
    lines = [
        "rename = true   # entries see opaque names, in one folder",
        "rename = false  # entries may know this",
    ]
    return f"data.rename: is missing, and {finding}. Entries could read that from the names. Add one of:{pasteable(lines)}"


def _times_predict(data: Data, manifest: Manifest, side: Side, files: Collection[File]) -> bool:
    first = {file.record: file for file in reversed(list(files))}
    own = [first.get(name) for name in side[0].sample]
    times, inodes = ([getattr(file, key) if file else 0 for file in own] for key in ("modified", "inode"))
    clues = [Clue("times", times), Clue("times", times, ordered=True), Clue("inodes", inodes, ordered=True)]
    return prediction.strongest(clues, _withheld(data, manifest, [side]), odds=_ODDS_TO_COPY) is not None


def linkable(data: Data, manifest: Manifest, side: Side) -> set[str]:
    """Return the hidden inputs that are too large to copy, and of which a hard link gives nothing away.

    A link shows the original's times, inode and owner. All files with one ending are linked or none, so
    that being linked says nothing.
    """
    shown, by_ending, found = side[1], defaultdict(list), set[str]()
    for file in (each for each in shown.tree.files if each.shown and each.record and not data.rename):
        by_ending[paths.ending(file.path)].append(file)
    for files in by_ending.values():
        total = sum(file.size for file in files)
        if total < min(_LARGE_SET, _LARGE_FILE * len(files)) or any(
            file.shown != file.digest for file in files
        ):
            continue
        (mode, *_), *others = {
            (each.st_mode, each.st_uid, each.st_gid, each.st_dev)
            for each in (shown.folder.listing[file.path] for file in files)
        }
        if mode & stat.S_IROTH and not others and not _times_predict(data, manifest, side, files):
            found |= {file.path for file in files}
    return found

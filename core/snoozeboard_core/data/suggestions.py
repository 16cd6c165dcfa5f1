"""Refusals that set a challenge up: what was found, and the lines to add to the challenge file."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, inventory, layout, paths
from snoozeboard_core.data.indexing import UNKNOWN, Index
from snoozeboard_core.data.inventory import Inventory
from snoozeboard_core.data.layout import Folder
from snoozeboard_core.data.paths import RECORD, Listing
from snoozeboard_core.data.record_keys import Finder
from snoozeboard_core.text import counted, pasteable, some, toml
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import read_table

_MOST_PATTERNS = 30
_FEW = 10


def _extended(key: str, given: Sequence[str] | None, more: Iterable[str]) -> str:
    return f"{key} = {toml(list(dict.fromkeys([*(given or ()), *more])))}"


def _file_patterns(files: Sequence[str]) -> Iterator[str]:
    """Yield a glob for each ending, and a template for each end of the names, such as "_0000.nii.gz"."""
    alike = defaultdict(list)
    for path in files:
        name, stem = paths.base_name(path), paths.stem(path)
        mark = max(stem.rfind("_"), stem.rfind("-"))
        for start in {len(stem), mark, mark - 1} - {-2, -1, 0, len(name)}:
            alike[name[start:]].append(path)
    for tail, found in sorted(alike.items(), key=lambda pair: -len(pair[1]))[:_MOST_PATTERNS]:
        name = f"*{tail}" if tail.lower() == paths.ending(found[0]) else RECORD + tail
        folders = {path.rpartition("/")[0] for path in found}
        prefixes = {paths.base_name(path).partition("_")[0] for path in found}
        is_whole = tail[0] in "._-" or len(found) == len(alike[tail[1:]])  # as "0-PSG.edf" in Sleep-EDF
        numbered = [path for path in found if paths.base_name(path)[0].isdigit()]
        if len(found) > 1 and is_whole:
            yield from [f"[0-9]{name}"] * (folders == {""} and len(found) - 3 <= len(numbered) < len(found))
            yield name if folders == {""} else f"**/{name}"
            yield from (f"{each}/{name}" for each in sorted(folders) if each and 1 < len(folders) < 5)
            yield from (f"**/{each}_{RECORD}{tail}" for each in sorted(prefixes) if 1 < len(prefixes) < 5)


def _patterns(root: Path, listing: Listing) -> Iterator[str]:
    """Yield what `records` could be: files, folders, or a column of a table."""
    files = [path for path in listing if not paths.is_paperwork(path)]
    yield from _file_patterns(files)
    depth = max((path.count("/") for path in files), default=0)
    yield from ["*/", "*/*/"][:depth]
    tables = defaultdict(list)
    for path in (each for each in files if formats.format_of(each) == formats.TABLE):
        tables[paths.kind_of(path, None)].append(path)
    for path in [found[0] for found in tables.values() if len(found) == 1 and found[0].count("/") < 2][:5]:
        with suppress(InvalidData):
            headings = read_table((root / path).read_bytes(), path).headings
            yield from (f"{path}:{each}" for each in headings[:5])


def _parts_of_others(names: Sequence[str]) -> float:
    """Count the names such as "case_1_mask" that look like a file of another record."""
    known, ends = set(names), Counter(re.split("[._-]", name)[-1] for name in names)
    has_few_words = 1 < len(ends) < len(names) / 2 and all(map(str.isalpha, ends))
    is_paired = has_few_words and len(set(ends.values())) == 1
    return is_paired / 2 + sum(paths.owner(name + "+", known) is not None for name in names)


def _rank(pattern: str, folders: Sequence[Folder]) -> tuple[float, ...]:
    """Return a key that sorts first the pattern which explains most files, and then the simplest."""
    names = [name for folder in folders for name in folder.names]
    strays = sum(len(folder.undeclared) + len(folder.refused) for folder in folders)
    is_few, unexplained = len(folders[0].names) < 4, strays + _parts_of_others(names)
    return is_few, unexplained, -len(names), ":" in pattern, len(pattern) * (RECORD in pattern)


def record_patterns(listings: Mapping[Path, Listing]) -> list[tuple[str, list[Folder]]]:
    """Return the values of `records` that work for these folders. The first explains most of their files."""
    found = []
    for pattern in dict.fromkeys(each for listing in listings.items() for each in _patterns(*listing)):
        data = Data(hidden="", records=pattern, inputs=[])
        with suppress(InvalidData, ValueError):
            folders = [layout.arrange(data, root, listing) for root, listing in listings.items()]
            names = [name for folder in folders for name in folder.names]
            if all(folder.names for folder in folders) and len(set(names)) == len(names):
                found.append((pattern, folders))
    return sorted(found, key=lambda each: _rank(*each))


def record_choices(found: Sequence[tuple[str, list[Folder]]]) -> list[str]:
    return [f"records = {toml(pattern)}  # {folders[0].summary}" for pattern, folders in found[:4]]


def no_records(data: Data, folder: Folder) -> str:
    files = f"It has {some(list(folder.listing), 3)}." if folder.listing else "It has no files."
    choices = record_choices(record_patterns({folder.root: folder.listing}))
    others = f" These find some:{pasteable(choices)}" if choices else ""
    return f'data.records: "{data.records}" finds no record in {folder.root}. {files}{others}'


def patterns_for(files: Iterable[str]) -> list[str]:
    """Name a few files of no record by their paths, and many by a glob."""
    patterns = []
    for kind, own in inventory.kinds((path, None) for path in files).items():
        patterns += own if len(own) <= 20 else [inventory.pattern_for(kind)]
    return patterns


def undeclared(data: Data, folders: Collection[Folder]) -> Iterator[str]:
    found = {path: folder.root for folder in folders for path in folder.undeclared}
    if not found:
        return
    files = some([str(root / path) for path, root in found.items()], 3)
    start = f"data: {files} {'belongs' if len(found) == 1 else 'belong'} to no record."
    if len(found) > _FEW:
        tried = record_patterns({folder.root: folder.listing for folder in folders})
        better = [each for each in tried if sum(len(folder.undeclared) for folder in each[1]) <= _FEW]
        if better and ":" not in (data.records or ""):
            yield f"{start} They do with one of:{pasteable(record_choices(better))}"
            return
    patterns = patterns_for(found)
    lines = [
        _extended("ignore", data.ignore, patterns) + "  # nobody gets them",
        _extended("shared", data.shared, patterns) + "  # no labels: entries get them whole in training",
    ]
    tables = (each for kind in layout.TABLE_FORMATS for each in found if formats.format_of(each) == kind)
    if path := next(tables, None):
        lines.append(_extended("tables", data.tables, [f"{path}:COLUMN"]) + "  # cut to each set by a column")
    yield (
        f"{start} If that is wrong, change data.records, or give the records their rows. If not, add one of:"
        f"{pasteable(lines)}"
    )


def refused_tables(folders: Mapping[str, Folder]) -> Iterator[str]:
    """Yield why tables cannot be cut. Ignoring a row of the other folder's record would drop that record."""
    for key, folder in folders.items():
        side = "hidden" if key.endswith("public") else "public"
        find = Finder(folders[side].names if side in folders and folder.strays else ())
        for path, reason in folder.refused.items():
            if name := find(folder.strays.get(path, "")):
                reason = (
                    f"{folder.root / path} names the {side} record {name}. Keep only this folder's "
                    "rows in it. `snoozeboard dataset split --output` divides a table with its records."
                )
            yield reason


def input_choices(folders: Collection[Folder]) -> dict[str, str]:
    """Return each possible entry of `inputs`, with a note. Only the first folder gives examples."""
    choices = dict[str, str]()
    for number, folder in enumerate(folders):
        files = [(path, name) for name, own in folder.files.items() for path in own]
        for kind, own in inventory.kinds([*files, *((path, None) for path in folder.tables)]).items():
            note = "" if kind == own[0] else counted(len(own), "file") + f", such as {own[0]}" * (number == 0)
            note = "a table of the records" if kind in folder.tables else note
            choices.setdefault(inventory.pattern_for(kind), note)
    return choices


def unreadable(indexes: Iterable[Index]) -> dict[str, str]:
    """Return an example for each ending of the inputs that no reader takes."""
    files = [file.path for index in indexes for file in index.tree.files if file.shape.format == UNKNOWN]
    return {paths.ending(path) or paths.base_name(path): path for path in reversed(files)}


def missing_keys(data: Data, found: Inventory, indexes: Iterable[Index]) -> Iterator[str]:
    yield from found.refusals(data)
    if examples := unreadable(indexes):
        lines = [
            _extended("binary", data.binary, list(examples)[:20]) + "  # shown byte for byte, on your word",
            _extended("text", data.text, list(examples)[:20]) + "  # only their listed fields and lines",
        ]
        yield (
            f"data.inputs: no reader can check {some(list(examples.values()))} for labels. Leave such files "
            f"out of inputs, or give a copy without labels as data.shown, or add one of:{pasteable(lines)}"
        )


def read_sample(data: Data, folders: Mapping[str, Folder], most: int) -> tuple[Inventory, list[Index]]:
    """Read some records of each folder. If no inputs are listed yet, every file is taken for one."""
    tables = [path for folder in folders.values() for path in folder.tables]
    data = data if data.inputs else data.model_copy(update={"inputs": ["*", *tables]})
    found, indexes = Inventory(), []
    for key, folder in folders.items():
        if layout.COPIES.get(key) not in folders:
            only, hidden = set(folder.names[:: 1 + len(folder.names) // most]), not key.endswith("public")
            indexes.append(Index(data, folder, found, hidden=hidden, shown=True, only=only).read())
    return found, indexes


def from_a_sample(data: Data, folders: Mapping[str, Folder]) -> Iterator[str]:
    """Yield the other lines that the file lacks, so that one round of edits is enough."""
    found, indexes = read_sample(data, folders, 50)
    if not data.inputs:
        lines = inventory.choices("inputs", input_choices([index.folder for index in indexes]))
        yield (
            "data.inputs: is missing or empty. Entries see only the files that it lists. Add this under "
            f"[data], and uncomment those that they may see:{pasteable(lines)}"
        )
    yield from missing_keys(data, found, indexes if data.inputs else ())

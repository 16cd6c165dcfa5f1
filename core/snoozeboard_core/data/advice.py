"""Refusals that set a challenge up: what was found, and the lines to add to the challenge file."""

import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, inventory, layout, paths
from snoozeboard_core.data.indexing import UNKNOWN, Indexed, Indexer
from snoozeboard_core.data.layout import Folder
from snoozeboard_core.data.paths import RECORD, Listing
from snoozeboard_core.text import counted, pasteable, some, toml
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import read_table

_MOST_PATTERNS = 30
_FEW = 10


def _extended(key: str, given: Sequence[str] | None, more: Iterable[str]) -> str:
    return f"{key} = {toml(list(dict.fromkeys([*(given or ()), *more])))}"


def _patterns(listing: Listing, root: Path) -> Iterator[str]:
    """Yield what `records` could be: for each folder and ending, for the folders, and for tables' columns."""
    files = [path for path in listing if not paths.is_paperwork(path)]
    alike = defaultdict(list)
    for path in files:
        name = paths.base_name(path)
        suffix = name[
            max(paths.stem(name).rfind("_"), paths.stem(name).rfind("-"), 0) or len(paths.stem(name)) :
        ]
        for tail in {suffix, name[len(paths.stem(name)) :]}:
            alike[tail].append(path)
    for tail, found in sorted(alike.items(), key=lambda pair: -len(pair[1]))[:_MOST_PATTERNS]:
        name = f"*{tail}" if tail.lower() == paths.ending(found[0]) else RECORD + tail
        folders = Counter(path.rpartition("/")[0] for path in found)
        if len(found) > 1:
            yield name if list(folders) == [""] else f"**/{name}"
            yield from (f"{folder}/{name}" for folder in folders if folder and 1 < len(folders) < 5)
            prefixes = Counter(paths.base_name(path).partition("_")[0] for path in found)
            yield from (
                f"**/{each}_{RECORD}{tail}" for each in prefixes if each.isalpha() and 1 < len(prefixes) < 5
            )
    for depth in (1, 2):
        above = {"/".join(parts[: depth - 1]) for path in files if len(parts := path.split("/")) > depth}
        if above:
            yield f"{above.pop()}/*/".lstrip("/") if len(above) == 1 else "*/*/"
    for path in [each for each in files if formats.format_of(each) == formats.TABLE][:5]:
        if (
            sum(
                formats.format_of(each) == formats.TABLE and os.path.dirname(each) == os.path.dirname(path)
                for each in files
            )
            < 10
        ):
            with suppress(InvalidData):
                yield from (
                    f"{path}:{heading}"
                    for heading in read_table((root / path).read_bytes(), path).headings[:3]
                )


def record_patterns(listings: Mapping[Path, Listing]) -> list[tuple[str, list[Folder]]]:
    """Return the values of `records` that work for these folders, best first: those that explain most files."""
    found = []
    for pattern in dict.fromkeys(
        each for root, listing in listings.items() for each in _patterns(listing, root)
    ):
        with suppress(InvalidData):
            folders = [
                layout.arrange(Data(hidden="", records=pattern, inputs=[]), *each)
                for each in listings.items()
            ]
            names = [name for folder in folders for name in folder.names]
            if all(folder.names for folder in folders) and len(set(names)) == len(names):
                unexplained = sum(len(folder.undeclared) + len(folder.refused) for folder in folders)
                without_files = sum(name not in folder.files for folder in folders for name in folder.names)
                found.append(
                    ((unexplained, without_files > 0, -len(names), ":" in pattern), pattern, folders)
                )
    return [(pattern, folders) for _, pattern, folders in sorted(found, key=lambda each: each[0])]


def record_choices(found: Sequence[tuple[str, list[Folder]]]) -> list[str]:
    return [
        f"records = {toml(pattern)}  # {counted(len(folders[0].names), 'record')}, such as {folders[0].names[0]}"
        for pattern, folders in found[:4]
    ]


def no_records(data: Data, folder: Folder) -> str:
    files = f"It has {some(list(folder.listing), 3)}." if folder.listing else "It has no files."
    choices = record_choices(record_patterns({folder.root: folder.listing}))
    others = f" These find some:{pasteable(choices)}" if choices else ""
    return f'data.records: "{data.records}" finds no record in {folder.root}. {files}{others}'


def patterns_for(files: Iterable[str]) -> list[str]:
    """Name a few files of no record by their paths, and many by a glob."""
    kinds = inventory.kinds((path, None) for path in dict.fromkeys(files))
    return [
        each
        for kind, own in kinds.items()
        for each in (own if len(own) <= 20 else [inventory.pattern_for(kind)])
    ]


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
        _extended("shared", data.shared, patterns) + "  # the evaluator and training get them whole",
    ]
    for path in [each for each in found if formats.format_of(each) in (formats.TABLE, formats.JSON)][:1]:
        lines.append(_extended("tables", data.tables, [f"{path}:COLUMN"]) + "  # cut to each set by a column")
    yield (
        f"{start} If that is wrong, change data.records, or give the records their rows. If not, add one of:"
        f"{pasteable(lines)}"
    )


def input_choices(folders: Collection[Folder]) -> dict[str, str]:
    """Return each possible entry of `inputs`, with a note. Only the first folder gives examples."""
    choices = dict[str, str]()
    for number, folder in enumerate(folders):
        files = [(path, name) for name, own in folder.files.items() for path in own]
        for kind, own in inventory.kinds([*files, *((path, None) for path in folder.tables)]).items():
            note = "" if kind == own[0] else counted(len(own), "file") + f", such as {own[0]}" * (number == 0)
            choices.setdefault(
                inventory.pattern_for(kind), "a table of the records" if kind in folder.tables else note
            )
    return choices


def unreadable(indexer: Indexer, found: Iterable[Indexed]) -> dict[str, str]:
    """Return an example for each ending of the inputs that no reader takes."""
    unknown = {at for at, shape in enumerate(indexer.manifest.shapes) if shape.format == UNKNOWN}
    files = (
        [file.path for each in found for file in each.tree.files if file.shape in unknown] if unknown else []
    )
    return {paths.ending(path) or paths.base_name(path): path for path in reversed(files)}


def missing_keys(data: Data, indexer: Indexer, found: Iterable[Indexed]) -> Iterator[str]:
    shapes = indexer.manifest.shapes
    yield from indexer.inventory.refusals(
        {key for shape in shapes for key in shape.needs if getattr(data, key) is None}
    )
    if examples := unreadable(indexer, found):
        lines = [
            _extended("binary", data.binary, list(examples)[:20])
            + "  # shown byte for byte: check that they hold no label",
            _extended("text", data.text, list(examples)[:20])
            + "  # read as text, of which only the listed fields and lines are shown",
        ]
        yield (
            f"data.inputs: no reader can check {some(list(examples.values()))} for labels. Leave such files out of "
            f"inputs, or give a copy without labels as data.shown, or add one of:{pasteable(lines)}"
        )


def read_sample(
    data: Data, folders: Mapping[str, Folder], *, most: int = 50
) -> tuple[Indexer, list[Indexed]]:
    """Read some records of each folder. If no inputs are listed yet, every file is taken for one."""
    shared = [path for folder in folders.values() for path in folder.tables]
    data = data if data.inputs else data.model_copy(update={"inputs": ["*", *shared]})
    indexer = Indexer(data, earlier=None, on_progress=lambda done, total: None, total=0)
    copies = {"public": "shown_public", "hidden": "shown"}
    found = [
        indexer.read(key, folder, shown=True, only=set(folder.names[:: 1 + len(folder.names) // most]))
        for key, folder in folders.items()
        if copies.get(key) not in folders
    ]
    return indexer, found


def from_a_sample(data: Data, folders: Mapping[str, Folder]) -> Iterator[str]:
    """Yield the other lines that the file lacks, so that one round of edits is enough."""
    indexer, found = read_sample(data, folders)
    if data.inputs:
        yield from missing_keys(data, indexer, found)
        return
    lines = inventory.choices("inputs", input_choices([each.folder for each in found]))
    yield (
        "data.inputs: is missing or empty. Entries see only the files that it lists. Add this under [data], and "
        f"uncomment those that they may see:{pasteable(lines)}"
    )
    needs = {key for shape in indexer.manifest.shapes for key in shape.needs}
    yield from indexer.inventory.refusals({key for key in needs if getattr(data, key) is None})

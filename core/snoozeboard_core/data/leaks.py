"""Ways in which hidden labels could reach entries although every file is declared. Loading refuses them."""

import io
import re
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, inventory, json_tables, paths
from snoozeboard_core.data.formats import documents, edf
from snoozeboard_core.data.formats.content import Rules
from snoozeboard_core.data.indexing import Indexed
from snoozeboard_core.data.manifest import File, Manifest, Tree
from snoozeboard_core.data.record_tables import Finder
from snoozeboard_core.text import pasteable, some, toml
from snoozeboard_sandbox.digests import digest_of
from snoozeboard_sandbox.text import decode
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import folded, read_table

_TELLING_BYTES = 64  # a shorter file may equal another by chance
_LARGEST_SEARCHED = 256 << 20
_LABEL_WORD = re.compile(
    r"(?<![a-z])(label|mask|seg(?![a-z])|segmentation|truth|groundtruth|gt(?![a-z])|annot|hypnogram|events"
    r"|target|answer|outcome|diagnos)",
    re.IGNORECASE,
)


def withheld(manifest: Manifest) -> list[File]:
    """Return the hidden files of which entries see nothing."""
    seen = {file.path for file in manifest.shown(hidden=True).files if file.shown}
    return [file for file in manifest.labelled(hidden=True).files if file.path not in seen]


def _places(found: Indexed, files: Iterable[File]) -> dict[tuple[int, int], str]:
    return {(found.folder.listing[file.path].st_dev, file.inode): file.path for file in files if file.size}


def of_links(hidden: Indexed, shown: Indexed, public: Indexed) -> Iterator[str]:
    whole = {file.path: file for file in shown.tree.files if file.shown == file.digest}
    secret = _places(hidden, (file for file in hidden.tree.files if file.record or file.has_rows))
    labels = _places(hidden, (file for file in hidden.tree.files if file.path not in whole))
    for found, files, among in ((shown, whole.values(), labels), (public, public.tree.files, secret)):
        linked = [(path, among[place]) for place, path in _places(found, files).items() if place in among]
        for path, target in linked[:1]:
            yield f"{found.folder.root / path} is a link to {hidden.folder.root / target}, which entries may not see."


def of_label_files(data: Data, shown: Tree) -> Iterator[str]:
    """An ending such as ".nii.gz" also matches the masks beside the images."""
    seen = [file for file in shown.files if file.shown and file.record]
    words = {
        file: _LABEL_WORD.search(paths.without_name(file.path, file.record))
        for file in seen
        if _LABEL_WORD.search(file.path)
    }
    named = {
        word: paths.matcher(each for each in data.inputs if word in each.lower())
        for word in {found[0].lower() for found in words.values() if found}
    }
    doubtful = {file for file, found in words.items() if found and not named[found[0].lower()](file.path)}
    if doubtful and len(doubtful) < len(seen):
        kinds = inventory.kinds((file.path, file.record) for file in sorted(doubtful))
        others = inventory.kinds((file.path, file.record) for file in seen if file not in doubtful)
        patterns = [inventory.pattern_for(kind) for kind in others]
        yield (
            f"data.inputs: matches {some([inventory.described(*each) for each in kinds.items()])}, which may hold "
            f"labels. If entries may see that, add {toml(inventory.pattern_for(next(iter(kinds))))} to the list. "
            f"If not, list only the other files:{pasteable([f'inputs = {toml(patterns)}'])}"
        )


def of_lone_variables(rules: Rules, manifest: Manifest, shown: Tree) -> Iterator[str]:
    """A file's only variable is shown though it is not listed, so it must be the same one in all such files."""
    shapes = {at: each for at, each in enumerate(manifest.shapes) if each.format == formats.ARRAYS}
    lone = {
        at
        for at, each in shapes.items()
        if len(each.kept) == 1
        and not rules.fields.has(each.kept[0].replace(".", "/"))
        and not rules.fields.has(each.kept[0])
    }
    kinds = defaultdict[str, dict[int, str]](dict)
    for file in shown.files if lone else ():
        if file.shape in shapes:
            assert file.shape is not None
            kinds[paths.kind_of(paths.base_name(file.path), file.record)].setdefault(file.shape, file.path)
    removed = {name for each in shapes.values() for name in each.removed}
    for found in kinds.values():
        for at in lone & found.keys():
            (name,) = shapes[at].kept
            if name in removed or any(shapes[other].kept != (name,) for other in found):
                yield (
                    f"{shown.root}/{found[at]} has only the variable {toml(name)}, unlike other files. List the "
                    "variables that entries may see in data.fields."
                )
                return


def of_nothing_hidden(data: Data, manifest: Manifest) -> Iterator[str]:
    hidden, shown = manifest.labelled(hidden=True), manifest.shown(hidden=True)
    shapes = {file.shape for file in shown.files if file.shape is not None}
    removed = {name for at in shapes for name in manifest.shapes[at].removed} - edf.HEADER_FIELDS.keys()
    stripped = shown is not hidden and {file.digest for file in hidden.files} - {
        file.digest for file in shown.files
    }
    if not (removed or stripped or data.rename or withheld(manifest)):
        yield (
            "data: nothing is hidden, so entries would see the labels. Leave them out of inputs, fields and "
            f"columns. If the labels are the names of the records or their folders, add:{pasteable(['rename = true'])}"
        )


def signature(files: Sequence[File]) -> File | None:
    """Return the largest of a record's inputs, which stands for its signals."""
    return max((file for file in files if file.shown), key=lambda file: file.size, default=None)


def is_telling(path: Path) -> bool:
    """True if a file holds too much for another to be the same by chance."""
    with path.open("rb") as file:
        start = file.read(1 << 20)
    return len(start) >= _TELLING_BYTES and len(zlib.compress(start, 1)) >= min(100, 0.9 * len(start))


def of_copied_records(public: Tree, hidden: Tree) -> Iterator[str]:
    sides = [
        [file for name, own in tree.by_record.items() if name and (file := signature(own))]
        for tree in (public, hidden)
    ]
    originals = {file.shown: file for file in sides[0]}
    # What many records have alike, such as a flat signal, tells nothing.
    counts = Counter(file.shown for side in sides for file in side)
    pairs = [
        (file, originals[file.shown])
        for file in sides[1]
        if file.shown in originals and counts[file.shown] <= 4
    ]
    if pairs := [(file, other) for file, other in pairs if is_telling(Path(hidden.root, file.path))]:
        names = sorted({*hidden.ignored, *(file.record or "" for file, _ in pairs)})
        yield (
            "data.hidden: has records with the same inputs as public ones, whose labels entrants know: "
            f"{some([f'{file.record} as {other.record}' for file, other in pairs])}. "
            f"Leave them out:{pasteable([f'ignore = {toml(names)}'])}"
        )


class Search:
    """Looks for the hidden records' labels in files that entrants get."""

    def __init__(self, hidden: Indexed, public: Iterable[str]) -> None:
        self._hidden, self._find = hidden, Finder(hidden.tree.names, public)

    def _tables(self, content: bytes, path: str) -> Iterator[list[list[str]]]:
        if formats.format_of(path) == formats.JSON:
            for part in json_tables.parts_of(documents.load(content, path)[0]):
                yield [row.cells for row in part.rows]
        else:
            table = read_table(content, path)
            yield [table.headings, *(row.cells for row in table.rows)]

    def _agrees(self, column: Mapping[str, str]) -> bool:
        for values in self._hidden.values.values():
            pairs = [(folded(cell), folded(values[name])) for name, cell in column.items() if name in values]
            if len(pairs) >= 8 and len(set(pairs)) > 1 and sum(a == b for a, b in pairs) >= 0.95 * len(pairs):
                return True
        return False

    def _in_table(self, rows: list[list[str]]) -> list[str]:
        """A list of names alone tells nothing. Numbers count as names only beside the labels themselves."""
        for at in range(min(len(rows[0]), 100) if rows else 0):
            named = {name: row for row in rows if (name := self._find(row[at]))}
            others = (
                {name: row[other] for name, row in named.items()}
                for other in range(len(rows[0]))
                if other != at
            )
            if all(map(str.isdigit, named)):
                found = any(map(self._agrees, others)) if named else False
            else:
                found = any(len(set(each.values())) > (len(named) > 2) for each in others) and (
                    len(named) > 1 or len(min(named)) > 2
                )
            if found:
                return sorted(named)
        return []

    def labelled_in(self, content: bytes, path: str) -> list[str]:
        """Return the hidden records that a file names beside something else."""
        if paths.is_paperwork(path):
            return []
        if formats.format_of(path) in (formats.TABLE, formats.JSON) or paths.ending(path) == ".txt":
            with suppress(InvalidData):
                return next(filter(None, map(self._in_table, self._tables(content, path))), [])
        if b"\0" in content[:1000] and formats.format_of(path) != formats.ARRAYS:
            return []
        words = set(re.findall(r"[\w-]+", decode(content).replace("\0", "")))
        named = sorted(name for name in words.intersection(self._hidden.tree.names) if not name.isdigit())
        return named if len(named) >= min(10, max(3, len(self._hidden.tree.names) // 2)) else []

    def of_public(self, public: Indexed) -> Iterator[str]:
        """Training gets the public records' files, and the shared ones whole."""
        root, secret = (
            public.folder.root,
            {folded(name) for name in self._hidden.tree.names if not name.isdigit()},
        )
        everyone = secret | {folded(name) for name in public.tree.names}
        for file in public.tree.files:
            start = paths.base_name(file.path)
            if (
                not start.startswith(f"{file.record}.")
                and paths.owner(folded(start), everyone) in secret
                and not (
                    file.record
                    and f"/{file.record}/" in f"/{file.path}"
                    and len(paths.stem(start)) <= len(file.record) < 4
                )
            ):
                yield f"{root / file.path} is named after a hidden record, and training would get it."
                break
        for file in public.tree.by_record.get(None, []):
            is_cut = file.has_rows and formats.format_of(file.path) != formats.JSON
            if (
                not is_cut
                and file.size <= _LARGEST_SEARCHED
                and (named := self.labelled_in((root / file.path).read_bytes(), file.path))
            ):
                yield (
                    f"{root / file.path} names the hidden records {some(named)}, and training would get it. "
                    "Keep only the public records there, or list it in data.ignore."
                )

    def of_shown(self, shown: Indexed, rules: Rules, manifest: Manifest) -> Iterator[str]:
        """A shared input is the same in every set, so it must not be a table of the hidden records."""
        for file in shown.tree.by_record.get(None, []):
            if file.shown and not file.has_rows and file.size <= _LARGEST_SEARCHED:
                content = (shown.folder.root / file.path).read_bytes()
                if reader := formats.READERS.get(manifest.shapes[file.shape or 0].format):
                    content = reader(content, file.path, rules, None).data
                if named := self.labelled_in(content, file.path):
                    yield (
                        f"{shown.folder.root / file.path} names the hidden records {some(named)}, and entries "
                        "would see all of it. Move it from data.shared to data.tables."
                    )

    def of_code(self, key: str, archive: bytes, public: Tree) -> Iterator[str]:
        """Anyone can download the baseline, and every entry can read the overlay."""
        known, secret = {file.digest for file in public.files}, defaultdict(list)
        for file in self._hidden.tree.files:
            if file.record or file.has_rows or not (file.shown or file.digest in known):
                secret[file.digest].append(file)
        with zipfile.ZipFile(io.BytesIO(archive)) as packed:
            for path in packed.namelist():
                content = packed.read(path)
                digest = digest_of(content)
                is_telling = len(content) >= _TELLING_BYTES and digest not in known
                copies = (
                    file
                    for file in secret.get(digest, [])
                    if is_telling or paths.base_name(path) == paths.base_name(file.path)
                )
                if copy := next(copies, None):
                    yield f"{key}: {path} is a copy of the hidden {copy.path}. Remove it."
                elif len(content) <= _LARGEST_SEARCHED and (named := self.labelled_in(content, path)):
                    yield f"{key}: {path} names the hidden records {some(named)}, and entrants would get it. Remove it."

"""Reading the files of a data folder: their digests, what entries see of each, and what is withheld."""

import hashlib
import os
import threading
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, groups, paths, renaming
from snoozeboard_core.data.formats import arrays
from snoozeboard_core.data.formats.content import COLUMNS, FIELDS, Content, Rules, Value
from snoozeboard_core.data.inventory import Inventory
from snoozeboard_core.data.layout import Folder
from snoozeboard_core.data.manifest import UNREAD, File, Manifest, Shape, Tree
from snoozeboard_core.data.renaming import Renamer
from snoozeboard_core.text import sentence
from snoozeboard_sandbox.digests import digest_of, file_digest, json_digest
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels.records import Header, skim_header

UNKNOWN = "unknown"  # the format of an input that no reader takes

_READERS = 4  # raise it when a reader writes files differently, so that a load reads them again
_SAMPLE = 10_000  # records whose withheld values are kept, to test whether names predict them
_PEEK = 1 << 14  # bytes up to which a withheld file is parsed for its values
_SMALL = 1 << 20  # a larger file is not read again for its values
_BATCH_FILES, _BATCH_BYTES = 500, 16 << 20


def rules_of(data: Data) -> str:
    keys = {"fields", "columns", "lines", "signals", "binary", "text", "rename", "group", "shown"}
    return json_digest([_READERS, data.model_dump(include=keys)])


@dataclass
class Indexed:
    """A folder that has been read."""

    folder: Folder
    tree: Tree
    read: list[str]  # the records whose files were read
    sample: list[str]  # the records that have all their `values`; the others have only possible groups
    files: dict[str | None, list[File]] = field(default_factory=dict)  # by record
    # By record, for each field, each table's "FILE:COLUMN", and each kind of file that is withheld whole.
    values: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    headers: dict[str, Header] = field(default_factory=dict)  # of the WFDB headers among the inputs
    renamer: Renamer | None = None  # gives every record the same alias, since aliases follow from the digests


class Indexer:
    def __init__(
        self, data: Data, *, earlier: Manifest | None, on_progress: Callable[[int, int], None], total: int
    ) -> None:
        self.manifest, self.inventory = Manifest(rules=rules_of(data)), Inventory()
        self.rules, self.problems = Rules(data), list[str]()
        self._data, self._earlier = data, earlier or Manifest()
        self._nothing = Rules(Data(hidden=""))
        self._is_input, self._is_binary, self._is_text = (
            paths.matcher(each or ()) for each in (data.inputs, data.binary, data.text)
        )
        self._may_group = groups.candidates(data)
        self._shapes: dict[Shape, int] = {}
        self._lock, self._on_progress, self._done, self._total = threading.Lock(), on_progress, 0, total

    def read(self, key: str, folder: Folder, *, shown: bool, only: Collection[str] | None = None) -> Indexed:
        """Read a folder, which entries' inputs come from if it is `shown`.

        With `only`, other records' files are known by their size and time alone.
        """
        tree = Tree(str(folder.root), folder.names, key == "hidden", ignored=folder.ignored)
        read = [name for name in folder.names if only is None or name in only]
        step = 1 + len(read) // _SAMPLE
        found = Indexed(folder, tree, read, [name for name in read if zlib.crc32(name.encode()) % step == 0])
        reading = _Reading(self, found, self._earlier.trees.get(key), key, shown=shown, only=only)
        with ThreadPoolExecutor(2) as pool:
            try:
                list(pool.map(reading.batch, self._batches(folder)))
            finally:
                pool.shutdown(cancel_futures=True)
        found.files = {name: reading.files[name] for name in folder.files}
        tables = [reading.table(path) for path in folder.tables]
        found.files[None] = sorted([*found.files.get(None, []), *tables])
        tree.by_record, tree.tables = found.files, folder.tables
        tree.keys = {path: table.keys for path, table in folder.tables.items()}
        digests = {file.path: file.digest for files in found.files.values() for file in files}
        tree.others = json_digest(
            stamps({path: folder.listing[path] for path in folder.listing.keys() - digests})
        )
        tree.digest = json_digest(
            digests | {path: file_digest(folder.root / path) for path in folder.paperwork}
        )
        self.manifest.trees[key], self.manifest.shapes = tree, list(self._shapes)
        return found

    @staticmethod
    def _batches(folder: Folder) -> Iterator[list[str | None]]:
        batch, count, size = list[str | None](), 0, 0
        for name, own in folder.files.items():
            batch.append(name)
            count, size = count + len(own), size + sum(folder.listing[path].st_size for path in own)
            if count >= _BATCH_FILES or size >= _BATCH_BYTES:
                yield batch
                batch, count, size = [], 0, 0
        yield batch

    def place_of(self, shape: Shape) -> int:
        with self._lock:
            return self._shapes.setdefault(shape, len(self._shapes))

    def advance(self, count: int) -> None:
        with self._lock:
            self._done += count
            self._on_progress(self._done, self._total)


def stamps(listing: Mapping[str, os.stat_result]) -> dict[str, list[int]]:
    return {path: [status.st_size, status.st_mtime_ns] for path, status in listing.items()}


def _rest_digest(start: bytes, source: IO[bytes]) -> str:
    digest = hashlib.sha256(start)
    while len(start) >= _PEEK and (block := source.read(1 << 20)):
        digest.update(block)
    return f"sha256:{digest.hexdigest()}"


class _Reading:
    """The work on one folder."""

    def __init__(
        self,
        indexer: Indexer,
        found: Indexed,
        earlier: Tree | None,
        key: str,
        *,
        shown: bool,
        only: Collection[str] | None,
    ) -> None:
        self._indexer, self._found, self._folder, self._only = indexer, found, found.folder, only
        self._data, self._shown, self._public = indexer._data, shown, key.endswith("public")
        self._sample, self._root = set(found.sample), str(found.folder.root)
        self._known = {file.path: file for file in earlier.files} if earlier else {}
        self.files: dict[str | None, list[File]] = {}
        self._tails = dict[str, str]()
        if shown and self._data.rename:
            own = {
                name: list(filter(indexer._is_input, each))
                for name, each in self._folder.files.items()
                if name
            }
            self._tails = renaming.tails({name: each for name, each in own.items() if each})
            found.renamer = Renamer(
                found.tree.places,
                lambda name: "r" * 16,
                lambda name: {path: self._tails[path] for path in own.get(name, ())},
            )

    def _is_input(self, path: str, record: str | None) -> bool:
        """A file of no record must be named by its whole path, since it could hold anything."""
        if record is None:
            return self._shown and any(paths.same_path(each, path) for each in self._data.inputs)
        return self._shown and bool(self._indexer._is_input(path))

    def _listed(self, path: str, record: str | None) -> File:
        status = self._folder.listing[path]
        stamp = (status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
        return File(path, record, *stamp, UNREAD, tail=self._tails.get(path, ""))

    def batch(self, names: list[str | None]) -> None:
        size = 0
        for name in names:
            own = [self._listed(path, name) for path in self._folder.files[name]]
            if name and self._only is not None and name not in self._only:
                self.files[name] = [
                    file._replace(digest=UNREAD + json_digest([self._root, file])[7:]) for file in own
                ]
                continue
            signals = self._signal_files(own)
            self.files[name] = [self._read(file, signals) for file in own]
            size += sum(file.size for file in own)
        self._indexer.advance(size)

    def _signal_files(self, own: list[File]) -> set[str]:
        """Return the paths that the record's WFDB headers name."""
        found = set()
        for file in own:
            if (
                file.path[-4:].lower() == ".hea"
                and self._shown
                and (header := skim_header(self._folder.root / file.path))
            ):
                self._found.headers[file.path] = header
                found |= {os.path.join(os.path.dirname(file.path), name) for name in header.signal_files}
        return found

    def _format(self, path: str, signals: Collection[str]) -> str:
        if self._indexer._is_binary(path):
            return formats.WHOLE
        known = formats.TEXT if self._indexer._is_text(path) else formats.format_of(path)
        if path in signals and (
            known is None
            or (paths.ending(path) == ".mat" and arrays.has_one_variable(f"{self._root}/{path}"))
        ):
            return formats.WHOLE
        return known or (formats.WHOLE if self._data.shown else UNKNOWN)

    def _reused(self, file: File, format: str | None) -> File | None:
        """Take an unchanged file over from the last load, unless it is small and has values to look at."""
        known, earlier = self._known.get(file.path), self._indexer._earlier
        if known is None or not known.unchanged(self._folder.listing[file.path]):
            return None
        if format is None:
            return file._replace(digest=known.digest)
        shape = None if known.shape is None else earlier.shapes[known.shape]
        if (
            shape is None
            or shape.format != format
            or earlier.rules != self._indexer.manifest.rules
            or known.tail != file.tail
        ):
            return None
        if format != formats.WHOLE and (
            file.size <= _SMALL or self._data.group or known.shown is None or not file.record
        ):
            return None
        return file._replace(digest=known.digest, shown=known.shown, shape=self._indexer.place_of(shape))

    def _read(self, file: File, signals: Collection[str]) -> File:
        format = self._format(file.path, signals) if self._is_input(file.path, file.record) else None
        peeks = format is None and file.record is not None and file.size < _PEEK
        reader = formats.READERS.get(formats.format_of(file.path) or "") if peeks else None
        try:
            if reader is None and (reused := self._reused(file, format)):
                file = reused
            else:
                with open(f"{self._root}/{file.path}", "rb", buffering=0) as source:
                    data = source.readall() if format in formats.READERS else source.read(_PEEK)
                    if (
                        format == formats.WHOLE
                        and arrays.has_variables(data)
                        and not self._indexer._is_binary(file.path)
                    ):
                        format, data = formats.ARRAYS, data + source.readall()
                    file = file._replace(digest=_rest_digest(data, source))
                if reader:
                    with suppress(InvalidData):  # entries do not get it, so it need not be in order
                        self._note(file, reader(data, file.path, self._indexer._nothing, None).values)
                elif format:
                    file = self._rewritten(file, data, format)
        except OSError as error:
            self._indexer.problems.append(f"{self._root}/{file.path} cannot be read: {error.strerror}.")
        except InvalidData as error:
            self._indexer.problems.append(sentence(f"{self._root}/{file.path} {error}"))
        if file.shown is None and file.record in self._sample:
            kind = paths.kind_of(paths.base_name(file.path), file.record)
            self._found.values[f"the content of {kind}"][file.record] = file.digest
        return file

    def _rewritten(self, file: File, data: bytes, format: str) -> File:
        if format not in formats.READERS:
            shown = file.digest if format == formats.WHOLE else None
            return file._replace(shown=shown, shape=self._indexer.place_of(Shape(format)))
        renamer = self._found.renamer
        content = formats.READERS[format](
            data, file.path, self._indexer.rules, renamer.of(file.record) if renamer else None
        )
        shape = self._shape_of(format, content)
        if self._indexer.inventory.wants((shape, self._public)):
            self._indexer.inventory.add(content.values, examples=self._public)
        self._note(file, content.values)
        shown = file.digest if content.data == data else digest_of(content.data)
        return file._replace(shown=shown if content.usable else None, shape=shape)

    def _shape_of(self, format: str, content: Content) -> int:
        kept, removed = content.names(kept=True), content.names(kept=False)
        return self._indexer.place_of(
            Shape(format, kept, removed, tuple(sorted(content.needs)), content.saved_as)
        )

    def _note(self, file: File, values: list[Value]) -> None:
        in_sample, may_group = file.record in self._sample, self._indexer._may_group
        for value in values if file.record else ():
            if (in_sample and not value.kept) or may_group(value.name):
                assert file.record
                self._found.values[value.name].setdefault(file.record, value.text)

    def table(self, path: str) -> File:
        """Read what is in a table of records. Its digest as entries get it must wait for the aliases."""
        table, found, indexer = self._folder.tables[path], self._found, self._indexer
        file = self._listed(path, None)._replace(digest=self._folder.digests[path], has_rows=True)
        columns = table.values(found.sample, lambda heading: True)
        columns |= table.values(self._folder.names, indexer._may_group)
        found.values.update((f"{path}:{heading}", values) for heading, values in columns.items())
        if not (self._shown and indexer._is_input(path)):
            return file
        try:
            content = table.shown(found.sample, indexer.rules, found.renamer)
        except InvalidData as error:
            indexer.problems.append(sentence(f"{self._root}/{path} {error}"))
            return file
        for name in found.sample[:20]:
            examples = {heading: values[name] for heading, values in columns.items()} | dict.fromkeys(
                table.keys, name
            )
            values = (each._replace(text=examples.get(each.name, each.text)) for each in content.values)
            indexer.inventory.add(
                (each for each in values if each.key in (FIELDS, COLUMNS)), examples=self._public
            )
        is_named = self._is_input(path, None) or paths.same_path(
            (self._data.records or "").partition(":")[0], path
        )
        seen = content.usable and (is_named or set(content.names(kept=True)) - set(table.keys))
        return file._replace(shown=UNREAD if seen else None, shape=self._shape_of(formats.TABLE, content))

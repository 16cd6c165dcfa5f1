"""Reading the files of a data folder: their digests, what entries see of each, and what is withheld."""

import hashlib
import os
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Self

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, groups, paths, renaming
from snoozeboard_core.data.formats import arrays
from snoozeboard_core.data.formats.content import AllowList, Content, Renaming, Rules, Value, no_renaming
from snoozeboard_core.data.inventory import Inventory
from snoozeboard_core.data.layout import Folder, is_sparse
from snoozeboard_core.data.manifest import UNREAD, File, Shape, Tree
from snoozeboard_core.text import sentence
from snoozeboard_sandbox.digests import digest_of, file_digest, json_digest
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels.records import Header, skim_header

UNKNOWN = "unknown"  # the format of an input that no reader takes

_SAMPLE = 10_000  # records whose withheld values are kept, to test whether names predict them
_PEEK = 1 << 14  # bytes up to which a withheld file is parsed for its values
_SMALL = 1 << 20  # a larger file is not read again for its values
_BATCH_FILES, _BATCH_BYTES = 500, 16 << 20
_NOTHING = Rules(Data(hidden=""))


def digest_of_stamps(listing: paths.Listing) -> str:
    return json_digest({path: [status.st_size, status.st_mtime_ns] for path, status in listing.items()})


class Index:
    """A data folder's tree of files, with the values read from them that the checks need."""

    def __init__(
        self,
        data: Data,
        folder: Folder,
        inventory: Inventory,
        *,
        hidden: bool,
        shown: bool,
        only: Collection[str] | None = None,
    ) -> None:
        """List the files. Inputs come from a `shown` folder. With `only`, other records are not read."""
        self.folder, self.rules, self.problems = folder, Rules(data), list[str]()
        self.names = [name for name in folder.names if only is None or name in only]
        step = 1 + len(self.names) // _SAMPLE
        self.sample = [name for name in self.names if zlib.crc32(name.encode()) % step == 0]
        # By record, for each field, each table's "FILE:COLUMN", and each kind of file that is withheld whole.
        # Possible groups are known for all the records, and other values for the sample.
        self.values = defaultdict[str, dict[str, str]](dict)
        self.headers: dict[str, Header] = {}  # of the WFDB headers, by path

        self._data, self._inventory, self._shown = data, inventory, shown
        self._matches, self._is_binary = paths.matcher(data.inputs * shown), paths.matcher(data.binary or ())
        self._is_text, self._may_group = paths.matcher(data.text or ()), groups.candidates(data)
        self._in_sample, self._shapes, self._known = set(self.sample), dict[Shape, Shape](), dict[str, File]()
        files: dict[str | None, list[File]] = {None: []}
        for name, own in folder.files.items():
            files[name] = [File.listed(path, name, folder.listing[path]) for path in own]
        files[None] += (File.listed(path, None, folder.listing[path]) for path in folder.tables)
        self.tree = Tree(str(folder.root), folder.names, hidden, ignored=folder.ignored, by_record=files)
        self.renaming: Renaming = no_renaming
        if shown and data.rename:
            inputs = [file for file in self.tree.files if file.record and self._is_input(file)]
            inventory.name_parts.update(renaming.add_tails(inputs, AllowList(data.name_parts)))
            # The aliases follow from the digests, so until then all records have the same one.
            self.renaming = renaming.for_tree(self.tree, lambda name: "r" * 16)

    @property
    def subject_keys(self) -> list[str]:
        """Return "FILE:COLUMN" for each table whose rows are of subjects."""
        return [f"{path}:{table.keys[0]}" for path, table in self.folder.tables.items() if table.subjects]

    def read(self, earlier: Iterable[File] = (), on_read: Callable[[int], None] = lambda size: None) -> Self:
        """Read the files, except those that are as an `earlier` load found them."""
        tree, folder = self.tree, self.folder
        self._known = {file.path: file for file in earlier}
        with ThreadPoolExecutor(2) as pool:
            try:
                for size in pool.map(self._read_batch, self._batches()):
                    on_read(size)
            finally:
                pool.shutdown(cancel_futures=True)
        self._known = {}
        tree.tables, tree.keys = folder.tables, {path: table.keys for path, table in folder.tables.items()}
        digests = {file.path: file.digest for file in tree.files}
        others = {path: status for path, status in folder.listing.items() if path not in digests}
        paperwork = {path: file_digest(folder.root / path) for path in folder.paperwork}
        tree.others, tree.digest = digest_of_stamps(others), json_digest(digests | paperwork)
        return self

    def _batches(self) -> Iterator[list[list[File]]]:
        batch, count, size = list[list[File]](), 0, 0
        for files in (self.tree.by_record.get(name, []) for name in (None, *self.names)):
            batch.append(files)
            count, size = count + len(files), size + sum(file.size for file in files)
            if count >= _BATCH_FILES or size >= _BATCH_BYTES:
                yield batch
                batch, count, size = [], 0, 0
        yield batch

    def _read_batch(self, records: list[list[File]]) -> int:
        for files in records:
            signals = self._signal_files(files) if self._shown else ()
            for file in files:
                try:
                    if file.path in self.folder.tables:
                        self._read_table(file)
                    else:
                        self._read_file(file, self._format(file, signals) if self._is_input(file) else "")
                except OSError as error:
                    self.problems.append(f"{self.folder.root / file.path} cannot be read: {error.strerror}.")
                except InvalidData as error:
                    self.problems.append(sentence(f"{self.folder.root / file.path} {error}"))
        return sum(file.size for files in records for file in files)

    def _is_input(self, file: File) -> bool:
        """Return whether `inputs` names a file. One of no record could hold anything, so needs its path."""
        is_named = file.record or any(paths.same_path(each, file.path) for each in self._data.inputs)
        return bool(is_named and self._matches(file.path))

    def _signal_files(self, files: list[File]) -> set[str]:
        """Return the paths that a record's WFDB headers name."""
        found = set()
        for path in (file.path for file in files if file.path[-4:].lower() == ".hea"):
            if header := skim_header(self.folder.root / path):
                self.headers[path] = header
                found |= {os.path.join(os.path.dirname(path), name) for name in header.signal_files}
        return found

    def _format(self, file: File, signals: Collection[str]) -> str:
        known = formats.TEXT if self._is_text(file.path) else formats.format_of(file.path)
        if self._is_binary(file.path) or (known is None and (file.path in signals or self._data.shown)):
            return formats.WHOLE
        if known == formats.ARRAYS and file.path in signals:
            return formats.WHOLE if arrays.has_one_variable(self.folder.root / file.path) else known
        return known or UNKNOWN

    def _read_file(self, file: File, format: str) -> None:
        """Fill in a file's digests and note its values. The `format` is empty unless it is an input."""
        is_small = not format and file.record and file.size < _PEEK
        peek = formats.READERS.get(formats.format_of(file.path) or "") if is_small else None
        known = self._known.get(file.path)
        is_alike = known is not None and (known.shape.format, known.tail) == (format, file.tail)
        if known and is_alike and not peek and self._can_skip(known):
            file.digest, file.shown, file.shape = known.digest, known.shown, known.shape
        else:
            with open(f"{self.tree.root}/{file.path}", "rb", buffering=0) as source:
                data = source.readall() if format in formats.READERS else source.read(_PEEK)
                if format == formats.WHOLE and arrays.has_variables(data) and not self._is_binary(file.path):
                    format, data = formats.ARRAYS, data + source.readall()
                digest = hashlib.sha256(data)
                while block := source.read(1 << 20 if file.size > len(data) else 1):
                    digest.update(block)
            file.digest = f"sha256:{digest.hexdigest()}"
            if peek:
                with suppress(InvalidData):  # entries do not get it, so it need not be in order
                    self._note(file, peek(data, file.path, _NOTHING, None).values)
            elif format in formats.READERS:
                content = formats.READERS[format](data, file.path, self.rules, self.renaming(file.record))
                self._keep(file, format, content, file.digest if content.data == data else None)
                # A later version of a library may write the same values differently.
                if known and is_alike and known.digest == file.digest and file.shown and known.shown:
                    file.shown = known.shown
            elif format:
                file.shown, file.shape = file.digest if format == formats.WHOLE else None, Shape(format)
        if file.record in self._in_sample and not file.shown:
            kind = paths.kind_of(paths.base_name(file.path), file.record)
            self.values[f"the content of {kind}"][file.record] = file.digest

    def _can_skip(self, known: File) -> bool:
        """Return whether a file is unchanged, and its values are not needed again."""
        has_group = self._data.group and any(map(self._may_group, (*known.shape.kept, *known.shape.removed)))
        has_values = known.shape.format in formats.READERS and (known.size <= _SMALL or has_group)
        return known.unchanged(self.folder.listing[known.path]) and not has_values

    def _keep(self, file: File, format: str, content: Content, digest: str | None) -> None:
        kept, removed = content.names(kept=True), content.names(kept=False)
        shape = Shape(format, kept, removed, tuple(content.needs), content.saved_as)
        file.shape = self._shapes.setdefault(shape, shape)
        file.shown = (digest or digest_of(content.data)) if content.usable else None
        self._inventory.add(shape, content.values, hidden=self.tree.secret)
        self._note(file, content.values)

    def _note(self, file: File, values: list[Value]) -> None:
        in_sample = file.record in self._in_sample
        for value in values:
            if file.record and ((in_sample and not value.kept) or self._may_group(value.name)):
                self.values[value.name].setdefault(file.record, value.text)

    def _read_table(self, file: File) -> None:
        """Read what is in a table of records. Its digest as entries get it must wait for the aliases."""
        table = self.folder.tables[file.path]
        file.digest, file.has_rows = self.folder.digests[file.path], True
        columns = table.values(self.sample, lambda heading: True) | table.values(self.names, self._may_group)
        self.values.update((f"{file.path}:{heading}", values) for heading, values in columns.items())
        if table.subjects:
            self.values[f"{file.path}:{table.keys[0]}"] = dict(table.subjects)
        if not self._matches(file.path):
            return
        content = table.shown(self.names, self.rules, self.renaming)
        # A table that gives entries only names, or shows which records have rows, must be asked for.
        is_asked = self._is_input(file) or paths.same_path(str(self._data.records).split(":")[0], file.path)
        has_values = not set(content.names(kept=True)) <= set(table.keys)
        content.usable &= is_asked or (has_values and not is_sparse(self._data, file.path))
        self._keep(file, formats.TABLE, content, UNREAD)
        columns |= {key: dict(zip(self.sample, self.sample, strict=True)) for key in table.keys}
        for name in self.sample[:20]:
            cells = {heading: column.get(name, "") for heading, column in columns.items()}
            examples = [each._replace(text=cells.get(each.name, "")) for each in content.values]
            self._inventory.add(file.shape, examples, hidden=self.tree.secret)

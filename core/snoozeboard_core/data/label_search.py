"""Looking for the hidden records' labels in files that entrants get. Loading refuses any that it finds."""

import gzip
import io
import pickle
import re
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import cached_property

from snoozeboard_core.data import formats, json_tables, leaks, paths
from snoozeboard_core.data.formats import documents
from snoozeboard_core.data.indexing import Index
from snoozeboard_core.data.record_keys import Finder
from snoozeboard_core.text import some
from snoozeboard_sandbox.digests import digest_of
from snoozeboard_sandbox.text import decode
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.tables import folded, read_table

_LARGEST, _SEARCHED = 256 << 20, 16 << 20
_MOST_COLUMNS, _MOST_SOUGHT = 100, 20

_Rows = list[list[str]]


def _tables_in(content: bytes, path: str) -> Iterator[_Rows]:
    if formats.format_of(path) != formats.JSON:
        table = read_table(content, path)
        yield [table.headings, *(row.cells for row in table.rows)]
        return
    for part in json_tables.parts_of(documents.load(content, path)[0]):
        yield [row.cells for row in part.rows]
        if part.keyed:  # it may have a list of names for each class
            lists = [(key, each) for key, each in part.container.items() if isinstance(each, list)]
            yield [[str(item), key] for key, items in lists for item in items if isinstance(item, str | int)]


def _unpacked(content: bytes, path: str) -> bytes:
    if path.endswith(".gz"):
        return gzip.GzipFile(fileobj=io.BytesIO(content)).read(_SEARCHED)
    if path.endswith(".npz"):
        members = (packed := zipfile.ZipFile(io.BytesIO(content))).namelist()
        return b"".join(packed.open(each).read(_SEARCHED // len(members)) for each in members)
    if path.endswith(".mat") and len(content) < _SEARCHED:
        from scipy.io import loadmat

        return pickle.dumps(loadmat(io.BytesIO(content)))  # MATLAB stores a list of names column by column
    return content


def _varies(column: Mapping[str, str]) -> bool:
    return len(set(column.values())) > 1


class LabelSearch:
    def __init__(self, hidden: Index, public: Index) -> None:
        self._hidden, self._public = hidden, public
        self._find = Finder(hidden.tree.names, public.tree.names)

    def _is_withheld_value(self, column: Mapping[str, str]) -> bool:
        for values in self._hidden.values.values():
            pairs = [(folded(cell), folded(values[name])) for name, cell in column.items() if name in values]
            if len(pairs) >= 8 and len(set(pairs)) > 1 and sum(a == b for a, b in pairs) >= 0.95 * len(pairs):
                return True
        return False

    def _is_key(self, rows: _Rows, at: int, named: Collection[str]) -> bool:
        """Return whether a column of numbers is the records' names, and no count of the public rows."""
        if len(named) < max(10, 0.9 * len(self._hidden.tree.names)):
            return False
        if sum(self._find(row[at]) is None for row in rows) > len(rows) / 10:
            return False
        public = set(self._public.tree.names)
        columns = (set(column[1:]) for column in zip(*rows, strict=False))
        return not any(column <= public and 2 * len(column) > len(public) for column in columns)

    def _in_table(self, rows: _Rows) -> list[str]:
        """Return the hidden records named beside values. Numbers count only as a key, or beside labels."""
        places = range(len(rows[0]) if rows else 0)
        for at in places[:_MOST_COLUMNS]:
            named = {name: row for row in rows if (name := self._find(row[at]))}
            others = ({name: row[other] for name, row in named.items()} for other in places if other != at)
            if all(name.isdigit() or len(name) < 3 for name in named):
                test = _varies if self._is_key(rows, at, named) else self._is_withheld_value
                is_labelled = bool(named) and any(map(test, others))
            else:
                is_labelled = any(len(named) <= 2 or _varies(each) for each in others)
            if is_labelled:
                return sorted(named)
        return []

    def _labelled_in(self, content: bytes, path: str) -> list[str]:
        """Return the hidden records that a file names beside something else."""
        if paths.is_paperwork(path) or len(content) > _LARGEST:
            return []
        if formats.format_of(path) in (formats.TABLE, formats.JSON) or paths.ending(path) == ".txt":
            with suppress(InvalidData):
                return next(filter(None, map(self._in_table, _tables_in(content, path))), [])
        with suppress(Exception):  # a file that cannot be unpacked is searched as it is
            content = _unpacked(content, path)
        if b"\0" in content[:1000]:
            return self._in_binary(content[:_SEARCHED])
        names, text = self._hidden.tree.names, decode(content[:_SEARCHED])
        words = set(re.findall(r"[\w-]+", text))
        named = sorted(name for name in words.intersection(names) if not name.isdigit() and len(name) > 2)
        return named if len(named) >= min(10, max(3, len(names) // 2)) else []

    @cached_property
    def _telling_names(self) -> list[str]:
        """Return some hidden names that would not be found by chance, or within the public ones."""
        names, public = self._hidden.tree.names, "".join(self._public.tree.names)
        spread = names[:: 1 + len(names) // _MOST_SOUGHT]
        return [name for name in spread if len(name) > 3 and not name.isdigit() and name not in public]

    def _in_binary(self, content: bytes) -> list[str]:
        """Return the hidden records named in arrays or a pickle, with one, two or four bytes a letter."""
        narrow = content.replace(b"\0", b"")
        named = [name for name in self._telling_names if name.encode() in narrow]
        return named if len(named) >= max(3, len(self._telling_names) / 2) else []

    def _in_public(self) -> Iterator[str]:
        root, tree = self._public.folder.root, self._public.tree
        secret = {folded(name) for name in self._hidden.tree.names if not name.isdigit()}
        everyone = secret | {folded(name) for name in tree.names}
        for file in tree.files:
            name = paths.base_name(file.path)
            if not name.startswith(f"{file.record}.") and paths.owner(folded(name), everyone) in secret:
                yield f"{root / file.path} is named after a hidden record, and training would get it."
                break
        for file in tree.by_record[None]:
            is_cut = file.has_rows and formats.format_of(file.path) != formats.JSON
            content = b"" if is_cut or file.size > _LARGEST else (root / file.path).read_bytes()
            if named := self._labelled_in(content, file.path):
                yield (
                    f"{root / file.path} names the hidden records {some(named)}, and training would get it. "
                    "Keep only the public records there, or list it in data.ignore."
                )

    def _in_shared_inputs(self, shown: Index) -> Iterator[str]:
        for file in (each for each in shown.tree.record_inputs(None) if not each.has_rows):
            if named := self._labelled_in(leaks.as_shown(shown, file, _LARGEST + 1), file.path):
                yield (
                    f"{shown.folder.root / file.path} names the hidden records {some(named)}, and entries "
                    "would see all of it. Move it from data.shared to data.tables."
                )

    def _in_code(self, key: str, archive: bytes) -> Iterator[str]:
        known, secret = {file.digest for file in self._public.tree.files}, defaultdict(list)
        for file in self._hidden.tree.files:
            if file.record or file.has_rows or not (file.shown or file.digest in known):
                secret[file.digest].append(file.path)
        with zipfile.ZipFile(io.BytesIO(archive)) as packed:
            for path in packed.namelist():
                digest = digest_of(content := packed.read(path))
                same = secret.get(digest, [])
                if len(content) < leaks.TELLING_BYTES or digest in known:
                    same = [each for each in same if paths.base_name(each) == paths.base_name(path)]
                if same:
                    yield f"{key}: {path} is a copy of the hidden {same[0]}. Remove it."
                elif named := self._labelled_in(content, path):
                    yield f"{key}: {path} names the hidden records {some(named)}, for all to see. Remove it."

    def everywhere(self, shown: Index, code: Mapping[str, bytes]) -> Iterator[str]:
        """Search what training gets, the inputs that every set has, and the archives in `code`."""
        yield from self._in_public()
        yield from self._in_shared_inputs(shown)
        for key, archive in code.items():
            yield from self._in_code(key, archive)

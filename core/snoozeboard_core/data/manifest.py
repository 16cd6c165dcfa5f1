"""What loading found in the data folders. Workers build views from it, and check files against it.

A stored manifest is a heading and then blocks of files, each compressed by itself. A block is read only when
it is needed, so a worker's memory does not grow with the number of files. The blocks have the records in
the order in which views are built.
"""

import bisect
import hashlib
import json
import os
import shutil
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, Self

import zstandard

from snoozeboard_core.data.record_tables import RecordTable

UNREAD = "unread"  # the digest of a file that a local check had no need to read
FORMAT = 3  # an earlier one can be compared with the next load, but gives no views
_MAGIC = b"SBM2"  # format 1 has none: it is a heading alone, which lists the files too
_FILES_IN_BLOCK = 500
_MORE = ("others", "keys", "ignored", "aliases", "groups", "spelled")  # what format 3 added to a tree

_Block = Callable[[], bytes]


class Shape(NamedTuple):
    """What a reader found in a file, which many files have in common."""

    format: str = ""  # empty for a file that is not an input
    kept: tuple[str, ...] = ()  # the names of the fields, columns and signals that entries see
    removed: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()  # the allow-lists that the challenge file must have
    saved_as: tuple[str, ...] = ()


_NO_SHAPE = Shape()


@dataclass(slots=True, eq=False)
class File:
    path: str
    record: str | None  # None for one that all records share
    size: int
    inode: int
    modified: int
    changed: int
    digest: str = UNREAD
    shown: str | None = None  # the digest of what entries see; None if they do not see the file
    shape: Shape = _NO_SHAPE
    has_rows: bool = False  # whether it is shared, and cut to each subset's rows
    tail: str = ""  # what follows the record's alias in the name that entries see
    linked: bool = False  # whether views may hold a hard link to it, and not a copy

    @classmethod
    def listed(cls, path: str, record: str | None, status: os.stat_result) -> Self:
        return cls(path, record, status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)

    def unchanged(self, status: os.stat_result) -> bool:
        """Return whether the file still has the size, inode and times that it was listed with.

        A link resets the change time, the one sure sign of an edit. So hidden labels are never linked.
        """
        same = (status.st_size, status.st_ino, status.st_mtime_ns) == (self.size, self.inode, self.modified)
        return same and (status.st_ctime_ns == self.changed or (status.st_nlink > 1 and self.linked))


_COLUMNS = attrgetter(*File.__slots__)
_SHAPE = File.__slots__.index("shape")


@dataclass
class Tree:
    """One data folder. Ignored files and records are not part of it."""

    root: str
    names: list[str]  # in the order of their table, or else sorted
    secret: bool = False
    digest: str = ""
    others: str = ""  # a digest of the sizes and times of the ignored files
    keys: dict[str, list[str]] = field(default_factory=dict)  # by path: what names the records in each table
    ignored: list[str] = field(default_factory=list)  # records whose rows the tables may have
    aliases: list[str] | None = None  # the name that entries see for each record, if that is another
    groups: list[int] | None = None  # each record's, if some stay together
    # For the key of each table, the label tables first: the cells that are not exactly their records' names.
    spelled: dict[str, dict[str, str | int]] = field(default_factory=dict)
    by_record: Mapping[str | None, list[File]] = field(default_factory=dict)  # None has the shared files
    tables: dict[str, RecordTable] = field(default_factory=dict, compare=False)  # those read so far, by path

    @property
    def files(self) -> Iterator[File]:
        return (file for files in self.by_record.values() for file in files)

    @property
    def inputs(self) -> Iterator[File]:
        """Yield the files that entries see."""
        return (file for file in self.files if file.shown)

    def record_inputs(self, name: str | None) -> list[File]:
        return [file for file in self.by_record.get(name, []) if file.shown]

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def alias(self, name: str) -> str:
        """Return the name that entries know a record by."""
        return self.aliases[self.places[name]] if self.aliases else name

    def shown_path(self, file: File) -> str:
        return self.alias(file.record) + file.tail if self.aliases and file.record else file.path

    def shuffled(self, names: Iterable[str]) -> list[str]:
        """Order records by nothing but the names that entries see, so that the order tells them nothing."""
        return sorted(names, key=lambda name: hashlib.sha256(f"order {self.alias(name)}".encode()).digest())

    def grouped(self, names: Iterable[str]) -> list[list[str]]:
        """Divide records into those that stay together."""
        found = defaultdict(list)
        for name in names:
            found[self.groups[self.places[name]] if self.groups else self.places[name]].append(name)
        return list(found.values())


def _packed(value: object) -> bytes:
    return zstandard.compress(json.dumps(value).encode())


def _unpacked(data: bytes) -> Any:
    return json.loads(zstandard.decompress(data))


def _blocks(tree: Tree, shapes: dict[Shape, int]) -> Iterator[tuple[int, bytes]]:
    """Yield blocks of some records' files, each with its first record's place. Shared files are at -1."""

    def rows(name: str | None) -> list[list[Any]]:
        found = [list(_COLUMNS(file)) for file in tree.by_record.get(name, [])]
        for row in found:
            row[_SHAPE] = shapes.setdefault(row[_SHAPE], len(shapes))
        return found

    yield -1, _packed([rows(None)])
    group, count = [], 0
    for place, name in enumerate(tree.shuffled(tree.names), 1):
        group.append(rows(name))
        count += len(group[-1])
        if count >= _FILES_IN_BLOCK or place == len(tree.names):
            yield place - len(group), _packed(group)
            group, count = [], 0


def _files(rows: Iterable[list[Any]], shapes: Sequence[Shape]) -> list[File]:
    """Return the files of stored rows, each of which has the number of its shape, or None."""
    files = [File(*row) for row in rows]
    for file in files:
        file.shape = shapes[file.shape] if isinstance(file.shape, int) else _NO_SHAPE
    return files


class _ByRecord(Mapping[str | None, list[File]]):
    """Each record's files in a stored tree, whose blocks are unpacked one at a time."""

    def __init__(
        self, names: list[str], starts: list[int], blocks: list[_Block], shapes: list[Shape]
    ) -> None:
        self._places = {name: place for place, name in enumerate(names)}
        self._starts, self._blocks, self._shapes = starts, blocks, shapes
        self._open: tuple[int, Any] = (-1, None)  # records are mostly asked for in order

    def __getitem__(self, name: str | None) -> list[File]:
        place = -1 if name is None else self._places[name]
        number, last = bisect.bisect(self._starts, place) - 1, self._open
        if last[0] != number:
            self._open = last = number, _unpacked(self._blocks[number]())
        return _files(last[1][place - self._starts[number]], self._shapes)

    def __iter__(self) -> Iterator[str | None]:
        yield None
        yield from self._places

    def __len__(self) -> int:
        return len(self._places) + 1


@dataclass
class Manifest:
    trees: dict[str, Tree] = field(default_factory=dict)  # by their keys under [data]
    rules: str = ""  # a digest of the allow-lists that `shown` and `shape` follow from
    dry_run: list[str] = field(default_factory=list)
    dry_training: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)  # the headings under which label tables name records
    several: bool = False  # whether the label tables have several rows for a record
    format: int = FORMAT

    def labelled(self, *, hidden: bool) -> Tree:
        return self.trees["hidden" if hidden else "public"]

    def shown(self, *, hidden: bool) -> Tree:
        """Return the tree that a run's inputs come from."""
        return self.trees.get("shown" if hidden else "shown_public") or self.labelled(hidden=hidden)

    def to_bytes(self) -> bytes:
        trees, body, shapes = {}, list[bytes](), dict[Shape, int]()
        for key, tree in self.trees.items():
            starts, blocks = zip(*_blocks(tree, shapes), strict=True)
            body += blocks
            files = {"starts": starts, "sizes": [len(each) for each in blocks]}
            more = {name: getattr(tree, name) for name in _MORE}
            trees[key] = [tree.root, tree.names, files | {"digest": tree.digest}, tree.secret, more]
        heading = _packed(vars(self) | {"trees": trees, "shapes": list(shapes)})
        return b"".join([_MAGIC, len(heading).to_bytes(8), heading, *body])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls._read(lambda size, at: data[at : at + size], len(data))

    @classmethod
    def from_file(cls, path: Path, *, scratch: Path) -> Self:
        """Open a stored manifest through a nameless copy in `scratch`, so the file itself may go away."""
        copy = tempfile.TemporaryFile(dir=scratch)  # noqa: SIM115

        def read(size: int, at: int) -> bytes:
            return os.pread(copy.fileno(), size, at)  # with no seek, so threads can share the file

        weakref.finalize(read, copy.close)
        with path.open("rb") as source:
            shutil.copyfileobj(source, copy)
        copy.flush()
        return cls._read(read, copy.tell())

    @classmethod
    def _read(cls, read: Callable[[int, int], bytes], length: int) -> Self:
        """Open a manifest of `length` bytes, through a function that takes a size and an offset."""
        at = 0

        def take(size: int) -> _Block:
            nonlocal at
            at += size
            return partial(read, size, at - size)

        in_blocks = take(len(_MAGIC))() == _MAGIC
        heading = take(int.from_bytes(take(8)()))() if in_blocks else read(length, 0)
        stored = {"format": 2} | _unpacked(heading)
        shapes = [Shape(kind, *map(tuple, parts)) for kind, *parts in stored.pop("shapes")]
        is_current = stored["format"] == FORMAT
        for key, (root, names, files, secret, more) in stored["trees"].items():
            stored["trees"][key] = tree = Tree(root, names, secret, **more if is_current else {})
            if in_blocks:
                order = tree.shuffled(names) if is_current else names
                blocks = [take(size) for size in files["sizes"]]
                tree.by_record = _ByRecord(order, files["starts"], blocks, shapes)
                tree.digest = files["digest"]
            else:
                tree.by_record = {name: [] for name in (None, *names)}
                for file in _files(files, shapes):
                    tree.by_record[file.record].append(file)
        return cls(**stored)

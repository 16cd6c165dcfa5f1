"""What loading found in the data folders. Workers build views from it, and check files against it.

A stored manifest is a heading and then blocks of files, each compressed by itself. A block is read only when
it is needed, so a worker's memory does not grow with the number of files.
"""

import bisect
import json
import os
import shutil
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import zstandard

from snoozeboard_core.tasks.program.allow_lists import Shape
from snoozeboard_core.tasks.program.record_tables import RecordTable
from snoozeboard_sandbox.digests import json_digest

UNREAD = "unread:"  # starts the digest of a file that a local check had no need to read
_MAGIC = b"SBM2"  # format 1 has none: it is one compressed JSON document
_FILES_IN_BLOCK = 500
_SMALL = 1 << 20

_Block = Callable[[], bytes]


class File(NamedTuple):
    path: str
    record: str | None  # None for one that all records share
    size: int
    inode: int
    modified: int
    changed: int
    digest: str
    shown: str | None = None  # the digest of what entries see; None if they do not see the file
    shape: int | None = None  # its place in the manifest's shapes
    has_rows: bool = False  # whether it is shared, and cut to each subset's rows


@dataclass
class Tree:
    root: str
    names: list[str]  # in the order of their table, or else sorted
    files: Collection[File]
    secret: bool = False
    table: tuple[str, str] | None = None  # the file and the column that the names come from
    tables: dict[str, RecordTable] = field(default_factory=dict, compare=False)  # those read so far, by path

    def keys_for(self, file: File) -> list[str]:
        return [self.table[1]] if self.table and self.table[0] == file.path else []

    @cached_property
    def by_record(self) -> Mapping[str | None, list[File]]:
        found = defaultdict(list)
        for file in self.files:
            found[file.record].append(file)
        return dict(found)

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    @cached_property
    def digest(self) -> str:
        return json_digest({file.path: file.digest for file in self.files})

    def may_link(self, file: File) -> bool:
        """A link resets the change time, the one sure sign of an edit. So small label files are copied."""
        return not (self.secret and file.shown != file.digest and file.size <= _SMALL)

    def untouched(self, file: File, status: os.stat_result) -> bool:
        """For a load. A shared file can be a table of labels, so a new link to it is reason to read it."""
        return self.unchanged(file, status) and (bool(file.record) or status.st_ctime_ns == file.changed)

    def unchanged(self, file: File, status: os.stat_result) -> bool:
        same = (status.st_size, status.st_ino, status.st_mtime_ns) == (file.size, file.inode, file.modified)
        return same and (status.st_ctime_ns == file.changed or (status.st_nlink > 1 and self.may_link(file)))


def _packed(value: object) -> bytes:
    return zstandard.compress(json.dumps(value).encode())


def _unpacked(data: bytes) -> Any:
    return json.loads(zstandard.decompress(data))


def _blocks(tree: Tree) -> Iterator[tuple[int, bytes]]:
    """Each holds the files of some records, and comes with the place of the first. Shared files are at -1."""
    yield -1, _packed([tree.by_record.get(None, [])])
    group, count = [], 0
    for place, name in enumerate(tree.names, 1):
        group.append(tree.by_record.get(name, []))
        count += len(group[-1])
        if count >= _FILES_IN_BLOCK or place == len(tree.names):
            yield place - len(group), _packed(group)
            group, count = [], 0


class _ByRecord(Mapping[str | None, list[File]]):
    """The blocks of a stored tree."""

    def __init__(self, places: Mapping[str, int], starts: list[int], blocks: list[_Block]) -> None:
        self._places, self._starts, self._blocks = places, starts, blocks
        self._open: tuple[int, Any] = (-1, None)  # records are mostly asked for in order

    def __getitem__(self, name: str | None) -> list[File]:
        place = -1 if name is None else self._places[name]
        number, last = bisect.bisect(self._starts, place) - 1, self._open
        if last[0] != number:
            self._open = last = number, _unpacked(self._blocks[number]())
        return [File(*file) for file in last[1][place - self._starts[number]]]

    def __iter__(self) -> Iterator[str | None]:
        yield None
        yield from self._places

    def __len__(self) -> int:
        return len(self._places) + 1


@dataclass
class _Files(Collection[File]):
    by_record: _ByRecord
    count: int

    def __iter__(self) -> Iterator[File]:
        return (file for files in self.by_record.values() for file in files)

    def __contains__(self, file: object) -> bool:
        return any(each == file for each in self)

    def __len__(self) -> int:
        return self.count


@dataclass
class Manifest:
    trees: dict[str, Tree] = field(default_factory=dict)  # by their keys under [data]
    shapes: list[Shape] = field(default_factory=list)
    rules: str = ""  # a digest of the allow-lists that `shown` and `shape` follow from
    dry_run: list[str] = field(default_factory=list)
    dry_training: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)  # the headings under which label tables name records

    def labelled(self, *, hidden: bool) -> Tree:
        return self.trees["hidden" if hidden else "public"]

    def shown(self, *, hidden: bool) -> Tree:
        """Where a run's inputs come from."""
        return self.trees.get("shown" if hidden else "shown_public") or self.labelled(hidden=hidden)

    def to_bytes(self) -> bytes:
        trees, body = {}, list[bytes]()
        for key, tree in self.trees.items():
            starts, blocks = zip(*_blocks(tree), strict=True)
            body += blocks
            files = {"count": len(tree.files), "starts": starts, "sizes": [len(each) for each in blocks]}
            trees[key] = [tree.root, tree.names, files | {"digest": tree.digest}, tree.secret, tree.table]
        heading = _packed(vars(self) | {"trees": trees})
        return b"".join([_MAGIC, len(heading).to_bytes(8), heading, *body])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls._read(lambda size, at: data[at : at + size], len(data))

    @classmethod
    def from_file(cls, path: Path, *, scratch: Path) -> Self:
        """The blocks are read from a nameless copy in `scratch`, so the file itself may go away."""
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
        """`read` takes a size and an offset."""
        at = 0

        def take(size: int) -> _Block:
            nonlocal at
            at += size
            return partial(read, size, at - size)

        in_blocks = take(len(_MAGIC))() == _MAGIC
        stored = _unpacked(take(int.from_bytes(take(8)()))() if in_blocks else read(length, 0))
        stored.pop("format", None)
        for key, (root, names, files, secret, table) in stored["trees"].items():
            stored["trees"][key] = tree = Tree(root, names, [], secret, table and tuple(table))
            if isinstance(files, list):
                tree.files = [File(*file) for file in files]
            else:
                by_record = _ByRecord(tree.places, files["starts"], [take(size) for size in files["sizes"]])
                tree.files = _Files(by_record, files["count"])
                tree.by_record, tree.digest = by_record, files["digest"]
        stored["shapes"] = [Shape(kind, *map(tuple, parts)) for kind, *parts in stored["shapes"]]
        return cls(**stored)

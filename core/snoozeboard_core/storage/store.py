"""Where archives, snapshots, outputs and logs are kept: a folder, or S3-compatible storage.

Keys are made by us, never by users. A write is whole or absent, and on disk when it returns.
"""

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol


@dataclass(frozen=True)
class Stored:
    key: str
    size: int
    modified: datetime


class Store(Protocol):
    """A missing key raises FileNotFoundError, and any other trouble an OSError."""

    def write(self, key: str, data: bytes) -> None: ...

    def write_file(self, key: str, path: Path) -> None:
        """Keep a file's content. The caller may delete `path` afterwards, but not change it."""

    def read(self, key: str) -> bytes: ...

    def stream(self, key: str) -> Iterator[bytes]: ...

    def local(self, key: str) -> AbstractContextManager[Path]:
        """Give the path of a file with the key's content, which must only be read."""

    def delete(self, key: str) -> None:
        """Remove a key, if it is there."""

    def list(self, prefix: str = "") -> Iterator[Stored]:
        """Yield the keys under a folder, in any order."""

    def check(self) -> None:
        """Raise unless the store can be used. It changes no key."""


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class FolderStore:
    def __init__(self, root: Path) -> None:
        self.root = root

    @contextmanager
    def _writing(self, key: str) -> Iterator[Path]:
        target = self.root / key
        new_folders = [folder for folder in target.parents if not folder.exists()]
        self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f"{target.name}.{uuid.uuid4().hex}.partial")
        try:
            yield partial
            _sync(partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        for made in (target, *new_folders):
            _sync(made.parent)

    def write(self, key: str, data: bytes) -> None:
        with self._writing(key) as partial:
            partial.write_bytes(data)

    def write_file(self, key: str, path: Path) -> None:
        with self._writing(key) as partial:
            try:
                partial.hardlink_to(path)  # spares a copy of a large archive
            except OSError:
                shutil.copyfile(path, partial)

    def read(self, key: str) -> bytes:
        return (self.root / key).read_bytes()

    def stream(self, key: str) -> Iterator[bytes]:
        with open(self.root / key, "rb") as file:
            while block := file.read(1 << 20):
                yield block

    @contextmanager
    def local(self, key: str) -> Iterator[Path]:
        path = self.root / key
        if not path.is_file():
            raise FileNotFoundError(errno.ENOENT, "Missing from the store", key)
        yield path

    def delete(self, key: str) -> None:
        (self.root / key).unlink(missing_ok=True)

    def list(self, prefix: str = "") -> Iterator[Stored]:
        for folder, _, names in os.walk(self.root / prefix):
            for name in names:
                path = Path(folder, name)
                try:
                    status = path.stat()
                except FileNotFoundError:
                    continue
                modified = datetime.fromtimestamp(status.st_mtime, UTC)
                yield Stored(path.relative_to(self.root).as_posix(), status.st_size, modified)

    def check(self) -> None:
        self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=self.root, buffering=0) as probe:
            probe.write(b"\0")  # a full disk may still take an empty file

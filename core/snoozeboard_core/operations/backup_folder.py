"""A backup on disk: the database as one SQLite file, the store's files, and a manifest of their digests.

The manifest is written last, so a folder without one is a backup that did not end.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ValidationError

from snoozeboard_core.errors import Invalid, Refused
from snoozeboard_core.storage.store import FolderStore
from snoozeboard_sandbox import digests

DATABASE, MANIFEST, STORE = "database.sqlite", "manifest.json", "store"
_THREADS = 8  # most files are small, so the time goes in waiting
T = TypeVar("T")


def _inside(key: str) -> str:
    if "\0" in key or any(part in ("", ".", "..") for part in key.split("/")):
        raise ValueError("leads outside the store")
    return key


class BackupManifest(BaseModel):
    format: Literal[1]
    version: str  # of the Snoozeboard that wrote it
    revision: str  # of the tables
    made_at: datetime
    database: str
    files: dict[Annotated[str, AfterValidator(_inside)], str]  # key -> SHA-256
    missing: list[str]  # named by the database, but already lost from the store

    def write(self, folder: Path) -> None:
        FolderStore(folder).write(MANIFEST, self.model_dump_json(indent=1).encode())

    @classmethod
    def read(cls, folder: Path) -> Self:
        try:
            fields = json.loads((folder / MANIFEST).read_bytes())
            if isinstance(fields, dict) and isinstance(fields.get("format"), int) and fields["format"] > 1:
                raise Refused(
                    "This backup was made by a newer Snoozeboard. Upgrade Snoozeboard to restore it."
                )
            return cls.model_validate(fields)
        except (FileNotFoundError, NotADirectoryError):
            raise Invalid(
                f"{folder} has no {MANIFEST}, so it is not a backup, or the backup did not finish. "
                "Name a folder that `snoozeboard backup` wrote."
            ) from None
        except (ValueError, ValidationError):
            raise damaged(folder, f"{MANIFEST} cannot be read") from None


def damaged(folder: Path, how: str) -> Invalid:
    return Invalid(f"The backup in {folder} is damaged: {how}. Nothing was restored. Use another copy.")


def file_digest(path: Path) -> str:
    """Return a file's SHA-256 as the manifest has it, with no prefix."""
    return digests.file_digest(path).removeprefix("sha256:")


def save(blocks: Iterable[bytes], path: Path) -> str:
    """Write the blocks to a file, and return its digest once it is on disk."""
    digest = hashlib.sha256()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        for block in blocks:
            digest.update(block)
            file.write(block)
        file.flush()
        os.fsync(file.fileno())
    return digest.hexdigest()


def for_each(keys: Iterable[str], action: Callable[[str], T]) -> dict[str, T]:
    """Apply the action to the keys in threads. The first failure is raised once all have stopped."""
    pool, ordered = ThreadPoolExecutor(_THREADS), sorted(keys)
    try:
        return dict(zip(ordered, pool.map(action, ordered), strict=True))
    finally:
        pool.shutdown(cancel_futures=True)

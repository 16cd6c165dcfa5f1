"""Restoring a backup into an empty installation: the files first, then every row in one transaction."""

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import delete, select, update
from sqlalchemy.exc import DataError, IntegrityError
from sqlalchemy.orm import Session

from snoozeboard_core.accounts import audit
from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import Installation, wake_workers
from snoozeboard_core.operations import backup_folder, table_copy
from snoozeboard_core.operations.backup_folder import DATABASE, MANIFEST, STORE, BackupManifest, damaged
from snoozeboard_core.settings import sqlite_url
from snoozeboard_core.storage import backup_leases, keys
from snoozeboard_core.storage.database import Database
from snoozeboard_core.storage.store import FolderStore
from snoozeboard_core.tables import Base, Fact, Job, JobState, Worker
from snoozeboard_core.text import moment, some
from snoozeboard_migrations import schema

# A new installation has rows of its own in these two.
_TABLES = [each for each in Base.metadata.sorted_tables if each not in (Fact.__table__, Worker.__table__)]


def _require_empty_database(db: Session) -> None:
    if used := [table.name for table in _TABLES if db.execute(select(table).limit(1)).first()]:
        raise Refused(
            f"This installation is in use: it has {some(used)}. Nothing was changed. "
            "Restore into a new home, or a new database and store."
        )


def _require_empty_store(installation: Installation) -> None:
    for name in keys.FOLDERS:
        if found := next(installation.store.list(name), None):
            raise Refused(
                f"The store is not empty: it has {found.key}. Nothing was changed. "
                "Name a new folder or prefix in SNOOZEBOARD_STORE_URL."
            )


def _verify(folder: Path, name: str, digest: str, copy: Path | None = None) -> None:
    """Check a file's digest. With a `copy`, check the very bytes that are copied there."""
    if not (folder / name).is_file():
        raise damaged(folder, f"{name} is missing")
    if copy:
        found = backup_folder.save(FolderStore(folder).stream(name), copy)
    else:
        found = backup_folder.file_digest(folder / name)
    if found != digest:
        raise damaged(folder, f"{name} has changed")


@contextmanager
def _database(folder: Path, manifest: BackupManifest, scratch: Path) -> Iterator[Database]:
    """Yield a copy of the backup's database, migrated to this version. The backup is only read."""
    if manifest.revision not in schema.revisions():
        raise Refused(
            f"This backup was made by a newer Snoozeboard ({manifest.version}). "
            "Nothing was changed. Upgrade Snoozeboard to restore it."
        )
    _verify(folder, DATABASE, manifest.database, scratch / DATABASE)
    with closing(Database(sqlite_url(scratch / DATABASE))) as database:
        with database.engine.connect() as connection:
            named = keys.named(connection, table_copy.tables_in(connection))
        if named != {*manifest.files, *manifest.missing}:
            raise damaged(folder, f"{MANIFEST} does not list the files that the database refers to")
        schema.upgrade(database)
        yield database


def _copy_rows(source: Session, db: Session) -> None:
    _require_empty_database(db)  # again, now that no one else can write
    try:
        table_copy.copy_rows(_TABLES, source.connection(), db.connection())
    except (DataError, IntegrityError) as error:
        raise Refused(f"The database refused a row, so nothing was restored: {error.orig}") from None
    # The target keeps its own id, or its workers would reap the original's containers.
    for fact in source.scalars(select(Fact).where(Fact.name != "installation")):
        db.merge(Fact(name=fact.name, value=fact.value))
    db.execute(delete(Fact).where(Fact.name.startswith(backup_leases.PREFIX)))
    running = update(Job).where(Job.state == JobState.RUNNING)
    db.execute(running.values(state=JobState.PENDING, worker=None, lease_until=None))
    wake_workers(db)


def check(folder: Path) -> BackupManifest:
    """Return the backup's manifest, or raise if this version could not restore the backup."""
    manifest = BackupManifest.read(folder)
    with tempfile.TemporaryDirectory() as scratch, _database(folder, manifest, Path(scratch)):
        backup_folder.for_each(
            manifest.files, lambda key: _verify(folder, f"{STORE}/{key}", manifest.files[key])
        )
    return manifest


def restore(installation: Installation, folder: Path) -> BackupManifest:
    """Restore a backup into an empty installation, which stays empty if this raises."""
    manifest = BackupManifest.read(folder)
    with installation.read() as db:
        _require_empty_database(db)
    _require_empty_store(installation)
    written: list[str] = []

    def copy_file(key: str) -> None:
        copy = scratch / uuid.uuid4().hex
        _verify(folder, f"{STORE}/{key}", manifest.files[key], copy)
        written.append(key)
        installation.store.write_file(key, copy)
        copy.unlink()

    with installation.scratch() as scratch, _database(folder, manifest, scratch) as database:
        try:
            backup_folder.for_each(manifest.files, copy_file)
            with database.read() as source, installation.write() as db:
                _copy_rows(source, db)
                subject = f"the backup of {moment(manifest.made_at)}"
                audit.note(db, by=None, challenge=None, action="restore", subject=subject)
        except BaseException:
            # A commit can succeed and still raise, so the database is asked which files it needs.
            with suppress(Exception), installation.read() as db:
                unnamed = set(written) - keys.named(db.connection(), _TABLES)
                backup_folder.for_each(unnamed, installation.store.delete)
            raise
    return manifest

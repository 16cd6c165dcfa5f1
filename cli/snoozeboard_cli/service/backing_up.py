"""Making a backup while the service runs: one snapshot of the database, then the files that it names."""

import shutil
from contextlib import closing
from importlib import metadata
from pathlib import Path

from sqlalchemy import delete

from snoozeboard_core.errors import Refused
from snoozeboard_core.installation import Installation
from snoozeboard_core.operations import backup_folder, table_copy
from snoozeboard_core.operations.backup_folder import DATABASE, STORE, BackupManifest
from snoozeboard_core.settings import sqlite_url
from snoozeboard_core.storage import backup_leases, keys
from snoozeboard_core.storage.database import Database
from snoozeboard_migrations import schema


def _copy_database(installation: Installation, revision: str, path: Path) -> set[str]:
    """Copy the database at its own revision, for its own version to restore. Return the keys it names."""
    with closing(Database(sqlite_url(path))) as copy:
        schema.upgrade(copy, to=revision)
        with installation.read() as db, copy.writer.begin() as target:
            if schema.stored_revision(db.connection()) != revision:
                raise Refused("The database was migrated as the backup began. Make the backup again.")
            tables = table_copy.tables_in(target)
            for table in reversed(tables):
                target.execute(delete(table))  # what the migrations put there
            table_copy.copy_rows(tables, db.connection(), target)
            return keys.named(target, tables)


def _write(installation: Installation, revision: str, folder: Path) -> BackupManifest:
    def copy_file(key: str) -> str | None:
        try:
            return backup_folder.save(installation.store.stream(key), folder / STORE / key)
        except FileNotFoundError:
            (folder / STORE / key).unlink()
            return None

    with backup_leases.holding(installation.database):
        made_at = installation.clock()
        digests = backup_folder.for_each(_copy_database(installation, revision, folder / DATABASE), copy_file)
    if digests and not any(digests.values()):
        raise Refused(
            "The store has none of the files that the database refers to. Check SNOOZEBOARD_STORE_URL."
        )
    manifest = BackupManifest(
        format=1,
        version=metadata.version("snoozeboard"),
        revision=revision,
        made_at=made_at,
        database=backup_folder.file_digest(folder / DATABASE),
        files={key: digest for key, digest in digests.items() if digest},
        missing=[key for key, digest in digests.items() if not digest],
    )
    manifest.write(folder)
    return manifest


def back_up(installation: Installation, folder: Path) -> BackupManifest:
    """Write a backup into a new folder, which is removed again if this raises."""
    with installation.read() as db:
        revision = schema.stored_revision(db.connection())
    if revision is None:
        raise Refused(
            "There is no database to back up here. Check SNOOZEBOARD_HOME and SNOOZEBOARD_DATABASE_URL."
        )
    try:
        folder.mkdir(mode=0o700, parents=True)  # it will hold the hidden labels
    except FileExistsError:
        raise Refused(
            f"{folder} already exists, and a backup never overwrites a folder. Name a new folder."
        ) from None
    try:
        return _write(installation, revision, folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise

"""Removing files that nothing needs. Safe beside a running service, and safe to interrupt.

A row forgets its file before the file goes, so no row ever names a missing one. What an interruption
leaves is a stray, which a later round removes.
"""

import logging
import shutil
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.data import views
from snoozeboard_core.installation import Installation
from snoozeboard_core.runs import layers, retention
from snoozeboard_core.storage import backup_leases, keys
from snoozeboard_core.storage.database import shared_now
from snoozeboard_core.tables import Base, Entry, Fact

LAST_ROUND = "cleaned"
_IN_FLIGHT = timedelta(days=1)  # far longer than a file waits for its row
log = logging.getLogger(__name__)


@dataclass
class Cleaned:
    outputs: int = 0
    snapshots: int = 0
    strays: int = 0
    scratch: int = 0
    held_back: str | None = None  # why some of it was left undone
    views: int = 0
    layers: int = 0

    def __str__(self) -> str:
        more = "".join(f", {name} {count}" for name in ("views", "layers") if (count := getattr(self, name)))
        return (
            f"Removed: outputs {self.outputs}, snapshots {self.snapshots}, stray files {self.strays}, "
            f"temporary files {self.scratch}{more}. {self.held_back or ''}"
        ).strip()


class _HeldBack(Exception):
    pass


def _require_no_backup(db: Session) -> None:
    if backup_leases.held(db):
        raise _HeldBack("A backup is running, so the store will be cleaned later.")


def _last_change(path: Path) -> float:
    return max(each.lstat().st_mtime for each in (path, *path.rglob("*")))


def _clean_scratch(installation: Installation) -> int:
    """Remove what killed processes left of uploads and downloads. Workers reap their own jobs' folders."""
    limit, removed = (installation.clock() - _IN_FLIGHT).timestamp(), 0
    for path in list(installation.settings.scratch.glob("tmp*")):
        try:
            if _last_change(path) < limit:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
                removed += 1
        except FileNotFoundError:
            continue  # its owner is alive, or another cleaner was quicker
    return removed


def _clean_machine(installation: Installation) -> Cleaned:
    settings = installation.settings
    unused = views.prune(settings.views_folder, unused_seconds=settings.keep_images_days * 86400)
    return Cleaned(scratch=_clean_scratch(installation), views=unused)


def _clean_expired(installation: Installation, cleaned: Cleaned) -> None:
    with installation.read() as db:
        candidates = retention.entries_to_release(db)
    for entry_id in candidates:  # a write for each, so that none is long
        with installation.write() as db:
            _require_no_backup(db)
            entry = db.get_one(Entry, entry_id)
            outputs, snapshots = retention.release_outputs(db, entry), retention.release_snapshots(db, entry)
        for key in (*outputs, *snapshots):
            installation.store.delete(key)
        cleaned.outputs += len(outputs)
        cleaned.snapshots += len(snapshots)


def _clean_layers(installation: Installation, cleaned: Cleaned) -> None:
    with installation.read() as db:
        candidates = layers.unused(db)
    if candidates:
        with installation.write() as db:
            _require_no_backup(db)
            going = layers.release(db, candidates)
        for key in going:
            installation.store.delete(key)
            cleaned.layers += 1


def _strays(installation: Installation) -> list[str]:
    """Return the old files that no row names. Files are listed first, so a row added meanwhile counts."""
    limit = installation.clock() - _IN_FLIGHT
    listed = {each.key: each for folder in keys.FOLDERS for each in installation.store.list(folder)}
    with installation.read() as db:
        _require_no_backup(db)
        named = keys.named(db.connection(), Base.metadata.sorted_tables)
        busy = set(db.scalars(retention.BUSY_ENTRIES))
        archives = set(db.scalars(select(Entry.archive_key)))
    old = [key for key in listed.keys() - named if listed[key].modified < limit]
    # A job may work for days between storing a file and reporting it.
    strays = [key for key in old if keys.entry_of(key) not in busy]
    # To a wrong or an outdated database, other people's entries look like strays. True ones are rare.
    unknown = sum(key.startswith("archives/") for key in strays)
    if strays and len(archives & listed.keys()) <= unknown:
        raise _HeldBack(
            "The database refers to so few of the store's archives that it may belong to a different store, "
            "so no stray file was removed. Check SNOOZEBOARD_DATABASE_URL and SNOOZEBOARD_STORE_URL."
        )
    return strays


def clean(installation: Installation) -> Cleaned:
    cleaned = _clean_machine(installation)
    try:
        _clean_expired(installation, cleaned)
        _clean_layers(installation, cleaned)
        for key in _strays(installation):
            installation.store.delete(key)
            cleaned.strays += 1
    except _HeldBack as reason:
        cleaned.held_back = str(reason)
    return cleaned


def _claim_round(installation: Installation) -> bool:
    period = timedelta(seconds=installation.settings.clean_seconds)
    with installation.write() as db:
        last, time = db.get(Fact, LAST_ROUND), shared_now(db)
        if last and timedelta(0) <= time - datetime.fromisoformat(last.value) < period:
            return False
        db.merge(Fact(name=LAST_ROUND, value=time.isoformat()))
    return True


def clean_in_turn(installation: Installation) -> None:
    """Clean this worker's machine, and the store too unless another worker has just done so."""
    cleaned = clean(installation) if _claim_round(installation) else _clean_machine(installation)
    if cleaned != Cleaned():
        log.info("%s", cleaned)

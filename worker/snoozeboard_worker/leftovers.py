"""Removing what this machine no longer needs: dead attempts' containers and files, and unused images.

Each is judged after it has been listed. Its attempt was claimed before it was made, so nothing that has
only just started can look dead.
"""

import shutil
from collections.abc import Callable
from datetime import timedelta

from sqlalchemy import select

from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs import queue
from snoozeboard_core.jobs.attempt import SCRATCH_PREFIX
from snoozeboard_core.pipeline.code_folders import EVALUATOR
from snoozeboard_core.storage import keys
from snoozeboard_core.tables import UNFINISHED_RUNS, Material, Run, Status
from snoozeboard_sandbox.contract import Sandbox


def reap(installation: Installation, sandbox: Sandbox, *, own: Callable[[str], bool]) -> None:
    """Remove what dead attempts have left. `own` knows this process's, which clean up after themselves."""

    def alive(owner: str) -> bool:
        if own(owner):
            return True
        with installation.read() as db:
            return owner in queue.running_owners(db)

    folders = list(installation.settings.scratch.glob(f"{SCRATCH_PREFIX}*"))
    with installation.read() as db:
        running = queue.running_owners(db)
    for folder in folders:
        if not ((owner := folder.name.removeprefix(SCRATCH_PREFIX)) in running or own(owner)):
            shutil.rmtree(folder, ignore_errors=True)
    sandbox.reap(alive)


def prune(installation: Installation, sandbox: Sandbox) -> None:
    """Remove unused images. Their snapshots and layers stay in the store, and can bring them back."""
    keep_for = timedelta(days=installation.settings.keep_images_days)

    def wanted(key: str) -> bool:
        entry_id, owner = keys.read_preparation(key)
        with installation.read() as db:
            if owner in queue.running_owners(db):
                return True
            if key.startswith(EVALUATOR):
                return any(each and each.get("key") == key for each in db.scalars(select(Material.derived)))
            return any(
                run.state in UNFINISHED_RUNS
                or (
                    run.entry.status is Status.SCORED
                    and not run.fresh
                    and (run.finished_at or run.created_at) + keep_for > installation.clock()
                )
                for run in db.scalars(select(Run).where(Run.entry_id == entry_id))
                if run.prepared and run.prepared["key"] == key
            )

    sandbox.prune(wanted, older_than_seconds=keep_for.total_seconds())

"""Keeping a prepared image's snapshot and layers in the store, and bringing them back on any worker."""

import threading
from functools import partial
from weakref import WeakValueDictionary

from snoozeboard_core.jobs.assignment import Assignment
from snoozeboard_core.runs import layers
from snoozeboard_core.storage import keys
from snoozeboard_core.tables import Json, Layer
from snoozeboard_sandbox.contract import Prepared
from snoozeboard_sandbox.errors import DamagedLayer, PlatformFault

_restoring: WeakValueDictionary[str, threading.Semaphore] = WeakValueDictionary()
_restoring_lock = threading.Lock()


def store_layers(work: Assignment, prepared: Prepared) -> None:
    executor, job = work.executor, {"job_id": work.claim.job_id, "attempt": work.claim.attempt}
    if not (prepared.parts and (wanted := layers.want(work.installation, prepared.parts, **job))):
        return
    for digest, path in executor.sandbox.export(prepared, wanted, executor.scratch, stop=executor.stop):
        layer = Layer(
            digest=digest, layer_key=work.store_file(keys.new_layer(), path), size=path.stat().st_size
        )
        path.unlink()
        key = layer.layer_key
        with work.installation.write() as db:
            needed = layers.add(db, layer, damaged=wanted[digest], **job)
        if not needed:
            work.installation.store.delete(key)


def store(work: Assignment, prepared: Prepared, snapshot_key: str) -> str:
    """Store an image that this job has prepared, and return its snapshot's key."""
    store_layers(work, prepared)
    return work.store_file(snapshot_key, work.executor.snapshot(prepared.key))


def restore(work: Assignment, stored: Json | None, snapshot_key: str | None) -> Prepared:
    """Return a stored image, once this machine has it."""
    assert stored
    assert snapshot_key
    prepared, executor = Prepared.from_json(stored), work.executor
    if prepared.sandbox != executor.sandbox.name:
        raise PlatformFault(
            f"The entry was prepared in the {prepared.sandbox} sandbox, and this worker has the "
            f"{executor.sandbox.name} one. Start a worker with --sandbox {prepared.sandbox}."
        )
    with _restoring_lock:
        turn = _restoring.setdefault(prepared.key, threading.Semaphore())
    with turn:
        if executor.sandbox.has(prepared):
            return prepared
        kept = partial(layers.opened, work.installation) if prepared.layers else None
        try:
            with work.installation.store.local(snapshot_key) as snapshot:
                executor.sandbox.restore(
                    prepared, snapshot, owner=executor.owner, stop=executor.stop, layers=kept
                )
        except DamagedLayer as fault:
            key = layers.mark_damaged(work.installation, fault.digest)
            raise PlatformFault(f"The stored file {key} is damaged. Restore it from a backup.") from fault
        store_layers(work, prepared)  # mends the row of any that was once found damaged
    return prepared

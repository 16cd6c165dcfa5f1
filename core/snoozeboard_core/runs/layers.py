"""The layers of prepared images in the store, so that no later run needs a mirror.

Each is stored once. It stays while a kept snapshot or an evaluator lies on it, or a running job wants it.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import IO

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.installation import Installation
from snoozeboard_core.storage.store import Store
from snoozeboard_core.tables import Job, Json, Layer, Material, Run
from snoozeboard_sandbox.contract import Prepared


def find(db: Session, digests: Collection[str]) -> list[Layer]:
    return list(db.scalars(select(Layer).where(Layer.digest.in_(digests))))


def whole(store: Store, among: Collection[Layer]) -> dict[str, str]:
    """Return the keys, by digest, of the layers whose file is whole and not known to be damaged."""
    sizes = {each.key: each.size for each in store.list("layers")}
    return {each.digest: each.layer_key for each in among if sizes.get(each.layer_key, -1) == each.size}


def _still_running(db: Session, wanted_by: Json) -> Json:
    jobs = select(Job.id, Job.attempt).where(Job.id.in_(map(int, wanted_by)), Job.lease_until.is_not(None))
    return {str(job): attempt for job, attempt in db.execute(jobs) if wanted_by[str(job)] == attempt}


def _want(db: Session, layer: Layer, job_id: int, attempt: int) -> None:
    others = _still_running(db, layer.wanted_by)
    layer.wanted_by = {str(job_id): attempt} | others  # a later attempt at the same job keeps its place


def want(
    installation: Installation, digests: Collection[str], *, job_id: int, attempt: int
) -> dict[str, str | None]:
    """Keep clean-up away from these. Returns those to be stored, each with the key of any damaged file."""
    with installation.write() as db:
        for layer in (known := find(db, digests)):
            _want(db, layer, job_id, attempt)
    sound, keys = whole(installation.store, known), {each.digest: each.layer_key for each in known}
    return {digest: keys.get(digest) for digest in digests if digest not in sound}


def add(db: Session, new: Layer, *, damaged: str | None, job_id: int, attempt: int) -> bool:
    """Add a stored layer's row. Return False if another job was quicker, so that its file is spare."""
    if (layer := db.get(Layer, new.digest)) is None:
        layer, new.wanted_by = new, {}
    elif layer.layer_key == damaged:
        layer.layer_key, layer.size = new.layer_key, new.size
    _want(db, layer, job_id, attempt)
    db.add(layer)
    return layer.layer_key == new.layer_key


def mark_damaged(installation: Installation, digest: str) -> str:
    """Have the next entry with this layer store it again, and return its key."""
    with installation.write() as db:
        layer = db.get_one(Layer, digest)
        layer.size = None
        return layer.layer_key


@contextmanager
def opened(installation: Installation, digest: str) -> Iterator[IO[bytes]]:
    with installation.read() as db:
        key = next((each.layer_key for each in find(db, [digest])), f"layers/{digest}")
    with installation.store.local(key) as path, path.open("rb") as file:
        yield file


def unused(db: Session) -> dict[str, Json]:
    """Return each unused layer's `wanted_by`. Jobs are read first, as one names its layers when it ends."""
    every = db.execute(select(Layer.digest, Layer.wanted_by)).all()
    found = {digest: wanted_by for digest, wanted_by in every if not _still_running(db, wanted_by)}
    of_entries = select(Run.prepared).where(Run.snapshot_key.is_not(None)).execution_options(yield_per=200)
    for query in (of_entries, select(Material.derived)) if found else ():
        for stored in db.scalars(query):
            for digest in Prepared.from_json(stored).parts if stored and "layers" in stored else ():
                found.pop(digest, None)
    return found


def release(db: Session, found: Mapping[str, Json]) -> list[str]:
    """Forget the `unused` that no job has wanted since. Returns the keys, to be removed after the commit."""
    going = [layer for layer in find(db, list(found)[:5000]) if layer.wanted_by == found[layer.digest]]
    for layer in going:
        db.delete(layer)
    return [layer.layer_key for layer in going]

"""Storing a challenge's materials when it is loaded, and telling which of them have changed."""

from collections.abc import Mapping
from contextlib import suppress

from sqlalchemy import select
from sqlalchemy.orm import Session, load_only

from snoozeboard_core.challenges.surveys.base import Earlier, NewMaterial
from snoozeboard_core.installation import Installation
from snoozeboard_core.storage import challenges, keys, materials
from snoozeboard_core.tables import Challenge, Material, Record


def earlier(installation: Installation, slug: str) -> Earlier:
    with installation.read() as db:
        stamped = select(Record).where(Record.stamp != "").options(load_only(Record.stamp, Record.inputs))
        records = {record.stamp: record for record in db.scalars(stamped)}
        kept = materials.by_name(db, challenges.find(db, slug))

    def content(name: str) -> bytes | None:
        with suppress(FileNotFoundError):  # loading again is how a lost one is put back
            return materials.content(installation.store, kept, name)
        return None

    return Earlier(records, content)


def store(installation: Installation, new: Mapping[str, NewMaterial]) -> list[Material]:
    """Store the materials' files, and return their rows. Clean-up removes those of the last load."""
    rows = []
    for name, each in new.items():
        rows.append(Material(name=name, digest=each.digest, derived=None, material_key=None))
        if each.content is not None:
            rows[-1].material_key = key = keys.new_material()
            installation.store.write(key, each.content)
    return rows


def changed(db: Session, challenge: Challenge | None, new: Mapping[str, NewMaterial]) -> list[NewMaterial]:
    old = materials.by_name(db, challenge)
    return [
        each for name, each in new.items() if old and (name not in old or old[name].digest != each.digest)
    ]


def replace(db: Session, challenge: Challenge, rows: list[Material]) -> None:
    """Replace the materials' rows. What workers derived stays, with the digest that it came from."""
    names = {row.name for row in rows}
    for name, old in materials.by_name(db, challenge).items():
        if name not in names and old.derived is None:
            db.delete(old)
    for row in rows:
        row.challenge_id = challenge.id
        db.merge(row)

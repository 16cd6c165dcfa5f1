"""Finding a challenge's materials, and reading them from the store."""

from collections.abc import Mapping

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.storage.store import Store
from snoozeboard_core.tables import Challenge, Material


def by_name(db: Session, challenge: Challenge | None) -> dict[str, Material]:
    found = db.scalars(select(Material).where(Material.challenge_id == challenge.id)) if challenge else ()
    return {material.name: material for material in found}


def content(store: Store, among: Mapping[str, Material], name: str) -> bytes | None:
    key = among[name].material_key if name in among else None
    return store.read(key) if key else None

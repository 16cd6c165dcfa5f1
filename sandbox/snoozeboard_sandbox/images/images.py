"""A prepared entry's image: its environment's image, with the snapshot as one more layer."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from docker import APIClient

from snoozeboard_sandbox.images import files, layers


@dataclass(frozen=True, kw_only=True)
class Recipe:
    name: str
    base: str
    snapshot: Path
    digest: str
    labels: Mapping[str, str]
    stop: threading.Event | None


def build(api: APIClient, recipe: Recipe) -> str:
    """Returns the image's id. No container is started, so nothing of the entry's runs."""
    if not (layers.reuses_layers(api) and _load(api, recipe)):
        _commit(api, recipe)
    return str(api.inspect_image(recipe.name)["Id"])


def _load(api: APIClient, recipe: Recipe) -> bool:
    """Much faster than a commit, for which some storage drivers compare every file of the image."""
    base = api.inspect_image(recipe.base)
    settings, beneath = base["Config"] or {}, base["RootFS"]["Layers"]
    image = layers.Image(
        name=recipe.name,
        architecture=base["Architecture"],
        settings=settings | {"Labels": (settings.get("Labels") or {}) | dict(recipe.labels)},
        layers=[*beneath, recipe.digest],
    )
    content = layers.from_files({recipe.digest: recipe.snapshot})
    return layers.try_to_load(api, image, content, present=len(beneath), stop=recipe.stop) is None


def _commit(api: APIClient, recipe: Recipe) -> None:
    with files.created(api, recipe.base, recipe.labels) as base, recipe.snapshot.open("rb") as source:
        api.put_archive(base.container, "/", layers.pieces(source, recipe.stop))
        repository, tag = recipe.name.split(":")
        api.commit(base.container, repository, tag)

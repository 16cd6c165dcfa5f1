"""Removing one installation's containers, volumes and images once nothing needs them."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any

from docker.errors import APIError

from snoozeboard_sandbox.docker.engine import (
    BUILDING_LABEL,
    INSTALLATION_LABEL,
    KEY_LABEL,
    OWNER_LABEL,
    Engine,
)

# Nobody can vouch for work that was started without an owner, so it gets longer than any could take.
_UNOWNED_SECONDS = 3 * 3600


@contextlib.contextmanager
def unless_gone_or_in_use() -> Iterator[None]:
    try:
        yield
    except APIError as error:
        if error.status_code not in (404, 409):
            raise


def last_use(details: Mapping[str, Any]) -> float:
    """Return when a cached image was last used. It is tagged again on every use."""
    used = (details.get("Metadata") or {}).get("LastTagTime") or details["Created"]
    return datetime.fromisoformat(used).timestamp()


def reap(engine: Engine, keep: Callable[[str], bool]) -> int:
    def abandoned(labels: dict[str, str], created: float) -> bool:
        owner = labels.get(OWNER_LABEL)
        return not keep(owner) if owner else time.time() - created > _UNOWNED_SECONDS

    # The lists come before the first question, or work that began in between would look abandoned.
    containers: list[dict[str, Any]] = []
    volumes: list[dict[str, Any]] = []
    for label in (f"{INSTALLATION_LABEL}={engine.installation}", f"{BUILDING_LABEL}=runtime"):
        containers += engine.api.containers(all=True, filters={"label": label})
        volumes += engine.api.volumes(filters={"label": label})["Volumes"] or []
    removals = [
        partial(engine.api.remove_container, container["Id"], v=True, force=True)
        for container in containers
        if abandoned(container["Labels"], container["Created"])
    ]
    removals += [
        partial(engine.api.remove_volume, volume["Name"])
        for volume in volumes
        if abandoned(volume["Labels"], datetime.fromisoformat(volume["CreatedAt"]).timestamp())
    ]
    return _remove_each(removals)


def prune(engine: Engine, keep: Callable[[str], bool]) -> int:
    images = engine.api.images(filters={"label": [f"{INSTALLATION_LABEL}={engine.installation}", KEY_LABEL]})
    unwanted = [image for image in images if not keep(image["Labels"][KEY_LABEL])]
    return _remove_each([partial(engine.api.remove_image, image["Id"]) for image in unwanted])


def _remove_each(removals: Sequence[Callable[[], object]]) -> int:
    """Try every removal before raising a failure, and return how many succeeded."""
    removed, failure = 0, None
    for remove in removals:
        try:
            with unless_gone_or_in_use():
                remove()
                removed += 1
        except APIError as error:
            failure = error
    if failure:
        raise failure
    return removed

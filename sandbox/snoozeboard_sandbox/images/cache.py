"""What earlier builds made or downloaded. Each team has its own images and its own volume for pip.

An image is tagged again on every use, and the time of the last tagging decides when it goes.
"""

import time
from datetime import datetime
from typing import Any

from docker import APIClient
from docker.errors import ImageNotFound

from snoozeboard_sandbox.digests import json_digest
from snoozeboard_sandbox.docker.engine import CACHE_LABEL
from snoozeboard_sandbox.docker.image_store import mark_used, unpacked_size
from snoozeboard_sandbox.docker.leftovers import last_use, unless_gone_or_in_use

BENEATH_LABEL = "snoozeboard.beneath"  # how much of an image's size is that of another


def _short(value: object, length: int) -> str:
    return json_digest(value).removeprefix("sha256:")[:length]


def _prefix(installation: str) -> str:
    return f"snoozeboard-build-{_short(installation, 12)}-"


def _tagged(api: APIClient, prefix: str) -> list[tuple[float, str, dict[str, Any]]]:
    """The last use, name and details of each image, the latest first."""
    found = []
    for image in api.images(f"{prefix}*"):
        with unless_gone_or_in_use():
            details = api.inspect_image(image["Id"])
            names = [name for name in details["RepoTags"] if name.startswith(prefix)]
            found += [(last_use(details), name, details) for name in names]
    return sorted(found, key=lambda each: each[:2], reverse=True)


class Cache:
    def __init__(self, api: APIClient, installation: str, scope: str) -> None:
        self._api, self._installation = api, installation
        self._repository = _prefix(installation) + _short(scope, 24)

    def name_of(self, key: object) -> str:
        return f"{self._repository}:{_short(key, 64)}"

    def get(self, key: object) -> str | None:
        try:
            image = str(self._api.inspect_image(self.name_of(key))["Id"])
        except ImageNotFound:
            return None
        mark_used(self._api, image, self._repository, _short(key, 64))
        return image

    def put(self, key: object, image: str) -> None:
        self._api.tag(image, self._repository, _short(key, 64))

    def untag(self, name: str) -> None:
        with unless_gone_or_in_use():
            self._api.remove_image(name)

    def volume(self) -> str:
        return str(
            self._api.create_volume(self._repository, labels={CACHE_LABEL: self._installation})["Name"]
        )

    def empty(self) -> None:
        self.trim(-1)
        with unless_gone_or_in_use():
            self._api.remove_volume(self._repository)

    def trim(self, most_bytes: int) -> None:
        """Keep the most recently used images that fit, or a team's builds could fill the disk."""
        for _, name, details in _tagged(self._api, self._repository):
            beneath = int(details["Config"]["Labels"].get(BENEATH_LABEL, 0))
            with unless_gone_or_in_use():
                most_bytes -= max(unpacked_size(self._api, name) - beneath, 0)
            if most_bytes < 0:
                self.untag(name)


def prune(api: APIClient, installation: str, *, older_than_seconds: float) -> int:
    """A team's volume goes with the last of its images."""
    limit, removed, used = time.time() - older_than_seconds, 0, set()
    for used_at, name, _ in _tagged(api, _prefix(installation)):
        if used_at > limit:
            used.add(name.partition(":")[0])
            continue
        with unless_gone_or_in_use():
            api.remove_image(name)
            removed += 1
    for volume in api.volumes(filters={"label": f"{CACHE_LABEL}={installation}"})["Volumes"] or []:
        if volume["Name"] not in used and datetime.fromisoformat(volume["CreatedAt"]).timestamp() <= limit:
            with unless_gone_or_in_use():
                api.remove_volume(volume["Name"])
    return removed

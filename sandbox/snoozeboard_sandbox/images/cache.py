"""Images that earlier work made or pulled, by a key of what they were made from.

An image is tagged again on every use, and the time of the last tagging decides when it goes.
"""

import hashlib
import json
import time
from datetime import datetime
from typing import Any

from docker import APIClient

from snoozeboard_sandbox.digests import json_digest
from snoozeboard_sandbox.docker.engine import CACHE_LABEL, INSTALLATION_LABEL
from snoozeboard_sandbox.docker.image_store import mark_used, unpacked_size
from snoozeboard_sandbox.docker.leftovers import last_use, unless_gone_or_in_use
from snoozeboard_sandbox.images import layers
from snoozeboard_sandbox.images.work import ImageWork

BENEATH_LABEL = "snoozeboard.beneath"  # how much of an image's size is that of another
ENVIRONMENTS = "snoozeboard-environment"


def _prefix(installation: str) -> str:
    return f"snoozeboard-build-{json_digest(installation)[7:19]}-"


def _tagged(api: APIClient, prefix: str, **filters: str) -> list[tuple[float, str, dict[str, Any]]]:
    """Return the last use, name and details of each image whose name has this prefix, the latest first."""
    found = []
    for image in api.images(f"{prefix}*", filters=filters):
        with unless_gone_or_in_use():
            details = api.inspect_image(image["Id"])
            names = [name for name in details["RepoTags"] if name.startswith(prefix)]
            found += [(last_use(details), name, details) for name in names]
    return sorted(found, key=lambda each: each[:2], reverse=True)


class Cache:
    """Each scope of an installation, such as a team, has its own images and its own volume for pip."""

    def __init__(self, work: ImageWork, scope: str) -> None:
        self._work, self._api, self._installation = work, work.api, work.labels[INSTALLATION_LABEL]
        shared = scope == ENVIRONMENTS  # these have a documented name, and their keys hold the installation
        self._repository = scope if shared else _prefix(self._installation) + json_digest(scope)[7:31]

    def tag_of(self, key: object) -> str:
        if self._repository == ENVIRONMENTS:  # another tag would install unpinned packages anew
            return hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32]
        return json_digest(key)[7:]

    def get(self, key: object) -> str | None:
        image = self._work.image_id(f"{self._repository}:{self.tag_of(key)}")
        if image:
            mark_used(self._api, image, self._repository, self.tag_of(key))
        return image

    def put(self, key: object, image: str) -> str:
        self._api.tag(image, self._repository, self.tag_of(key))
        return image

    def load(self, key: object, image: layers.Image) -> str:
        return self.put(key, layers.load(self._work, f"{self._repository}:{self.tag_of(key)}", image))

    def volume(self) -> str:
        self._api.create_volume(self._repository, labels={CACHE_LABEL: self._installation})
        return self._repository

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
                    self._api.remove_image(name)


def prune(api: APIClient, installation: str, *, older_than_seconds: float) -> int:
    """Remove and count the images that were not used lately. A team's volume goes with its last image."""
    limit, removed, used = time.time() - older_than_seconds, 0, set()
    environments = _tagged(api, ENVIRONMENTS, label=f"{INSTALLATION_LABEL}={installation}")
    for used_at, name, _ in _tagged(api, _prefix(installation)) + environments:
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

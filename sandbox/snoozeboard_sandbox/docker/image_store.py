"""Where the classic image store and containerd's, the default from Docker 29, differ."""

import uuid
from collections.abc import Mapping
from typing import Any

from docker import APIClient

from snoozeboard_sandbox.docker.leftovers import unless_gone_or_in_use


def is_containerd(info: Mapping[str, Any]) -> bool:
    return "io.containerd.snapshotter" in str(info.get("DriverStatus"))


def unpacked_size(api: APIClient, image: str) -> int:
    """Return the size of an image's files. In containerd's store, `Size` counts the compressed layers."""
    if is_containerd(api.info()):
        return sum(int(step["Size"]) for step in api.history(image) or ())
    return int(api.inspect_image(image)["Size"])


def mark_used(api: APIClient, image: str, repository: str, tag: str) -> None:
    """Give the image that tag from scratch, so that its `last_use` is now."""
    if is_containerd(api.info()):  # which ignores a tag that the image has already
        api.tag(image, repository, spare := uuid.uuid4().hex)
        with unless_gone_or_in_use():
            api.remove_image(f"{repository}:{tag}")
        api.tag(image, repository, tag)
        with unless_gone_or_in_use():
            api.remove_image(f"{repository}:{spare}")
    else:
        api.tag(image, repository, tag)

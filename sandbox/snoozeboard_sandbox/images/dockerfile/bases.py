"""The images that a Dockerfile may name, and where each comes from."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from snoozeboard_sandbox.digests import digest_of
from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL
from snoozeboard_sandbox.docker.leftovers import unless_gone_or_in_use
from snoozeboard_sandbox.errors import BuildFault, PlatformFault
from snoozeboard_sandbox.images import layers, trees
from snoozeboard_sandbox.images.cache import Cache
from snoozeboard_sandbox.images.dockerfile.context import Build
from snoozeboard_sandbox.images.references import REFERENCE, mapped, matched, names_owner, names_repository
from snoozeboard_sandbox.images.registries import NotPulled, pull

RUNTIME = "snoozeboard-runtime"


def refusal(reference: str, allowed: Sequence[str]) -> str | None:
    if len(reference) > 400 or not REFERENCE.fullmatch(reference) or reference.startswith("sha256:"):
        return f"{reference[:100]!a} is not a valid image name. Use a name such as python:3.12."
    if reference in (RUNTIME, "scratch") or _matching(allowed, reference):
        return None
    return (
        f"this challenge does not allow the image {reference}. Use one of: {', '.join([*allowed, RUNTIME])}."
    )


def get(build: Build, reference: str) -> str:
    """Return the id of a base image. Raises `BuildFault`, with words that follow a line's number."""
    work, host = build.work, build.engine.host
    if cause := refusal(reference, build.builds.bases):
        raise BuildFault(cause)
    if reference == RUNTIME:
        return build.runtime
    source = mapped(reference, build.policy.images)
    # With a tag, the engine cannot take a name for the start of an image's id.
    name = source or reference + ("" if ":" in reference.rpartition("/")[2] else ":latest")
    image = work.image_id(name) or _pull(build, name, reference, source)
    details = work.api.inspect_image(image)
    if INSTALLATION_LABEL in (details["Config"].get("Labels") or {}):  # made for some entry
        raise BuildFault(f"there is no image {reference}. Check its name and tag.")
    # The engine pulls an image that has only one architecture, whichever that is.
    if host.is_foreign(architecture := details["Architecture"]):
        mismatch = f"{reference} is for {architecture}, and the sandbox runs {host.architecture}."
        if host.refuses(architecture) and not source:
            raise BuildFault(f"the image {mismatch} Choose another base.")
        host.check(architecture, f"The image {name}")
        work.log(f"Note: {mismatch} It works only if the engine emulates {architecture}.")
    return image


def empty(build: Build) -> str:
    """Return the id of the image that stands for `scratch`."""
    layer, settings = b"".join(trees.as_tar({"/etc": trees.FOLDER})), {"Labels": dict(build.work.labels)}
    image = layers.Image(
        build.engine.host.architecture, settings, [digest_of(layer)], layers.from_bytes(layer)
    )
    return build.cache.get("scratch") or build.cache.load("scratch", image)


def without_volumes(build: Build, image: str) -> str:
    """Return the image with no volume, since a commit would leave out whatever is copied into one."""
    cache, key = Cache(build.work, "bases"), ["without volumes", image]
    details = build.work.api.inspect_image(image)
    if not details["Config"].get("Volumes"):
        return image
    if found := cache.get(key):
        return found
    settings, digests = details["Config"] | {"Volumes": None}, details["RootFS"]["Layers"]
    with tempfile.TemporaryDirectory(dir=build.scratch) as folder:
        saved = layers.saved(build.work, image, digests, Path(folder))
        paths = {digest: path.rename(path.with_name(digest[7:])) for digest, path in saved}
        return cache.load(
            key, layers.Image(details["Architecture"], settings, digests, layers.from_files(paths))
        )


def _matching(patterns: Iterable[str], reference: str) -> list[str]:
    return [each for each in patterns if matched(each, reference) is not None]


def _pull(build: Build, name: str, reference: str, source: str | None) -> str:
    """Pull an image and keep it under the cache's name alone, so that it goes when it is long unused."""
    work, sources, cache = build.work, build.policy.images, Cache(build.work, "bases")
    listed = _matching(build.builds.bases, reference)
    naming = _matching(sources.values(), name) if source else listed
    # The operator's login is for what the operator or the challenge names, not for all that `*` allows.
    logged_in = any(map(names_owner, naming)) and any(
        map(names_owner, listed + _matching(sources, reference))
    )
    key = name if logged_in else ["without a login", name]
    if found := cache.get(key):
        return found
    work.log(f"Pulling {reference}")
    with work.alone("pull"):
        if found := cache.get(key):
            return found
        try:
            return cache.put(key, pull(work, name, logged_in=logged_in))
        except NotPulled as fault:
            remedy = "Check its name and tag."
            if fault.absent and source not in sources.values():
                raise BuildFault(f"there is no image {reference} for this platform. {remedy}") from None
            chosen = not any(map(names_repository, listed))  # by the entrant, who may have misspelt it
            if fault.denied and chosen and (fault.perhaps_absent or not logged_in):
                raise BuildFault(f"there is no image {reference}, or it is private. {remedy}") from None
            raise PlatformFault(
                f"{fault} SNOOZEBOARD_BASE_IMAGES can name a mirror or a local image."
            ) from fault
        finally:  # also of a pull that was cancelled as it ended
            with unless_gone_or_in_use():
                work.api.remove_image(name)

"""Adding an entry's declared packages to an image.

apt and pip each work in two containers. The first has the network and the mirror's credentials, only
downloads into a volume, and is thrown away. The second has neither, installs from that volume, and
becomes the image. Neither sees a file of the entry: only the checked names and versions go in.

Each result is tagged with a digest of what was asked, and tagged again on every use. The time of the
last tagging is what `prune_environments` goes by.
"""

import hashlib
import json
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from docker import DockerClient

from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL, OWNER_LABEL, engine_faults
from snoozeboard_sandbox.docker.image_store import mark_used
from snoozeboard_sandbox.docker.leftovers import last_use, unless_gone_or_in_use
from snoozeboard_sandbox.errors import EntryFault, NotReproduced
from snoozeboard_sandbox.images.mirrors import Access, Mirrors, resolve
from snoozeboard_sandbox.images.packages.apt import install_debian_packages
from snoozeboard_sandbox.images.packages.declared import Declared, read_declared
from snoozeboard_sandbox.images.packages.inventory import (
    differences,
    has_debian_packages,
    has_wheels,
    held_as_wheels,
    installed,
)
from snoozeboard_sandbox.images.packages.names import SUCCESSORS
from snoozeboard_sandbox.images.packages.nearest import install_nearest
from snoozeboard_sandbox.images.packages.pip import install_wheels
from snoozeboard_sandbox.images.packages.steps import InstallLimits, Job

__all__ = [
    "Declared",
    "Environment",
    "InstallLimits",
    "Mirrors",
    "ensure_environment",
    "prune_environments",
    "read_declared",
]

REPOSITORY = "snoozeboard-environment"
_PINNED = (("apt", "apt:", "="), ("pinned pip", "pip:", "=="))


@dataclass(frozen=True)
class Environment:
    """An image, and the version of every `apt:NAME` and `pip:NAME` in it."""

    image: str
    packages: dict[str, str]


def ensure_environment(
    client: DockerClient,
    *,
    base: str,
    declared: Declared,
    installation: str,
    mirrors: Mirrors,
    pins: Mapping[str, str] | None = None,
    exact: bool = True,
    on_log: Callable[[str], None] = lambda _: None,
    stop: threading.Event | None = None,
    owner: str | None = None,
    limits: InstallLimits = InstallLimits(),  # noqa: B008 (frozen)
) -> Environment:
    """Return `base` with the declared packages, from the cache if they were installed before.

    `pins` is the `packages` of an earlier result: every one of those versions is then in the image, or
    this raises `PlatformFault`. Unless they must be `exact`, the nearest that can be had will do.
    A declared package or version that does not exist raises `EntryFault`.
    """
    labels = {INSTALLATION_LABEL: installation} | ({OWNER_LABEL: owner} if owner else {})
    job = Job(client, labels, on_log, limits, stop)
    with engine_faults("install packages"):
        job.check()
        base_id = str(client.api.inspect_image(base)["Id"])
        layers = _Layers(job, mirrors, installation)
        try:
            image = layers.pinned(base_id, declared, pins) if pins else layers.newest(base_id, declared)
        except NotReproduced:
            if exact or not pins:
                raise
            image = layers.nearest(base_id, declared, pins)
        assert image is not None
        return Environment(base if image == base_id else image, installed(job, image))


@dataclass
class _Layers:
    job: Job
    mirrors: Mirrors
    installation: str

    def newest(self, image: str, declared: Declared, *, build: bool = True) -> str | None:
        """None only if it would have to be built and `build` is off."""
        result = self._with_debian_packages(image, declared, build=build)
        if result and not has_wheels(installed(self.job, result), declared):
            result = self._layer(result, "pip", declared.pip, build=build)
        return result

    def _with_debian_packages(self, image: str, declared: Declared, *, build: bool) -> str | None:
        present = installed(self.job, image)
        held = held_as_wheels(present, declared)
        if held and build:
            self.job.log(
                f"Note: skipping {', '.join(held)}. The image already has {', '.join(held.values())}."
            )
        wanted = tuple(pin for pin in declared.apt if pin not in held)
        if has_debian_packages(present, Declared(apt=wanted)):
            return image
        result = self._layer(image, "apt", wanted, build=build)
        for name in wanted:
            if result and name in SUCCESSORS and f"apt:{name}" not in installed(self.job, result):
                self.job.log(f"Note: Debian no longer has {name}, so {SUCCESSORS[name]} takes its place.")
        return result

    def pinned(self, base: str, declared: Declared, pins: Mapping[str, str]) -> str:
        image = self.newest(base, declared, build=False)
        if image and not differences(installed(self.job, image), pins):
            return image
        image = base
        for kind, prefix, equals in _PINNED:
            if unmet := differences(installed(self.job, image), pins, prefix):
                wanted = [f"{key.removeprefix(prefix)}{equals}{version}" for key, version in unmet.items()]
                try:
                    image = self._layer(image, kind, wanted) or image
                except EntryFault as fault:
                    raise _not_reproduced(str(fault)) from fault
        if unmet := differences(installed(self.job, image), pins):
            names = ", ".join(f"{key} {version}" for key, version in unmet.items())
            raise _not_reproduced(f"Still missing: {names}.")
        return image

    def nearest(self, image: str, declared: Declared, pins: Mapping[str, str]) -> str:
        """Of Debian's packages only the declared ones, since what those need depends on the architecture."""
        self.job.log("Note: not all of the recorded versions can be installed here. Installing the nearest.")
        present = installed(self.job, image)
        names = [
            pin.partition("=")[0] for pin in declared.apt if pin not in held_as_wheels(present, declared)
        ]
        for kind, prefix, equals in _PINNED:
            unmet = differences(installed(self.job, image), pins, prefix)
            wanted: dict[str, str | None] = {key.removeprefix(prefix): pin for key, pin in unmet.items()}
            if kind == "apt":
                wanted = {
                    name: wanted.get(name) for name in names if name in wanted or f"apt:{name}" not in present
                }
            install = partial(self._near_layer, image, kind)
            image = install_nearest(install, wanted, equals=equals, log=self.job.log) or image
        return image

    def _near_layer(self, base: str, kind: str, wanted: Sequence[str]) -> str | None:
        """Another version of a wheel may need packages that the recorded one did not."""
        pinned = kind == "apt" or all("==" in each for each in wanted)
        return self._layer(base, kind if pinned else "pip", wanted)

    def _layer(self, base: str, kind: str, wanted: Sequence[str], *, build: bool = True) -> str | None:
        access = resolve(self.mirrors)
        question = [self.installation, base, kind, sorted(wanted), access.origin(kind)]
        tag = hashlib.sha256(json.dumps(question).encode()).hexdigest()[:32]
        # A fixed number of lock files, however many lists are ever installed.
        with self.job.alone(f"environment-{tag[:2]}"):
            image = self.job.image_id(f"{REPOSITORY}:{tag}")
            if image:
                self.job.log(f"Already installed: {' '.join(wanted)}")
            elif build:
                image = self._install(base, kind, wanted, access)
            if image:
                mark_used(self.job.client.api, image, REPOSITORY, tag)
            return image

    def _install(self, base: str, kind: str, wanted: Sequence[str], access: Access) -> str:
        if kind == "apt":
            return install_debian_packages(self.job, base, wanted, access)
        return install_wheels(self.job, base, wanted, access, complete=kind == "pinned pip")


def _not_reproduced(cause: str) -> NotReproduced:
    return NotReproduced(
        "The recorded versions can no longer be installed. Give every worker the same SNOOZEBOARD_IMAGE, "
        f"and a mirror that keeps old versions. The installer reported:\n{cause}"
    )


def prune_environments(client: DockerClient, installation: str, *, older_than_seconds: float) -> int:
    """Drop this installation's cached environments that were not asked for lately; return how many.

    The layers of one that a prepared entry builds on stay until that entry's image goes.
    """
    removed = 0
    with engine_faults("remove cached packages"):
        label = f"{INSTALLATION_LABEL}={installation}"
        for image in client.api.images(REPOSITORY, filters={"label": label}):
            with unless_gone_or_in_use():
                details = client.api.inspect_image(image["Id"])
                if time.time() - last_use(details) < older_than_seconds:
                    continue
                for tag in details["RepoTags"]:
                    if tag.startswith(f"{REPOSITORY}:"):
                        client.api.remove_image(tag)
                        removed += 1
    return removed

"""Adding an entry's declared packages to an image.

apt and pip each work in two containers. The first has the network and the mirror's credentials, only
downloads into a volume, and is thrown away. The second has neither, installs from that volume, and
becomes the image. Neither sees a file of the entry: only the checked names and versions go in.
"""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL, engine_faults
from snoozeboard_sandbox.errors import EntryFault, NotOffered, NotReproduced
from snoozeboard_sandbox.images.cache import ENVIRONMENTS, Cache
from snoozeboard_sandbox.images.packages import apt, inventory, pip
from snoozeboard_sandbox.images.packages.declared import Declared
from snoozeboard_sandbox.images.packages.inventory import differences, installed
from snoozeboard_sandbox.images.packages.names import SUCCESSORS
from snoozeboard_sandbox.images.work import ImageWork

INSTALL_SECONDS = 3600


@dataclass(frozen=True)
class Environment:
    """An entry's snapshot lies on this image, which has these versions of `apt:NAME` and `pip:NAME`."""

    image: str
    packages: dict[str, str]


class _NotCached(Exception):
    """The packages would have to be installed."""


def ensure_environment(
    work: ImageWork,
    base: str,
    declared: Declared,
    pins: Mapping[str, str] | None = None,
    *,
    exact: bool = True,
) -> Environment:
    """Return `base` with the declared packages, from the cache if they were installed before.

    `pins` is the `packages` of an earlier result: every one of those versions is then in the image, or
    this raises `PlatformFault`. Unless they must be `exact`, the nearest that can be had will do.
    A declared package or version that does not exist raises `EntryFault`.
    """
    work = replace(work, seconds=INSTALL_SECONDS)
    with engine_faults("install packages"):
        work.check()
        base_id = str(work.api.inspect_image(base)["Id"])
        try:
            image = _pinned(work, base_id, declared, pins) if pins else _newest(work, base_id, declared)
        except NotReproduced:
            if exact or not pins:
                raise
            image = _nearest(work, base_id, declared, pins)
        return Environment(base if image == base_id else image, installed(work, image))


def _add(work: ImageWork, base: str, kind: str, wanted: Sequence[str], *, install: bool = True) -> str:
    """Return `base` with one installer's packages. Without `install`, they must be in the cache."""
    cache = Cache(work, ENVIRONMENTS)
    key = [work.labels[INSTALLATION_LABEL], base, kind, sorted(wanted), work.access.origin(kind)]
    # A fixed number of lock files, however many lists are ever installed.
    with work.alone(f"environment-{cache.tag_of(key)[:2]}"):
        if image := cache.get(key):
            work.log(f"Already installed: {' '.join(wanted)}")
            return image
        if not install:
            raise _NotCached
        if kind == "apt":
            return cache.put(key, apt.install(work, base, wanted))
        return cache.put(key, pip.install(work, base, wanted, complete=kind == "pinned pip"))


def _newest(work: ImageWork, image: str, declared: Declared, *, install: bool = True) -> str:
    present = installed(work, image)
    held = inventory.held_as_wheels(present, declared.apt)
    if held and install:
        work.log(f"Note: skipping {', '.join(held)}. The image already has {', '.join(held.values())}.")
    wanted = [pin for pin in declared.apt if pin not in held]
    if not inventory.has_debian_packages(present, wanted):
        image = _add(work, image, "apt", wanted, install=install)
        for name in wanted:
            if name in SUCCESSORS and f"apt:{name}" not in installed(work, image):
                work.log(f"Note: Debian no longer has {name}, so {SUCCESSORS[name]} takes its place.")
    if not inventory.has_wheels(installed(work, image), declared.pip):
        image = _add(work, image, "pip", declared.pip, install=install)
    return image


def _unmet(work: ImageWork, image: str, pins: Mapping[str, str], installer: str) -> dict[str, str]:
    """Return one installer's pins that the image does not meet, by the packages' own names."""
    unmet = differences(installed(work, image), pins, f"{installer}:")
    return {key.partition(":")[2]: version for key, version in unmet.items()}


def _add_versions(work: ImageWork, image: str, installer: str, versions: Mapping[str, str]) -> str:
    """Return the image with these packages. An empty version stands for any."""
    equals = "=" if installer == "apt" else "=="
    wanted = [f"{name}{equals}{version}" if version else name for name, version in versions.items()]
    # Another version of a wheel may need packages that the recorded one did not.
    kind = "pinned pip" if installer == "pip" and all(versions.values()) else installer
    return _add(work, image, kind, wanted) if wanted else image


def _pinned(work: ImageWork, image: str, declared: Declared, pins: Mapping[str, str]) -> str:
    with contextlib.suppress(_NotCached):
        cached = _newest(work, image, declared, install=False)
        if not differences(installed(work, cached), pins):
            return cached
    try:
        for installer in ("apt", "pip"):
            image = _add_versions(work, image, installer, _unmet(work, image, pins, installer))
        if unmet := differences(installed(work, image), pins):
            raise EntryFault(f"Still missing: {', '.join(map(' '.join, unmet.items()))}.")
    except EntryFault as fault:
        raise NotReproduced(
            "The recorded versions can no longer be installed. Give every worker the same SNOOZEBOARD_IMAGE, "
            f"and a mirror that keeps old versions. The installer reported:\n{fault}"
        ) from fault
    return image


def _nearest(work: ImageWork, image: str, declared: Declared, pins: Mapping[str, str]) -> str:
    """Come as close to the pins as this architecture and today's mirrors allow."""
    work.log("Note: not all of the recorded versions can be installed here. Installing the nearest.")
    present, unmet = installed(work, image), _unmet(work, image, pins, "apt")
    held = inventory.held_as_wheels(present, declared.apt)
    # Of Debian's packages only the declared ones, since what those need depends on the architecture.
    names = [pin.partition("=")[0] for pin in declared.apt if pin not in held]
    wanted = {name: unmet.get(name, "") for name in names if name in unmet or f"apt:{name}" not in present}
    image = _add_nearest(work, image, "apt", wanted)
    return _add_nearest(work, image, "pip", _unmet(work, image, pins, "pip"))


def _add_nearest(work: ImageWork, image: str, installer: str, wanted: dict[str, str]) -> str:
    """Install what can be had. A package that fails is tried without its version, and then left out."""
    while True:
        try:
            return _add_versions(work, image, installer, wanted)
        except EntryFault as fault:
            named = fault.names if isinstance(fault, NotOffered) else []
            # A conflict names no one package, so all versions give way.
            blamed = [name for name in named if name in wanted] or [name for name in wanted if wanted[name]]
            if not blamed:
                raise
        for name in blamed:
            if wanted[name]:
                work.log(
                    f"Note: {name} {wanted[name]} cannot be installed here, so another version is tried."
                )
                wanted[name] = ""
            else:
                work.log(f"Note: {name} cannot be installed here, so it is left out.")
                del wanted[name]

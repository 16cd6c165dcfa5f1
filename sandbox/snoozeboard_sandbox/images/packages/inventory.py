"""What is installed in an image, and what is still missing from it."""

import re
from collections.abc import Mapping, Sequence

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import InvalidVersion, Version

from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images import scripts
from snoozeboard_sandbox.images.packages.names import wheel_of
from snoozeboard_sandbox.images.work import ImageWork

# With -S no `.pth` file runs. A wheel can still put its own `python3` on the path, so this is not run as
# root. Python 3.14 is the first to find a virtual environment under -S, hence the search for pyvenv.cfg.
_LIST = """
trap 'echo end of list' EXIT
if [ -x /usr/bin/dpkg-query ]; then
    /usr/bin/dpkg-query --show --showformat '${db:Status-Status} apt:${Package} ${Version}\\n'
fi
command -v python3 > /dev/null || exit 0
python3 -I -S -c '
import importlib.metadata, os, site, sys
prefix = os.path.dirname(os.path.dirname(sys.executable))
folders = site.getsitepackages([prefix] if os.path.exists(prefix + "/pyvenv.cfg") else None)
for package in importlib.metadata.distributions(path=folders):
    try:
        metadata = package.metadata
        print("installed pip:%s %s" % (metadata["Name"].strip(), metadata["Version"].strip()))
    except Exception:
        pass
'
"""
# Versions come back as pins, which reach command lines.
_PIN = re.compile(r"(apt|pip):([A-Za-z0-9][A-Za-z0-9+._-]*) ([0-9][A-Za-z0-9.+:~!_-]*)")

_known: dict[str, dict[str, str]] = {}


def installed(work: ImageWork, image_id: str) -> dict[str, str]:
    """Return the version of each `apt:NAME` and `pip:NAME`. Of two Python packages, `import` decides."""
    packages = _known.get(image_id)
    if packages is None:
        with scripts.run(work, image_id, _LIST, root=False, quiet=True) as ended:
            if ended.status or not ended.find("^end of list$"):
                raise PlatformFault(f"Could not list the packages of image {image_id}:\n{ended.summary()}")
        packages = {}
        for match in ended.find(f"^installed {_PIN.pattern}$"):
            kind, name, version = match.groups()
            packages.setdefault(f"{kind}:{canonicalize_name(name) if kind == 'pip' else name}", version)
        if len(_known) >= 64:
            _known.clear()
        _known[image_id] = packages
    return dict(sorted(packages.items()))


def has_debian_packages(packages: Mapping[str, str], wanted: Sequence[str]) -> bool:
    pins = (pin.partition("=") for pin in wanted)
    return all(
        f"apt:{name}" in packages and version in ("", packages[f"apt:{name}"]) for name, _, version in pins
    )


def held_as_wheels(packages: Mapping[str, str], wanted: Sequence[str]) -> dict[str, str]:
    """Return the wanted `python3-*` packages that a wheel would hide anyway, each with that wheel.

    One with a version is not among them, as that version was asked for.
    """
    projects = {name: wheel_of(name) for name in wanted if f"apt:{name}" not in packages}
    return {
        name: f"{project} {version}"
        for name, project in projects.items()
        if project and (version := packages.get(f"pip:{project}"))
    }


def has_wheels(packages: Mapping[str, str], wanted: Sequence[str]) -> bool:
    """Return whether every requirement is met already. Extras and markers are left for pip to judge."""
    for requirement in map(Requirement, wanted):
        try:
            version = Version(packages.get(f"pip:{requirement.name}", ""))
        except InvalidVersion:
            return False
        if requirement.extras or not requirement.specifier.contains(version, prereleases=True):
            return False
    return True


def differences(packages: Mapping[str, str], pins: Mapping[str, str], kind: str = "") -> dict[str, str]:
    """Return the pins of one kind, or of both, that `packages` does not meet."""
    unmet = {key: pin for key, pin in pins.items() if key.startswith(kind) and packages.get(key) != pin}
    for key, version in unmet.items():
        if not _PIN.fullmatch(f"{key} {version}"):
            raise PlatformFault(f"The recorded package {key!r} {version!r} is not a name and a version.")
    return unmet

"""Unpack an untrusted entry, prepare it and run it under limits. Knows nothing of scores."""

from snoozeboard_sandbox import old_names

_MOVED = {
    "archive_layout": "archive.layout",
    "archive_limits": "archive.limits",
    "archive_manifest": "archive.manifest",
    "archive_pack": "archive.packing",
    "archive_reader": "archive.reader",
    "archive_scripts": "archive.scripts",
    "docker_counter": "docker.counter",
    "docker_enclosure": "docker.enclosure",
    "docker_engine": "docker.engine",
    "docker_images": "build.images",
    "docker_leftovers": "docker.leftovers",
    "packages": "packages packages.packages",
    "packages_apt": "packages.apt",
    "packages_declared": "packages.declared",
    "packages_guard": "packages.guard",
    "packages_inventory": "packages.inventory",
    "packages_mirrors": "packages.mirrors",
    "packages_pip": "packages.pip",
    "packages_steps": "packages.steps",
    "runtime_base": "runtime.base",
    "trials": "host_checks",
}
old_names.keep(__name__, _MOVED)

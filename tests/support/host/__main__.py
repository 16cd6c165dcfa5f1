"""`make test-host`: tests on an emulated machine with cgroup v2, AppArmor and the containerd image store.

Any arguments are pytest's, and take the place of the usual tests.
"""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

from snoozeboard_core.operations.sandboxes import mirrors_of
from snoozeboard_core.settings import load_settings
from snoozeboard_sandbox import lock_files
from snoozeboard_sandbox.docker.engine import connect
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images.mirrors import resolve
from snoozeboard_sandbox.images.runtime.base import KEYRING
from tests.support.host import debian, disk, machine

TESTS = Path(__file__).with_name("tests.txt")
_PROGRAMS = {
    "qemu-system-x86_64": "qemu-system-x86",
    "mmdebstrap": "mmdebstrap",
    "mke2fs": "e2fsprogs",
    "unshare": "util-linux",
    "git": "git",
}


def lacking(mirrors):
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        yield "Linux on x86-64"
    if os.geteuid():
        yield "root, to install the guest's system in a chroot"
    for program, package in _PROGRAMS.items():
        if not shutil.which(program):
            yield f"the package {package}"
    if not KEYRING.exists():
        yield "the package debian-archive-keyring"
    if not debian.mirror_of(resolve(mirrors)):
        yield f"a Debian mirror with {debian.RELEASE} and {debian.NEXT_RELEASE}, in SNOOZEBOARD_APT_MIRROR"


def main(arguments):
    mirrors = mirrors_of(load_settings())
    if needs := list(lacking(mirrors)):
        return "\n- ".join(["The test host needs:", *needs])
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "snoozeboard", "test-host")
    cache.mkdir(mode=0o700, parents=True, exist_ok=True)
    usual = [line for line in TESTS.read_text().splitlines() if line and not line.startswith("#")]
    with lock_files.tried(cache / "lock") as held:
        if not held:
            return f"Another test host is using {cache}."
        root, image = disk.ensure(cache, connect(timeout=600), mirrors)
        print("Booting the guest", flush=True)
        status = machine.run(root, image, arguments or usual, console=cache / "console.log")
    return f"The guest ended without a result. See {cache}/console.log." if status is None else status


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except PlatformFault as fault:
        sys.exit(str(fault))
    except subprocess.TimeoutExpired as error:
        sys.exit(f"The guest was stopped after {error.timeout / 3600:g} hours.")
    except subprocess.CalledProcessError:  # its own text has the arguments, and so any mirror's token
        sys.exit("A step of the test host failed. Its output is above.")

"""The guest's root folder: Debian 13, with a newer Docker than that release has."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

from snoozeboard_sandbox.images.runtime.base import KEYRING

RELEASE, NEXT_RELEASE = "trixie", "forky"
_SYSTEM = "linux-image-cloud-amd64 systemd-sysv udev dbus kmod apparmor iptables procps ca-certificates"
_FOR_TESTS = "python3-venv git busybox-static"
_DOCKER = "docker.io docker-cli docker-compose containerd runc tini-static"
PACKAGES = [*_SYSTEM.split(), *_FOR_TESTS.split(), *(f"{name}/{NEXT_RELEASE}" for name in _DOCKER.split())]


def mirror_of(access):
    found = re.search(r"https?://\S+", access.apt_sources)
    return found and found[0]


def bootstrap(root, access):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "auth.conf").write_text(access.apt_logins)
        Path(folder, "certificates.pem").write_bytes(access.certificates)
        Path(folder, "apt.conf").write_text(
            f'APT::Default-Release "{RELEASE}"; APT::Sandbox::User "root"; Acquire::Retries "3";\n'
            f'Dir::Etc::netrc "{folder}/auth.conf"; Acquire::https::CaInfo "{folder}/certificates.pem";\n'
            f"{access.apt_settings}"
        )
        command = [
            "mmdebstrap",
            "--mode=root",
            "--variant=apt",
            f"--keyring={KEYRING}",
            f"--aptopt={folder}/apt.conf",
            "--dpkgopt=force-unsafe-io",
            "--dpkgopt=path-exclude=/usr/share/doc/*",
            f"--include={','.join(PACKAGES)}",
            # These may hold a proxy's password or a mirror's token.
            '--customize-hook=rm "$1"/etc/apt/apt.conf.d/99mmdebstrap "$1"/etc/apt/sources.list',
            RELEASE,
            root,
            *(f"deb {mirror_of(access)} {release} main" for release in (RELEASE, NEXT_RELEASE)),
        ]
        # In a namespace of its own, an interrupted run leaves nothing mounted in the folder.
        subprocess.run(["unshare", "--mount", *command], env=os.environ | access.variables, check=True)

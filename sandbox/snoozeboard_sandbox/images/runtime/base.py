"""Making a minimal Debian image from a package mirror, for hosts that reach no registry.

The host's apt downloads the essential packages into a private folder, checking Debian's signatures.
Their files become an image without ever being unpacked on the host, so no root is needed. A container
of that image then installs the same packages properly.
"""

import contextlib
import io
import json
import os
import re
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from snoozeboard_sandbox.docker.engine import ENGINE_ERRORS
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images import scripts
from snoozeboard_sandbox.images.mirrors import RELEASE
from snoozeboard_sandbox.images.work import ImageWork

KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")

_FILES = {
    "etc/dpkg/dpkg.cfg.d/snoozeboard": (
        "force-unsafe-io\n"
        "path-exclude /usr/share/doc/*\npath-include /usr/share/doc/*/copyright\n"
        "path-exclude /usr/share/info/*\npath-exclude /usr/share/locale/*/*\n"
        "path-exclude /usr/share/man/*/*\n"
    ),
    "var/lib/dpkg/status": "",
}
_APT_FOLDERS = ("etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists", "var/cache/apt/archives")
_USUAL_SOURCE = re.compile(r"deb (\[[^]]*\] )?https?://[^/@?\s]+(/debian(-security)?)?/? ")
_LEFT_OUT = tuple(f"./usr/share/{name}/" for name in ("doc", "info", "locale", "man"))
_CONFIGURE = """
export DEBIAN_FRONTEND=noninteractive
ln -s mawk /usr/bin/awk
dpkg --install --force-depends /debs/base-passwd_*.deb
dpkg --install --force-depends /debs/base-files_*.deb /debs/dpkg_*.deb /debs/libc6_*.deb
rm /usr/bin/awk
dpkg --install --force-depends /debs/mawk_*.deb /debs/perl-base_*.deb /debs/debconf_*.deb
dpkg --unpack --force-depends --skip-same-version /debs/*.deb
dpkg --configure --pending
printf '#!/bin/sh\\nexit 101\\n' > /usr/sbin/policy-rc.d
chmod +x /usr/sbin/policy-rc.d
rm -r /debs
"""


def bootstrap(work: ImageWork, release: str) -> str:
    """Return the id of a new image of Debian `release`."""
    access = work.access
    if not (shutil.which("apt-get") and shutil.which("dpkg-deb") and access.apt_sources and KEYRING.exists()):
        raise PlatformFault(
            "No registry is reachable, and a Debian base image cannot be built here: that needs apt, the "
            "package debian-archive-keyring and a Debian mirror (the host's own, or "
            "SNOOZEBOARD_APT_MIRROR). Or run `snoozeboard image build` elsewhere and transfer the image "
            "with `docker save`."
        )
    sources = access.apt_sources.replace(RELEASE, release)
    with tempfile.TemporaryDirectory(prefix="snoozeboard-base-") as name:
        folder = Path(name)
        debs = _download(work, sources, folder)
        _write_root(debs, folder / "root.tar", public_sources(sources))
        files = {f"/debs/{deb.name}": deb.read_bytes() for deb in debs}
        unconfigured = _import(work, folder / "root.tar")
    try:
        work.log("Configuring the base")
        with scripts.run(work, unconfigured, _CONFIGURE, files, quiet=True) as ended:
            ended.check("The Debian base could not be configured")
            return ended.commit()
    except BaseException:
        remove_steps(work, unconfigured, "")
        raise


def remove_steps(work: ImageWork, image: str, base: str) -> None:
    """Remove a half-made image and its steps since `base`, without hiding the error that spoilt it."""
    with contextlib.suppress(*ENGINE_ERRORS):
        while image and image != base:
            parent = work.api.inspect_image(image).get("Parent", "")
            work.api.remove_image(image, noprune=True)
            image = parent


def public_sources(sources: str) -> str:
    """Return the lines that entries may read. Any path but Debian's usual ones may hold a token."""
    return "".join(line for line in sources.splitlines(keepends=True) if _USUAL_SOURCE.match(line))


def _download(work: ImageWork, sources: str, folder: Path) -> list[Path]:
    access = work.access
    architecture = work.api.version()["Arch"]  # the engine's, which may be another machine's
    architecture = {"386": "i386", "arm": "armhf", "ppc64le": "ppc64el"}.get(architecture, architecture)
    for name in _APT_FOLDERS:
        (folder / name / "partial").mkdir(parents=True)
    (folder / "status").touch()
    (folder / "etc/apt/sources.list").write_text(sources)
    (folder / "etc/apt/auth.conf").write_text(access.apt_logins)
    (folder / "certificates.pem").write_bytes(access.certificates)
    # With `Dir` moved, apt reads none of the host's configuration and runs none of its hooks.
    (folder / "apt.conf").write_text(
        f'Dir "{folder}"; Dir::State::status "{folder}/status"; Dir::Etc::trusted "{KEYRING}";\n'
        f'APT::Architecture "{architecture}"; APT::Architectures "{architecture}";\n'
        f'APT::Sandbox::User ""; APT::Install-Recommends "false"; APT::Update::Error-Mode "any";\n'
        f'Acquire::Languages "none"; Acquire::Retries "3";\n'
        f'Acquire::https::CaInfo "{folder}/certificates.pem";\n'
        f"{access.apt_settings}"
    )
    variables = {**os.environ, **access.variables, "APT_CONFIG": str(folder / "apt.conf"), "LC_ALL": "C"}
    work.log("Downloading Debian's essential packages")
    for arguments in (["update"], ["install", "--download-only", "--yes", "?essential", "apt", "mawk"]):
        try:
            done = subprocess.run(
                ["apt-get", "-qq", *arguments],
                env=variables,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=work.seconds_left(),
            )
        except subprocess.TimeoutExpired:
            raise PlatformFault("The Debian mirror is too slow to make a base image from.") from None
        if done.returncode:
            reason = access.redact(done.stderr.strip())[-1500:]
            raise PlatformFault(f"No registry is reachable, and the Debian mirror failed too:\n{reason}")
    return sorted((folder / "var/cache/apt/archives").glob("*.deb"))


def _write_root(debs: list[Path], target: Path, sources: str) -> None:
    written: set[str] = set()
    with tarfile.open(target, "w") as root:
        for deb in debs:
            content = subprocess.run(["dpkg-deb", "--fsys-tarfile", deb], capture_output=True, check=False)
            if content.returncode:
                raise PlatformFault(f"dpkg-deb cannot read {deb.name}: {content.stderr.decode().strip()}")
            with tarfile.open(fileobj=io.BytesIO(content.stdout)) as package:
                for member in package:
                    if member.name not in written and (
                        member.isdir() or not member.name.startswith(_LEFT_OUT)
                    ):
                        written.add(member.name)
                        root.addfile(member, package.extractfile(member) if member.isreg() else None)
        for path, text in {**_FILES, "etc/apt/sources.list": sources}.items():
            member = tarfile.TarInfo(path)
            member.size = len(text.encode())
            root.addfile(member, io.BytesIO(text.encode()))


def _import(work: ImageWork, root: Path) -> str:
    changes = ["ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"]
    reply = json.loads(work.api.import_image_from_file(str(root), changes=changes).splitlines()[-1])
    if failure := reply.get("errorDetail"):
        raise PlatformFault(f"The engine could not import the Debian base: {failure.get('message')}")
    return str(reply["status"])

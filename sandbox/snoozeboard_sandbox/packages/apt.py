"""Installing Debian packages: download with the network, then install without it."""

import re
import shlex
from collections.abc import Sequence

from snoozeboard_sandbox.errors import EntryFault, PlatformFault, SandboxError
from snoozeboard_sandbox.packages.declared import APT_FILE
from snoozeboard_sandbox.packages.mirrors import RELEASE, Access
from snoozeboard_sandbox.packages.steps import DOWNLOADS, PRIVATE, SEAL, Ended, Job

# The sources, the lists and the packages live in the volume, so the image learns nothing of the mirror.
# Without Pattern-Only, apt takes a name that it does not know, such as `python3.`, for a regular expression.
_SETTINGS = f"""
export DEBIAN_FRONTEND=noninteractive LC_ALL=C
options="-q -c {DOWNLOADS}/apt.conf"
install="install --no-install-recommends --no-remove --allow-downgrades"
"""
_CONFIGURATION = f"""
Dir::State::lists "{DOWNLOADS}/lists"; Dir::Cache "{DOWNLOADS}"; Dir::Cache::archives "archives";
Dir::Cache::pkgcache "pkgcache.bin"; Dir::Cache::srcpkgcache "srcpkgcache.bin";
APT::Cmd::Pattern-Only "true"; APT::Update::Error-Mode "any"; Acquire::Languages "none";
Dpkg::Use-Pty "false"; Dpkg::Options {{ "--force-unsafe-io"; "--force-confold"; }};
"""
_OWN_SOURCES = f'Dir::Etc::sourcelist "{DOWNLOADS}/sources.list"; Dir::Etc::sourceparts "{DOWNLOADS}/none";'
_ACCESS = f"""
Dir::Etc::netrc "{PRIVATE}/auth.conf"; Acquire::https::CaInfo "{PRIVATE}/certificates.pem";
Acquire::Retries "2";
"""

_UNKNOWN, _CONFLICT, _TOO_LARGE = 64, 65, 66
_DOWNLOAD = f"""
cd {DOWNLOADS}
mkdir -p lists/partial archives/partial none /etc/apt/apt.conf.d
echo {shlex.quote(_CONFIGURATION)} > apt.conf
{{ echo {shlex.quote(_ACCESS)}; cat {PRIVATE}/apt.conf; }} > /etc/apt/apt.conf.d/zz-snoozeboard
. /etc/os-release
if [ -n "$sources" ] && {{ [ "$ID" = debian ] || [ -z "$only_for_debian" ]; }}; then
    printf %s "$sources" | sed "s/{RELEASE}/$VERSION_CODENAME/g" > sources.list
    echo {shlex.quote(_OWN_SOURCES)} >> apt.conf
fi
apt-get $options -qq update
ls lists | grep -q Packages || {{ echo "No mirror lists any package. Set SNOOZEBOARD_APT_MIRROR."; exit 1; }}

# apt reads more into an argument than a name (`gcc+`), so each must be known exactly as written.
apt-cache $options -o APT::Cache::AllNames=true pkgnames > names
for wanted; do
    name=${{wanted%%=*}}
    if ! grep -qxF -e "$name" names; then
        echo "Unknown package: $name"; unknown=1
    elif [ "$name" != "$wanted" ]; then
        apt-cache $options show "$name" | sed -n 's/^Version: //p' > versions
        grep -qxF -e "${{wanted#*=}}" versions ||
            {{ echo "Unknown version: $wanted" $(cat versions); unknown=1; }}
    fi
done
[ -z "$unknown" ] || exit {_UNKNOWN}
apt-get $options $install --simulate "$@" > plan 2>&1 || {{ tail -n 30 plan; exit {_CONFLICT}; }}
megabytes=$(apt-get $options $install --assume-no "$@" 2> /dev/null | tr -d , |
    awk '/^After this.* additional/ {{ print int($4 * ($5 == "GB" ? 1000 : $5 == "MB")) }}')
[ "${{megabytes:-0}}" -le "$most_megabytes" ] || exit {_TOO_LARGE}
apt-get $options -qq $install --download-only "$@"
"""
# Debian's slim images lack the folder, and some packages' scripts put links in it.
_INSTALL = f"""
mkdir -p /usr/share/man/man1
apt-get $options $install --yes --no-download "$@"
{SEAL}"""


def install_debian_packages(job: Job, base: str, packages: Sequence[str], access: Access) -> str:
    """Return a new image: `base` with `packages`, each `name` or `name=version`."""
    job.log(f"Installing Debian packages: {' '.join(packages)}")
    common = f"set -- {shlex.join(packages)}\n{_SETTINGS}"
    download = (
        f"sources={shlex.quote(access.apt_sources)}\n"
        f"only_for_debian={'1' if access.apt_sources_are_the_hosts else ''}\n"
        f"most_megabytes={job.limits.disk_bytes // 10**6}\n{common}{_DOWNLOAD}"
    )
    with job.downloader(base, download, access) as downloader:
        ended = job.run(downloader, access=access)
        if ended.status:
            raise _download_fault(ended, job)
        with job.container(base, common + _INSTALL, volumes_from=[downloader.id]) as installer:
            ended = job.run(installer, access=access)
            if ended.status:
                broken = ended.find(r"^dpkg: error processing (?:package|archive) (?:\S*/)?([^\s_]+)")
                if broken and not ended.host_failed():
                    raise EntryFault(
                        f"{APT_FILE}: {broken[0][1]} cannot be installed in the sandbox, which has no "
                        f"network and no services. The log has dpkg's reasons."
                    )
                raise PlatformFault(f"apt could not install the downloaded packages:\n{ended.summary()}")
            return job.commit(installer, base, sealed=True)


def _download_fault(ended: Ended, job: Job) -> SandboxError:
    if ended.status == _UNKNOWN:
        causes = [f"there is no Debian package {m[1]}" for m in ended.find(r"^Unknown package: (\S+)")]
        for match in ended.find(r"^Unknown version: ([^=]+)=(\S+)(.*)"):
            offered = ", ".join(match[3].split()) or "none"
            causes.append(f"{match[1]} has no version {match[2]} (available: {offered})")
        return EntryFault(
            f"{APT_FILE}: {'; '.join(causes[:10])}. Correct the line, or leave the version out."
        )
    if ended.status == _CONFLICT and not ended.host_failed():
        reasons = [line.strip() for line in ended.lines if re.match(r"E: | +\S", line)]
        return EntryFault(f"{APT_FILE}: apt cannot install these packages.\n" + "\n".join(reasons[:12]))
    if ended.status == _TOO_LARGE:
        return job.too_large(APT_FILE)
    return PlatformFault(f"The Debian mirror could not be used:\n{ended.summary()}")

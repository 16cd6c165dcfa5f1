"""Installing Debian packages: download with the network, then install without it."""

import re
import shlex
from collections import defaultdict
from collections.abc import Sequence

from snoozeboard_sandbox.errors import EntryFault, NotOffered
from snoozeboard_sandbox.images import scripts
from snoozeboard_sandbox.images.mirrors import RELEASE
from snoozeboard_sandbox.images.packages import advice
from snoozeboard_sandbox.images.packages.declared import APT_FILE, INSTALLED_BYTES, PIP_FILE, too_large
from snoozeboard_sandbox.images.packages.names import MEANT, PROJECTS, SUCCESSORS
from snoozeboard_sandbox.images.scripts import DOWNLOADS, PRIVATE, SEAL, Ended
from snoozeboard_sandbox.images.work import ImageWork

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
known() {{ grep -qxF -e "$1" names; }}
versions() {{ ! known "$1" || apt-cache $options show "$1" 2> /dev/null | sed -n 's/^Version: //p'; }}
providers() {{
    ! known "$1" || apt-cache $options showpkg "$1" | sed '1,/^Reverse Provides/d; s/ .*//' | sort -u
}}
for wanted; do
    name=${{wanted%%=*}}
    offered=$(versions "$name")
    successor=$(printf '%s\\n' $successors | awk -F : -v name="$wanted" '$1 == name {{ print $2 }}')
    if [ -n "$offered" ]; then
        [ "$name" = "$wanted" ] || echo "$offered" | grep -qxF -e "${{wanted#*=}}" ||
            {{ echo "Unknown version: $wanted" $offered; unknown=1; }}
    elif [ -n "$successor" ] && [ -n "$(versions "$successor")" ]; then
        wanted=$successor
    # apt takes a virtual package for its provider, if there is only one.
    elif [ "$name" != "$wanted" ] || [ "$(providers "$name" | wc -l)" != 1 ]; then
        echo "Unknown package: $name" $(providers "$name"); unknown=1
    fi
    echo "$wanted" >> chosen
done
[ -z "$unknown" ] || exit {_UNKNOWN}
set -- $(cat chosen)
if ! apt-get $options $install --simulate "$@" > plan 2>&1; then
    # The image may have security updates that this mirror lacks, and a -dev package needs its library's
    # very version. Above 1000, apt may go back to the mirror's. The installed ones are in the release "now".
    printf 'Package: *\\nPin: release a=now\\nPin-Priority: 100\\n\\n' > preferences
    printf 'Package: *\\nPin: release *\\nPin-Priority: 1001\\n' >> preferences
    echo 'Dir::Etc::preferences "{DOWNLOADS}/preferences";' >> apt.conf
    apt-get $options $install --simulate "$@" > /dev/null 2>&1 || {{ tail -n 30 plan; exit {_CONFLICT}; }}
    echo "Note: the mirror lacks updates that the image has, so some packages go back to its versions."
fi
megabytes=$(apt-get $options $install --assume-no "$@" 2> /dev/null | tr -d , |
    awk '/^After this.* additional/ {{ print int($4 * ($5 == "GB" ? 1000 : $5 == "MB")) }}')
[ "${{megabytes:-0}}" -le "$most_megabytes" ] || exit {_TOO_LARGE}
apt-get $options -qq $install --download-only "$@"
"""
# Debian's slim images lack the folder, and some packages' scripts put links in it.
_INSTALL = f"""
mkdir -p /usr/share/man/man1
apt-get $options $install --yes --no-download $(cat {DOWNLOADS}/chosen)
{SEAL}"""


def install(work: ImageWork, base: str, packages: Sequence[str]) -> str:
    """Return a new image: `base` with `packages`, each `name` or `name=version`.

    A bare name that the mirror no longer has stands for its successor.
    """
    work.log(f"Installing Debian packages: {' '.join(packages)}")
    access = work.access
    successors = " ".join(f"{old}:{new}" for old, new in SUCCESSORS.items())
    download = (
        f"sources={shlex.quote(access.apt_sources)}\n"
        f"only_for_debian={'1' if access.apt_sources_are_the_hosts else ''}\n"
        f"most_megabytes={INSTALLED_BYTES // 10**6}\n"
        f"successors={shlex.quote(successors)}\n"
        f"set -- {shlex.join(packages)}\n{_SETTINGS}{_DOWNLOAD}"
    )
    settings = {"apt.conf": access.apt_settings.encode(), "auth.conf": access.apt_logins.encode()}
    with scripts.download(work, base, download, settings) as downloader:
        downloader.check("The Debian mirror could not be used", _download_fault)
        with scripts.run(
            work, base, _SETTINGS + _INSTALL, volumes_from=[downloader.container.id]
        ) as installer:
            installer.check("apt could not install the downloaded packages", _install_fault)
            return installer.commit(sealed=True)


def _install_fault(ended: Ended) -> EntryFault | None:
    if broken := ended.find(r"^dpkg: error processing (?:package|archive) (?:\S*/)?([^\s_]+)"):
        return EntryFault(
            f"{APT_FILE}: {broken[0][1]} cannot be installed in the sandbox, which has no "
            f"network and no services. The log has dpkg's reasons."
        )
    return None


def _download_fault(ended: Ended) -> EntryFault | None:
    if ended.status == _UNKNOWN:
        names = [match[1] for match in ended.find(r"^Unknown (?:package|version): ([^\s=]+)")]
        return NotOffered(f"{APT_FILE}: {' '.join(_not_offered(ended)[:10])}", names)
    if ended.status == _CONFLICT:
        reasons = [line.strip() for line in ended.lines if re.match(r"E: | +\S", line)]
        return EntryFault(f"{APT_FILE}: apt cannot install these packages.\n" + "\n".join(reasons[:12]))
    return too_large(APT_FILE) if ended.status == _TOO_LARGE else None


def _not_offered(ended: Ended) -> list[str]:
    """Return a sentence for each remedy, which names the packages that need it."""
    absent: dict[str, list[str]] = defaultdict(list)
    for match in ended.find(r"^Unknown package: (\S+)(.*)"):
        absent[_remedy(match[1], match[2].split())].append(match[1])
    causes = [
        f"There is no Debian package {', '.join(names[:20])}. {remedy}" for remedy, names in absent.items()
    ]
    if versions := ended.find(r"^Unknown version: ([^=]+)=(\S+)(.*)"):
        lacking = [f"{m[1]} has no version {m[2]} (available: {', '.join(m[3].split())})" for m in versions]
        causes.append(f"{'; '.join(lacking[:10])}. Correct the version, or leave it out.")
    return causes


def _remedy(name: str, providers: Sequence[str]) -> str:
    if advice.is_matlab(name):
        return f"{advice.NO_MATLAB} {advice.SEE_MATLAB}"
    if name in SUCCESSORS:
        return f"Write {SUCCESSORS[name]}, with no version, in its place."
    if re.fullmatch(r"(lib)?python(2|[23]\.\d+)?(-.*)?", name):
        return (
            f"The sandbox has one Python, python3, and its packages go in {PIP_FILE}. "
            f"{advice.another_python()}"
        )
    if providers:
        return f"Write one of the packages that provide it: {', '.join(providers[:8])}."
    if name.startswith("python3-") or name in (*PROJECTS.values(), *MEANT):
        return f"List a Python package in {PIP_FILE}, under the name that `pip list` shows."
    return "Check the name with `apt-cache search` on Debian, or remove the line."

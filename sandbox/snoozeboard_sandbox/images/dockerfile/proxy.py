"""The container through which a build reaches package mirrors and allowed hosts, and no others."""

import contextlib
import ipaddress
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from urllib.parse import quote, urlsplit

import psutil
from docker.types import Mount

from snoozeboard_sandbox.channel import Channel, Closed
from snoozeboard_sandbox.contract import discard
from snoozeboard_sandbox.docker.engine import OWNER_LABEL
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images.containers import ContainerFiles, spooled
from snoozeboard_sandbox.images.dockerfile.context import Build
from snoozeboard_sandbox.images.mirrors import Access
from snoozeboard_sandbox.images.packages.declared import Declared
from snoozeboard_sandbox.images.packages.environments import ensure_environment
from snoozeboard_sandbox.images.references import HOST
from snoozeboard_sandbox.limits import MIB
from snoozeboard_sandbox.supervisor import wire

_PROXY, _FRONT = (f"http://127.0.0.1:{port}" for port in (wire.PROXY_PORT, wire.MIRROR_PORT))
_CERTIFICATES = f"{wire.PROXY}/certificates.pem"
# These replace the Dockerfile's own, which could only lead nowhere.
PROXIES = {"http_proxy": _PROXY, "https_proxy": _PROXY, "no_proxy": "127.0.0.1,localhost"}
PROXIES |= {name.upper(): value for name, value in PROXIES.items()}
_TRUST = (
    "PIP_CERT",
    "SSL_CERT_FILE",
    "REQUESTS_CA_BUNDLE",
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "CONDA_SSL_VERIFY",
)
_SOURCE = re.compile(
    r"(?m)^(?!\s*#)(?:\s*deb\s+(?:\[.*?\]\s*)?|URIs:\s*|)(https?://[\w.-]+(?:/[\w./-]*)?)(?:\s|$)"
)
_ENDED = "The build's proxy was stopped from outside or could not start."


def sources_of(base: ContainerFiles) -> tuple[str, ...]:
    """Return the package repositories that a base image names itself."""
    texts = [base.text("/etc/apt/sources.list"), base.text("/etc/apk/repositories")]
    if (status := base.stat(folder := "/etc/apt/sources.list.d")) and status.kind == "folder":
        with spooled(base.download(folder)) as lists:
            names = [member.name for member in lists if member.name.endswith((".list", ".sources"))]
        texts += [base.text(f"/etc/apt/{name}") for name in names[:50]]
    return tuple(sorted({url.rstrip("/") for url in _SOURCE.findall("\n".join(texts))}))


def _with_login(url: str, access: Access) -> str:
    for machine, name, password in re.findall(
        r"machine\s+(\S+)\s+login\s+(\S+)\s+password[ \t]*(\S*)", access.apt_logins
    ):
        if url.partition("://")[2].startswith(machine.rpartition("://")[2].rstrip("/")):
            return url.replace("://", f"://{quote(name, safe='')}:{quote(password, safe='')}@", 1)
    return url


def _apt_routes(sources: Sequence[str], access: Access) -> dict[str, str]:
    """Return the operator's Debian mirror for each of the base's sources that it stands in for."""
    mirrors: dict[str, str] = {}
    for url, suite in re.findall(r"(?m)^deb\s+(?:\[.*?\]\s*)?(\S+)\s+(\S+)", access.apt_sources):
        mirrors.setdefault("/debian-security" if "security" in suite else "/debian", url.rstrip("/"))
    return {
        source: _with_login(mirrors[urlsplit(source).path], access)
        for source in sources
        if urlsplit(source).path in mirrors and re.match(r"http://(?!archive\.|snapshot\.)", source)
    }


def _hosts_of(sources: Sequence[str]) -> list[str]:
    """Return the sources' hosts, and those to which Debian moves its old releases."""
    hosts = {urlsplit(source).netloc.lower() for source in sources}
    return sorted(filter(HOST.fullmatch, hosts | {re.sub(r"^deb\.", "archive.", host) for host in hosts}))


def _own_addresses() -> Iterator[str]:
    for addresses in psutil.net_if_addrs().values():
        for each in addresses:
            with contextlib.suppress(ValueError):
                yield str(ipaddress.ip_address(each.address.partition("%")[0]))


@dataclass(frozen=True)
class Notes:
    refused: list[str]  # hosts
    trouble: list[str]  # with mirrors, which is the platform's


@dataclass(frozen=True)
class Proxy:
    mount: Mount
    variables: dict[str, str]
    _channel: Channel

    def notes(self) -> Notes:
        try:
            self._channel.send(wire.USAGE)
            return Notes(**json.loads(self._channel.receive()[1]))
        except Closed:
            raise PlatformFault(_ENDED) from None


@contextlib.contextmanager
def opened(build: Build, sources: Sequence[str]) -> Iterator[Proxy]:
    """Start a proxy for the operator's mirrors and hosts, and for the `sources` that a base image names."""
    engine, work, access = build.engine, build.work, build.work.access
    # The operator's own runtime image may lack Squid.
    quiet = replace(work, api=engine.api, on_log=discard)
    image = ensure_environment(quiet, build.runtime, Declared(apt=("squid",))).image
    known, routes = access.variables, _apt_routes(sources, access)
    indexes = [known.get("PIP_INDEX_URL", ""), *known.get("PIP_EXTRA_INDEX_URL", "").split()]
    apt_settings = [
        *(line for line in access.apt_settings.splitlines() if "proxy" not in line.lower()),
        *(f'Acquire::http::Proxy::{urlsplit(source).netloc} "{_FRONT}";' for source in routes),
        f'Acquire::https::CaInfo "{_CERTIFICATES}";',
    ]
    proxies = dict.fromkeys(("http_proxy", "https_proxy"), known["PIP_PROXY"]) if "PIP_PROXY" in known else {}
    settings = {
        "files": {"certificates.pem": access.certificates.decode(), "apt.conf": "\n".join(apt_settings)},
        "proxies": proxies | {name: value for name, value in known.items() if name.endswith("_proxy")},
        "indexes": indexes,
        "apt": routes,
        "named": list(build.policy.hosts),
        "public": _hosts_of(sources),
        "closed": list(_own_addresses()),
    }
    first, *further = (f"{_FRONT}/pip/{number}/" for number in range(len(indexes)))
    variables = dict.fromkeys(_TRUST, _CERTIFICATES) | {
        "APT_CONFIG": f"{wire.PROXY}/apt.conf",
        "PIP_INDEX_URL": first,
        "PIP_EXTRA_INDEX_URL": " ".join(further),
        "PIP_TRUSTED_HOST": "127.0.0.1",  # or pip would cache nothing from plain HTTP
        "PIP_DEFAULT_TIMEOUT": "180",
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        "UV_INDEX_URL": first,
        "DEBIAN_FRONTEND": "noninteractive",
    }
    options = {
        "network_mode": access.network,
        "cap_add": ["SETGID", "SETUID"],
        "mem_limit": 512 * MIB,
        "pids_limit": 512,
        "mounts": [Mount(wire.PROXY, None, labels=dict(work.labels), no_copy=True)],
    }
    with engine.start(
        image, "proxy.main", owner=work.labels[OWNER_LABEL], options=options, stop=work.stop
    ) as started:
        try:
            upload = wire.Upload(started.channel.send)
            upload.write(json.dumps(settings).encode())
            upload.finish()
            started.channel.receive()
        except Closed:
            raise PlatformFault(
                f"{_ENDED} {access.redact(started.channel.errors.decode(errors='replace'))}"
            ) from None
        mounts = engine.api.inspect_container(started.id)["Mounts"]
        volume = next(each["Name"] for each in mounts if each["Destination"] == wire.PROXY)
        yield Proxy(Mount(wire.PROXY, volume, read_only=True, no_copy=True), variables, started.channel)

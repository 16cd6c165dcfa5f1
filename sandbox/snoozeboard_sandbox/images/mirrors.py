"""Where packages come from: the operator's settings, and behind them the host's own configuration."""

import configparser
import contextlib
import netrc
import os
import platform
import re
import shutil
import ssl
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from snoozeboard_sandbox.errors import PlatformFault

APT_FOLDER = Path("/etc/apt")
# Stands in a source for the image's own release, which need not be the host's.
RELEASE = "@RELEASE@"

_URL = re.compile(r"\b[a-z][a-z0-9+]*://[^\s'\"<>]+", re.IGNORECASE)
# pip's errors give a request's path without its host.
_REMOTE_PATH = re.compile(r"(?<=[\s'\"(])/(?!(?:bin|dev|etc|lib|proc|run|sbin|sys|tmp|usr|var)\b)\w[^\s'\"]*")
# apt names its lists after the parts of a URL.
_TOKEN = re.compile(r"(?<=[/=?])(?!debian-security\b)[^/=?&#]{12,}")
_LOGIN = re.compile(r"(?<=://)([^/\s]*)@")
_APT_SETTING = re.compile(r"(?i)Acquire::(Check-Date|Check-Valid-Until|Retries|https?::Proxy(::\S+)?) ")
_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----")


@dataclass(frozen=True)
class Mirrors:
    """These settings say how to reach packages. A field left unset follows the host's configuration."""

    # A Debian mirror's URL, or whole `deb ...` lines parted by `;` or line breaks.
    apt_mirror: str | None = field(default=None, repr=False)
    pip_index: str | None = field(default=None, repr=False)
    proxy: str | None = field(default=None, repr=False)
    certificates: Path | None = None
    # The Docker network of the containers that download. The host's settings hold on the host's network.
    network: str | None = None
    # Searched beside the index, such as PyTorch's index of builds without CUDA.
    pip_extra_index: str | None = field(default=None, repr=False)


@dataclass(frozen=True, repr=False)
class Access:
    """This is all that a download needs. It holds credentials, so it goes only where nothing is kept."""

    network: str
    apt_sources: str  # without logins; empty leaves the image's own in force
    apt_sources_are_the_hosts: bool
    apt_logins: str
    apt_settings: str
    variables: dict[str, str]
    certificates: bytes
    secrets: tuple[str, ...]

    def origin(self, kind: str) -> str:
        """Return where apt's or pip's packages come from, without any login."""
        indexes = " ".join(self.variables.get(name, "") for name in ("PIP_INDEX_URL", "PIP_EXTRA_INDEX_URL"))
        return self.apt_sources if kind == "apt" else _LOGIN.sub("", indexes)

    def redact(self, text: str) -> str:
        """Hide secrets and whole URLs. Entrants read the log, and a URL's path may hold a token."""
        text = _REMOTE_PATH.sub("<url>", _URL.sub("<url>", text))
        for secret in self.secrets:
            text = re.sub(rf"(?<![A-Za-z0-9]){re.escape(secret)}(?![A-Za-z0-9])", "***", text)
        return text


def resolve(mirrors: Mirrors) -> Access:
    _check_addresses(mirrors)
    pip = _host_pip_settings()
    variables = _proxy_variables(mirrors.proxy) | _pip_variables(mirrors, pip)
    sources = _named_sources(mirrors.apt_mirror) if mirrors.apt_mirror else _host_sources()
    logins = _apt_logins(sources)
    settings = _host_apt_settings(with_proxy=not mirrors.proxy)
    secrets = set(re.findall(r"\bpassword\s+(\S+)", logins))
    addresses = "\n".join([*sources, settings, *variables.values()])
    for url in _URL.findall(addresses):
        secrets.update(_TOKEN.findall(re.sub(r"^\S*?://[^/?]*", "", url)))
    for login in _LOGIN.findall(addresses):
        name, _, password = login.partition(":")
        secrets |= {password or name, unquote(password or name)}
    return Access(
        network=mirrors.network or "host",
        apt_sources="".join(f"{_LOGIN.sub('', line)}\n" for line in sources),
        apt_sources_are_the_hosts=not mirrors.apt_mirror,
        apt_logins=logins,
        apt_settings=settings,
        variables=variables,
        certificates=_certificates(mirrors.certificates, pip.get("cert")),
        secrets=tuple(sorted(filter(None, secrets), key=len, reverse=True)),
    )


def _check_addresses(mirrors: Mirrors) -> None:
    """Refuse a malformed URL, which apt's or pip's errors would quote in pieces that `redact` misses."""
    sources = _named_sources(mirrors.apt_mirror or "")
    named = [("APT_MIRROR", re.sub(r"^deb\s+(\[.*?\]\s*)?", "", line).partition(" ")[0]) for line in sources]
    urls = {
        "PIP_INDEX": mirrors.pip_index,
        "PIP_EXTRA_INDEX": mirrors.pip_extra_index,
        "PROXY": mirrors.proxy,
    }
    named += [(name, url) for name, url in urls.items() if url]
    for name, url in named:
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or re.search(r"[\s#]", url):
            raise PlatformFault(
                f"SNOOZEBOARD_{name} is not a URL like https://USER:PASSWORD@HOST:PORT/PATH. "
                "Percent-encode any punctuation in the password, such as %2F for /."
            )


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _proxy_variables(proxy: str | None) -> dict[str, str]:
    variables = {
        name: os.environ.get(name) or os.environ.get(name.upper(), "")
        for name in ("http_proxy", "https_proxy", "no_proxy")
    }
    for name in ("http_proxy", "https_proxy"):
        if variables[name] and "://" not in variables[name]:  # as curl takes it; apt refuses it
            variables[name] = f"http://{variables[name]}"
    if proxy:
        variables |= {"http_proxy": proxy, "https_proxy": proxy}
    return {name: value for name, value in variables.items() if value}


def _named_sources(mirror: str) -> list[str]:
    lines = [line.strip() for line in re.split(r"[;\n]", mirror) if line.strip()]
    return [line if line.startswith("deb ") else f"deb {line} {RELEASE} main" for line in lines]


def _host_sources() -> list[str]:
    """Return the host's sources of Debian itself. Other vendors' repositories are not offered."""
    try:
        host = platform.freedesktop_os_release()
    except OSError:
        return []
    if host.get("ID") != "debian":
        return []
    own_suite = re.compile(rf"(?:{host.get('VERSION_CODENAME', 'stable')}|stable)(|-updates|-security)")
    found: dict[str, list[str]] = {"": [], "-updates": [], "-security": []}
    for url, suite, key in _host_repositories():
        if url.startswith("mirror+file:"):
            url = next(iter(_URL.findall(_read(Path(urlsplit(url).path)))), "")
        match = own_suite.fullmatch(suite)
        if match and url.startswith("http") and (not key or "debian-archive" in key):
            found[match[1]].append(url)
    if not found[""]:
        return []
    # Vendors name their suites after the release too, but only Debian has `-updates` beside it.
    found[""].sort(key=lambda url: url not in found["-updates"])
    return [f"deb {urls[0]} {RELEASE}{pocket} main" for pocket, urls in found.items() if urls]


def _host_repositories() -> list[tuple[str, str, str]]:
    """Return the URL, suite and signing key of each `main` component, in either of apt's two formats."""
    found = []
    folder = APT_FOLDER / "sources.list.d"
    for path in [APT_FOLDER / "sources.list", *sorted(folder.glob("*.list"))]:
        for options, url, suite, components in re.findall(
            r"^[ \t]*deb\s+(\[.*?\]\s*)?(\S+)\s+(\S+)([^#\n]*)", _read(path), re.MULTILINE
        ):
            if "main" in components.split():
                found.append((url, suite, "".join(re.findall(r"signed-by=(\S+)", options))))
    for path in sorted(folder.glob("*.sources")):
        for stanza in re.split(r"\n\s*\n", _read(path)):
            fields = re.findall(r"^([\w-]+):(.*(?:\n[ \t].*)*)", stanza, re.MULTILINE)
            words = {name.lower(): value.split() for name, value in fields}
            wanted = "deb" in words.get("types", []) and "main" in words.get("components", [])
            if wanted and words.get("enabled") != ["no"]:
                key = " ".join(words.get("signed-by", []))
                found += [(u, s, key) for u in words.get("uris", []) for s in words.get("suites", [])]
    return found


def _apt_logins(sources: list[str]) -> str:
    lines = []
    for url in map(urlsplit, _URL.findall("\n".join(sources))):
        if url.username:
            machine = f"{url.scheme}://{url.netloc.rpartition('@')[2]}"
            name, password = unquote(url.username), unquote(url.password or "")
            lines.append(f"machine {machine} login {name} password {password}")
    files = [APT_FOLDER / "auth.conf", *sorted(APT_FOLDER.glob("auth.conf.d/*.conf"))]
    hosts = {urlsplit(url).hostname for url in _URL.findall("\n".join(sources))}
    for entry in re.split(r"\b(?=machine\s)", "\n".join(map(_read, files))):
        if entry.startswith("machine") and any(host and host in entry for host in hosts):
            lines.append(entry)
    return "".join(f"{line}\n" for line in lines)


def _host_apt_settings(*, with_proxy: bool) -> str:
    if not shutil.which("apt-config"):
        return ""
    dump = subprocess.run(["apt-config", "dump"], capture_output=True, text=True, check=False).stdout
    lines = [line for line in dump.splitlines() if _APT_SETTING.match(line)]
    return "".join(f"{line}\n" for line in lines if with_proxy or "::proxy" not in line.lower())


def _host_pip_settings() -> dict[str, str]:
    """Read the host's settings as pip does. pip itself may be absent from our environment."""
    home = Path(os.path.expanduser("~"))
    chosen = os.environ.get("PIP_CONFIG_FILE", "")
    files = [
        "/etc/xdg/pip/pip.conf",
        "/etc/pip.conf",
        home / ".pip/pip.conf",
        home / "Library/Application Support/pip/pip.conf",
        Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config") / "pip/pip.conf",
        Path(sys.prefix) / "pip.conf",
        chosen,
    ]
    parser = configparser.RawConfigParser(strict=False)
    try:
        parser.read([] if chosen == os.devnull else map(str, files))
    except (configparser.Error, UnicodeError):
        # The parser's message quotes the line, which may hold a password.
        raise PlatformFault("The host's pip.conf is malformed. `pip config list` shows where.") from None
    pairs = [pair for name in ("global", "install") if name in parser for pair in parser.items(name)]
    pairs += [(name[4:], value) for name, value in os.environ.items() if name.startswith("PIP_") and value]
    return {name.lower().replace("_", "-"): value for name, value in pairs}


def _pip_variables(mirrors: Mirrors, host: dict[str, str]) -> dict[str, str]:
    indexes = mirrors.pip_index or host.get("index-url", "")
    offered = [mirrors.pip_extra_index] if mirrors.pip_extra_index else []
    extra = [*([] if mirrors.pip_index else host.get("extra-index-url", "").split()), *offered]
    # pip ignores an index on plain HTTP unless told to trust it, and the operator has chosen these.
    plain = [
        urlsplit(url).netloc.rpartition("@")[2] for url in [indexes, *offered] if url.startswith("http:")
    ]
    variables = {
        "PIP_INDEX_URL": _with_login(indexes),
        "PIP_EXTRA_INDEX_URL": " ".join(map(_with_login, extra)),
        "PIP_TRUSTED_HOST": " ".join([*host.get("trusted-host", "").split(), *plain]),
        "PIP_PROXY": "" if mirrors.proxy else host.get("proxy", ""),
        "PIP_TIMEOUT": host.get("default-timeout") or host.get("timeout", "60"),
        "PIP_RETRIES": host.get("retries", "3"),
    }
    return {name: value for name, value in variables.items() if value}


def _with_login(url: str) -> str:
    parts = urlsplit(url)
    if parts.hostname and not parts.username:
        with contextlib.suppress(OSError, netrc.NetrcParseError):
            if login := netrc.netrc(os.environ.get("NETRC")).hosts.get(parts.hostname):
                name, password = quote(login[0], safe=""), quote(login[2] or "", safe="")
                return url.replace("://", f"://{name}:{password}@", 1)
    return url


def _certificates(chosen: Path | None, pips: str | None) -> bytes:
    """Return the operator's authorities and the host's. Only certificates are taken, never a key."""
    if chosen and not _certificates_in(chosen):
        raise PlatformFault(f"SNOOZEBOARD_CERTIFICATES: {chosen} holds no PEM certificate that can be read.")
    import certifi

    named = [os.environ.get(name) for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE")]
    paths = [chosen, pips, *named, ssl.get_default_verify_paths().cafile or certifi.where()]
    found = (pem for path in dict.fromkeys(paths) if path for pem in _certificates_in(Path(path)))
    return b"".join(pem + b"\n" for pem in dict.fromkeys(found))


def _certificates_in(path: Path) -> list[bytes]:
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return [pem for file in files for pem in _CERTIFICATE.findall(_read(file).encode())]

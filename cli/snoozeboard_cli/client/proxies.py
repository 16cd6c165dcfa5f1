"""Which proxy stands between this machine and one server.

httpx would set up every proxy in the environment, and fail on a variable that this server does not use.
Messages name a variable and never quote it, since it may hold a password.
"""

import ipaddress
import os
import re
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

import httpx

from snoozeboard_cli.client import addresses
from snoozeboard_cli.client.errors import ClientError

# Desktops write socks:// for SOCKS5.
_SCHEMES = {"http": "http", "https": "https", "socks": "socks5", "socks5": "socks5", "socks5h": "socks5h"}
_PARTS = re.compile(r"(?:(?P<scheme>\w+)://)?(?:(?P<login>.*)@)?(?P<place>.*)", re.DOTALL)


@dataclass(frozen=True)
class Proxy:
    source: str  # the variable that names it
    url: httpx.URL
    login: tuple[str, str] | None = field(repr=False)


def _variable(name: str) -> tuple[str, str]:
    """Return a variable's spelling and value. As in curl, the lower-case one comes first, even if empty."""
    spelling = name if name in os.environ else name.upper()
    return spelling, addresses.trimmed(os.environ.get(spelling, ""))


def _covers(entry: str, server: httpx.URL) -> bool:
    """Return whether an entry of no_proxy names the server. One that means nothing names no server."""
    scheme, _, entry = entry.lower().rstrip("/").rpartition("://")
    if scheme not in ("", "all", server.scheme):
        return False
    if found := re.fullmatch(r"(\[.*\]|[^:]*):([0-9]{1,5})", entry):
        entry = found[1]
        if int(found[2]) != (server.port or (443 if server.scheme == "https" else 80)):
            return False
    try:
        network = ipaddress.ip_network(re.sub(r"[][]", "", entry), strict=False)
        return ipaddress.ip_address(server.host) in network
    except ValueError:
        domain = entry.lstrip("*").strip(".")
        names = (f".{host.rstrip('.')}" for host in (server.host, server.raw_host.decode()))
        return entry == "*" or any(name.endswith(f".{domain}") for name in names)


def _read(source: str, value: str) -> Proxy:
    parts = _PARTS.fullmatch(value)
    assert parts
    scheme = _SCHEMES.get((parts["scheme"] or "http").lower())
    url = addresses.parsed(f"{scheme}://{parts['place']}") if scheme else None
    user, _, password = map(unquote, (parts["login"] or "").partition(":"))
    if not url or url.path != "/" or not (user + password).isprintable():
        raise ClientError(
            f"The proxy in {source} is not a valid proxy address. Write it as "
            "SCHEME://[USER:PASSWORD@]HOST:PORT, with the scheme http, https or socks5, or remove it.",
            passing=False,
        )
    if url.scheme.startswith("socks") and url.port is None:
        url = url.copy_with(port=1080)
    return Proxy(source, url, (user, password) if parts["login"] else None)


def for_server(server: httpx.URL) -> Proxy | None:
    if any(_covers(entry, server) for entry in re.split(r"[\s,;]+", _variable("no_proxy")[1])):
        return None
    for kind in (server.scheme, "all"):
        source, value = _variable(f"{kind}_proxy")
        if value:
            return _read(source, value)
    if not urllib.request.getproxies_environment():  # then Python reads the settings of Windows or macOS
        value = urllib.request.getproxies().get(server.scheme, "")
        if value and not urllib.request.proxy_bypass(server.host):
            return _read("the system's network settings", value)
    return None


def _logins() -> Iterator[tuple[str, str, str]]:
    """Yield each proxy variable that has a login: its name, and the login as written and percent-encoded."""
    for name, value in os.environ.items():
        if name.lower().endswith("_proxy") and (parts := _PARTS.fullmatch(value)) and parts["login"]:
            coded = (quote(each, safe="%", errors="surrogateescape") for each in parts["login"].split(":", 1))
            yield name, parts["login"], ":".join(coded)


def for_git() -> dict[str, str]:
    """Return the variables with encoded logins, or git would take what follows any "@" for the host."""
    return {name: os.environ[name].replace(f"{login}@", f"{coded}@", 1) for name, login, coded in _logins()}


def without_logins(text: str) -> str:
    """Hide the proxies' logins in git's output, which quotes a proxy that git cannot read."""
    for _, _, coded in _logins():
        text = text.replace(f"{coded}@", "***@")
    # For a proxy in git's own settings. Git 2.39 cuts it at a "/" in the password, and quotes the start.
    return re.sub(r"(proxy syntax in ').*'", r"\1***'", text)

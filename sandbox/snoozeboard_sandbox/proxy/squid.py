"""Squid, set up to let a build reach the allowed hosts and nothing else."""

from __future__ import annotations

import contextlib
import ipaddress
import re
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import urlsplit

# This machine under any name, and the addresses at which clouds hand out credentials.
_NEVER = [
    "0.0.0.0/8",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "224.0.0.0/4",
    "::1",
    "::/128",
    "fe80::/10",
    "fd00:ec2::/32",
]
_PRIVATE = ["10.0.0.0/8", "100.64.0.0/10", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"]
_SETTINGS = """
cache deny all
cache_mem 0 MB
max_filedescriptors 1024
pid_filename none
cache_log /tmp/squid.log
coredump_dir none
netdb_filename none
pinger_enable off
via off
forwarded_for delete
visible_hostname proxy
httpd_suppress_version_string on
connect_timeout 30 seconds
logformat brief %err_code %>Hs %>rd %>rP
access_log stdio:/dev/stdout brief
deny_info TCP_RESET manager
http_access deny manager
"""


def own_addresses() -> list[str]:
    """Return this container's addresses and its gateway's, which on a bridge is the engine's host."""
    found = re.findall(r"([\d.]+)\n\s+/32 host LOCAL", Path("/proc/net/fib_trie").read_text())
    for route in Path("/proc/net/route").read_text().splitlines()[1:]:
        found.append(ipaddress.ip_address(bytes.fromhex(route.split()[2])[::-1]))
    with contextlib.suppress(FileNotFoundError), open("/proc/net/if_inet6") as table:
        found += [ipaddress.ip_address(bytes.fromhex(line[:32])) for line in table]
    return [str(each) for each in found]


def _rules(named: Sequence[str], public: Sequence[str]) -> Iterator[str]:
    for number, wanted in enumerate([*named, *public]):
        host, _, port = wanted.partition(":")
        pattern = re.escape(host).replace("\\-", "-").replace("\\*", ".+")
        yield f"acl host{number} dstdom_regex -n -i ^{pattern}$"
        yield f"acl port{number} port {port or '80 443'}"
        private = "" if number < len(named) and "*" not in host else "!private"
        yield f"http_access allow host{number} port{number} !never {private}"


def _upstream(proxy: str, direct: str) -> Iterator[str]:
    url = urlsplit(proxy)
    login = f"login={url.username}:{url.password or ''}" if url.username else ""
    tls = "tls tls-cafile=/tmp/certificates.pem" if url.scheme == "https" else ""
    port = url.port or (443 if tls else 80)
    options = f"no-query no-digest no-netdb-exchange default {login} {tls}"
    yield f"cache_peer {url.hostname} parent {port} 0 {options}"
    for number, name in enumerate(re.findall(r"[\w.-]+", direct)):
        yield f"acl direct{number} dstdomain -n .{name.lstrip('.')}"
        yield f"always_direct allow direct{number}"
    yield "never_direct allow all"


def configuration(
    port: int, *, named: Sequence[str], public: Sequence[str], closed: Sequence[str], proxy: str, direct: str
) -> str:
    """Return Squid's rules. Only a `named` host may have a private address, and none a `closed` one."""
    wide = [ipaddress.ip_network(each) for each in _NEVER]
    others = {each for each in closed if not any(ipaddress.ip_address(each) in network for network in wide)}
    lines = [
        f"http_port 127.0.0.1:{port}",
        _SETTINGS,
        f"acl never dst {' '.join([*_NEVER, *sorted(others)])}",
        f"acl private dst {' '.join(_PRIVATE)}",
        *_rules(named, public),
        "http_access deny all",
        *(_upstream(proxy, direct) if proxy else ()),
    ]
    return "\n".join(lines) + "\n"


def start(settings: str, port: int) -> subprocess.Popen[str]:
    """Start Squid. Its output has a line for each request: the error, the status, the host and the port."""
    Path("/tmp/squid.conf").write_text(settings)
    process = subprocess.Popen(
        ["/usr/sbin/squid", "-N", "-f", "/tmp/squid.conf"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # it would quote a line that may hold a password
        text=True,
        errors="replace",
    )
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if not probe.connect_ex(("127.0.0.1", port)):
                return process
        time.sleep(0.05)
    raise OSError("Squid did not start. Check SNOOZEBOARD_PROXY and SNOOZEBOARD_BUILD_HOSTS.")

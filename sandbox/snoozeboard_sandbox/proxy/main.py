"""The proxy's process: it starts Squid and the mirrors' front, and tells the worker what went wrong."""

from __future__ import annotations

import contextlib
import importlib
import json
import os
import site
import socket
import sys
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from snoozeboard_sandbox.proxy import squid
from snoozeboard_sandbox.proxy.mirror_front import Front
from snoozeboard_sandbox.supervisor import relay, wire
from snoozeboard_sandbox.supervisor.link import Link, WorkerGone

_NOBODY = 65534
_MOST_NOTES = 20


class _Notes:
    """These are the refused hosts and the failed mirrors since the worker last asked."""

    def __init__(self) -> None:
        self._found: dict[str, set[str]] = {"refused": set(), "trouble": set()}

    def add(self, kind: str, text: str) -> None:
        if len(self._found[kind]) < _MOST_NOTES:
            self._found[kind].add(text[:200])

    def take(self) -> dict[str, list[str]]:
        found, self._found = self._found, {kind: set() for kind in self._found}
        return {kind: sorted(texts) for kind, texts in found.items()}

    def follow(self, lines: Iterable[str], mirrors: list[str]) -> None:
        for line in lines:
            error, status, host, port = [*line.split(), "", "", "", ""][:4]
            name = host if port in ("80", "443") else f"{host}:{port}"
            if error == "ERR_ACCESS_DENIED":
                self.add("refused", name)
            elif status.startswith(("5", "407", "429")) and name in mirrors:
                self.add("trouble", f"{name} could not be reached (HTTP {status})")


def _usual_index() -> tuple[str, list[str]]:
    """Return pip's default index, and the hosts behind it."""
    sys.path += site.getsitepackages()
    index = importlib.import_module("pip._internal.models.index").PyPI
    return index.simple_url, [index.netloc, index.file_storage_domain]


def _open(settings: dict[str, Any], notes: _Notes) -> Any:
    os.umask(0)
    os.makedirs("/dev/shm", exist_ok=True)
    os.chmod(wire.PROXY, 0o777)
    os.setgroups([])
    os.setgid(_NOBODY)
    os.setuid(_NOBODY)
    for name, text in settings["files"].items():
        Path(wire.PROXY, name).write_text(text)
    Path("/tmp/certificates.pem").write_text(settings["files"]["certificates.pem"])
    os.environ.update(settings["proxies"])
    indexes, public = settings["indexes"], settings["public"]
    if not indexes[0]:
        indexes[0], hosts = _usual_index()
        public += hosts

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    configuration = squid.configuration(
        port,
        named=settings["named"],
        public=public,
        closed=[*settings["closed"], *squid.own_addresses()],
        proxy=settings["proxies"].get("https_proxy") or settings["proxies"].get("http_proxy", ""),
        direct=settings["proxies"].get("no_proxy", ""),
    )
    process = squid.start(configuration, port)
    listener = socket.create_server(relay.socket_of(wire.PROXY_PORT), family=socket.AF_UNIX)
    front = Front(
        relay.socket_of(wire.MIRROR_PORT),
        indexes=indexes,
        apt=settings["apt"],
        proxy_port=port,
        trouble=lambda text: notes.add("trouble", text),
    )
    for work in (
        lambda: notes.follow(process.stdout or (), [*settings["named"], *public]),
        lambda: relay.serve(listener, lambda: socket.create_connection(("127.0.0.1", port))),
        front.serve_forever,
    ):
        threading.Thread(target=work, daemon=True).start()
    return process


def main() -> None:
    """Take the settings, say when the proxy is ready, and then answer each message with the notes."""
    link, notes = Link(), _Notes()
    with contextlib.suppress(WorkerGone):
        settings = json.loads(b"".join(iter(link.receive_data, b"")))
        try:
            process = _open(settings, notes)
        except OSError as error:
            link.send(wire.HOST_FAULT, str(error).encode())
            os._exit(1)
        link.send(wire.READY, b"")
        while link.receive():
            time.sleep(0.2)  # Squid logs a request after it has answered
            if process.poll() is not None:
                notes.add("trouble", "The proxy ended")
            link.send(wire.USAGE, json.dumps(notes.take()).encode())
    os._exit(0)

"""The operator's package mirrors as a build sees them: read-only, and with no address or login.

A proxy cannot add a login to an encrypted request, so the build asks here in plain HTTP. It can ask only
for a project's page, for a file that such a page listed, or for a path below a Debian mirror.
"""

from __future__ import annotations

import base64
import contextlib
import hashlib
import html
import http.client
import re
import socketserver
import ssl
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from html.parser import HTMLParser
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, unquote, urldefrag, urljoin, urlsplit

_PAGE = re.compile(r"/pip/(\d+)/([A-Za-z0-9][A-Za-z0-9._-]*)/?")
_FILE = re.compile(r"/file/(\w+)/[^/]+")
_LOGIN = re.compile(r"(?<=://)([^/]*)@")
_PLAIN_PATH = re.compile(r"(/[\w+~@=,:-][\w+~@=,:.-]*)+", re.ASCII)
_KEPT = ("data-requires-python", "data-yanked")
_ABSENT = (403, 404, 410)
_FAILURES = (OSError, ValueError, http.client.HTTPException)


def _origin(url: str) -> str:
    return "://".join(urlsplit(_LOGIN.sub("", url, 1))[:2])


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.found: list[dict[str, str | None]] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a" and dict(attrs).get("href"):
            self.found.append(dict(attrs))


class _Logins(urllib.request.BaseHandler):
    """This adds a mirror's login to each request anew, so that a redirect never takes it to another host."""

    def __init__(self, urls: Sequence[str]) -> None:
        self._by_origin = {_origin(url): found[1] for url in urls if (found := _LOGIN.search(url))}

    def http_request(self, request: urllib.request.Request) -> urllib.request.Request:
        if login := self._by_origin.get(_origin(request.full_url)):
            secret = base64.b64encode(unquote(login if ":" in login else f"{login}:").encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {secret}")
        return request

    https_request = http_request


class Front(socketserver.ThreadingUnixStreamServer):
    daemon_threads = True
    request_queue_size = 128

    def __init__(
        self,
        path: str,
        *,
        indexes: Sequence[str],
        apt: Mapping[str, str],
        proxy_port: int,
        trouble: Callable[[str], None],
    ) -> None:
        """`apt` gives the mirror for each URL that an image's sources name."""
        super().__init__(path, _Handler)
        self.indexes, self.apt, self.trouble = indexes, apt, trouble
        self._proxy_port = proxy_port
        self.files: dict[str, str] = {}
        self.working = {index.rstrip("/") for index in indexes[1:]}  # these may hold only a few projects
        context = ssl.create_default_context(cafile="/tmp/certificates.pem")
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # which pip and apt do not ask for either
        self._opener = urllib.request.build_opener(
            urllib.request.HTTPSHandler(context=context), _Logins([*indexes, *apt.values()])
        )

    def open(self, url: str, accept: str = "*/*") -> Any:
        request = urllib.request.Request(_LOGIN.sub("", url, 1), headers={"Accept": accept})
        return self._opener.open(request, timeout=120)

    def works(self, index: str) -> bool:
        """Return whether the index has shown any project. Only then is it believed when it denies one."""
        for url in () if index in self.working else (f"{index}/pip/", f"{index}/"):
            with contextlib.suppress(*_FAILURES), self.open(url, "text/html"):
                self.working.add(index)
                break
        return index in self.working

    def pass_on(self, url: str) -> http.client.HTTPResponse:
        """Ask Squid for a path that no mirror stands in for. apt asks here, as it chooses a proxy by host."""
        connection = http.client.HTTPConnection("127.0.0.1", self._proxy_port, timeout=120)
        connection.request("GET", url, headers={"Connection": "close"})
        return connection.getresponse()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Ignore the error, since a build may hang up at any time."""


class _Handler(BaseHTTPRequestHandler):
    server: Front
    protocol_version = "HTTP/1.1"

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _reply(self, status: int, body: bytes = b"") -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _failed(self, what: str, error: Exception, *, may_lack: bool = False) -> None:
        """Report only the kind of error, since its text may hold the mirror's address."""
        status = error.code if isinstance(error, HTTPError) else None
        if may_lack and status in _ABSENT:
            self._reply(404)
            return
        cause = f"HTTP {status}" if status else type(getattr(error, "reason", error)).__name__
        self.server.trouble(f"{what} could not be used ({cause})")
        self._reply(502)

    def do_GET(self) -> None:
        front = self.server
        if (page := _PAGE.fullmatch(self.path)) and int(page[1]) < len(front.indexes):
            self._page(front.indexes[int(page[1])].rstrip("/"), page[2])
        elif (file := _FILE.fullmatch(self.path)) and file[1] in front.files:
            self._file(front.files[file[1]], "The Python package index", lasting=True)
        else:
            for source, mirror in front.apt.items():
                rest = unquote(self.path[len(source) :]).replace("/./", "/")
                if self.path.startswith(source) and _PLAIN_PATH.fullmatch(rest):
                    self._file(mirror + quote(rest), "The Debian mirror", lasting=False)
                    return
            if not self.path.startswith("http://"):
                self._reply(404)
                return
            self._send(front.pass_on(self.path), None, lasting=False)

    def _page(self, index: str, project: str) -> None:
        links = _Links()
        try:
            with self.server.open(f"{index}/{project}/", "text/html") as reply:
                links.feed(reply.read().decode(errors="replace"))
        except _FAILURES as error:
            may_lack = isinstance(error, HTTPError) and self.server.works(index)
            self._failed("The Python package index", error, may_lack=may_lack)
            return
        self.server.working.add(index)
        lines = []
        for link in links.found:
            target, digest = urldefrag(whole := urljoin(reply.url, link["href"]))
            if target.startswith(("http://", "https://")):
                key = hashlib.sha256(whole.encode()).hexdigest()[:32]
                self.server.files[key] = target
                name = html.escape(urlsplit(target).path.rpartition("/")[2])
                kept = "".join(f' {each}="{html.escape(link[each] or "")}"' for each in _KEPT if each in link)
                lines.append(f'<a href="/file/{key}/{name}#{html.escape(digest)}"{kept}>{name}</a>\n')
        self._reply(200, "".join(["<!DOCTYPE html>\n", *lines]).encode())

    def _file(self, url: str, what: str, *, lasting: bool) -> None:
        try:
            reply = self.server.open(url)
        except _FAILURES as error:
            self._failed(what, error, may_lack=not lasting)
            return
        self._send(reply, what, lasting=lasting)

    def _send(self, reply: Any, what: str | None, *, lasting: bool) -> None:
        with contextlib.closing(reply):
            self.send_response(reply.status)
            self.send_header("Content-Type", "application/octet-stream")
            if lasting:
                self.send_header("Cache-Control", "max-age=31536000")
            if reply.length is None:
                self.send_header("Connection", "close")
            else:
                self.send_header("Content-Length", str(reply.length))
            self.end_headers()
            while piece := self._read(reply, what):
                self.wfile.write(piece)

    def _read(self, reply: Any, what: str | None) -> bytes:
        with contextlib.suppress(*_FAILURES):
            if (piece := reply.read(1 << 18)) or not reply.length:
                return bytes(piece)
        if what:
            self.server.trouble(f"{what} interrupted a download")
        self.close_connection = True
        return b""

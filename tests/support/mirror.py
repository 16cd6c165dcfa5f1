"""A Debian mirror, Python index and proxy on loopback, serving packages that are made on the spot."""

import base64
import contextlib
import hashlib
import os
import socket
import ssl
import struct
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote, urlsplit

from snoozeboard_sandbox.images.mirrors import Mirrors
from tests.support.archives import Program, as_tar_gz, as_zip

PASSWORD, TOKEN = "made-up/p@ssw0rd", "made-up-path-token"
LOGIN = f"operator:{quote(PASSWORD, safe='')}"
BASIC = base64.b64encode(f"operator:{PASSWORD}".encode()).decode()
SECRETS = (PASSWORD, quote(PASSWORD, safe=""), BASIC, TOKEN)


class Mirror(ThreadingHTTPServer):
    """Demands `LOGIN`. Asked as a proxy, it answers from its own files and forwards nothing."""

    def __init__(self, certificate=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.certificate, self.scheme = certificate, "https" if certificate else "http"
        self.files, self.requests, self.stanzas = {}, [], []
        self.before_reply = lambda path: None  # may return a status to fail with
        self.breaks = {}  # for a path's ending, how its next replies stop half-way: "reset" or "close"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        self.add_wheel("pip", "0")
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """Clients hang up, on purpose in some tests."""

    def url(self, login=LOGIN):
        return f"{self.scheme}://{login}@127.0.0.1:{self.server_port}"

    def settings(self, login=LOGIN, **changes):
        return mirrors_at(self.url(login), **{"certificates": self.certificate, **changes})

    def add_deb(self, name, version, *, fields="", postinst="true"):
        control = f"Package: {name}\nVersion: {version}\nArchitecture: all\nMaintainer: none\n{fields}"
        control += "Description: synthetic\n"
        script = Program(f"#!/bin/sh\n{postinst}\n".encode())
        parts = {
            "debian-binary": b"2.0\n",
            "control.tar.gz": as_tar_gz({"./control": control.encode(), "./postinst": script}),
            "data.tar.gz": as_tar_gz({f"./usr/share/{name}": version.encode()}),
        }
        deb = b"!<arch>\n"
        for part, content in parts.items():
            deb += f"{part:16}{0:<12}{0:<6}{0:<6}{644:<8}{len(content):<10}`\n".encode()
            deb += content + b"\n" * (len(content) % 2)
        file = f"{name}_{len(self.stanzas)}.deb"
        self.stanzas.append(f"{control}Filename: {file}\nSize: {len(deb)}\nSHA256: {_sha256(deb)}\n")
        index = "\n".join(self.stanzas).encode()
        release = f"Date: Mon, 23 Apr 2018 12:00:00 UTC\nSHA256:\n {_sha256(index)} {len(index)} Packages\n"
        self.files |= {f"debian/{file}": deb, "debian/Packages": index, "debian/Release": release.encode()}

    def add_wheel(self, name, version, *, needs=(), files=None, tag="py3-none-any"):
        stem = f"{name}-{version}"
        metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
        members = {
            f"{name}.py": f"version = {version!r}".encode(),
            f"{stem}.dist-info/METADATA": "".join(
                [metadata, *(f"Requires-Dist: {n}\n" for n in needs)]
            ).encode(),
            f"{stem}.dist-info/WHEEL": f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n".encode(),
            f"{stem}.dist-info/RECORD": b"",
            **(files or {}),
        }
        self.add_file(name, f"{stem}-{tag}.whl", as_zip(members))

    def add_file(self, project, name, content):
        page = f"simple/{project}/"
        self.files[page] = (
            self.files.get(page, b"<!DOCTYPE html>") + f'<a href="{quote(name)}">{name}</a>'.encode()
        )
        self.files[page + name] = content


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        path = unquote(urlsplit(self.path).path).removeprefix(f"/{TOKEN}/").replace("/./", "/")
        self.server.requests.append(path)
        proxied = not self.path.startswith("/")
        if self.headers["Proxy-Authorization" if proxied else "Authorization"] != f"Basic {BASIC}":
            status = 407 if proxied else 401
        else:
            status = self.server.before_reply(path) or (200 if path in self.server.files else 404)
        content = self.server.files[path] if status == 200 else b""
        self.send_response(status)
        self.send_header("Content-Type", "text/html" if path.endswith("/") else "application/octet-stream")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        ways = next((ways for end, ways in self.server.breaks.items() if path.endswith(end)), None)
        self.wfile.write(content[: len(content) // 2] if ways else content)
        if ways:
            self.close_connection = True
            if ways.pop(0) == "reset":
                self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                self.connection.close()

    def log_message(self, *arguments):
        pass


def _sha256(content):
    return hashlib.sha256(content).hexdigest()


def mirrors_at(url, **others):
    return Mirrors(f"deb [trusted=yes] {url}/{TOKEN}/debian ./", f"{url}/{TOKEN}/simple/", **others)


@contextlib.contextmanager
def closed_port():
    """Bound, so that nothing else takes it, but not listening."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def make_certificate(folder):
    """A self-signed certificate for loopback, with its key in the same file."""
    command = (
        "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=mirror -keyout key -out certificate"
    )
    extensions = "-addext subjectAltName=IP:127.0.0.1 -addext keyUsage=digitalSignature,keyCertSign"
    subprocess.run(f"{command} {extensions}".split(), cwd=folder, check=True, capture_output=True)
    (folder / "mirror.pem").write_text((folder / "key").read_text() + (folder / "certificate").read_text())
    return folder / "mirror.pem"


def forget_the_host(monkeypatch, folder):
    """Keep this host's own mirrors and proxies out of a test, and have apt and pip retry at once or never."""
    for name in list(os.environ):
        if name.startswith("PIP_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    (folder / "apt.conf").write_text(f'Dir::Etc "{folder}"; Dir::Etc::main "none"; Acquire::Retries "0";\n')
    monkeypatch.setattr("snoozeboard_sandbox.images.mirrors.APT_FOLDER", folder)
    monkeypatch.setenv("APT_CONFIG", str(folder / "apt.conf"))
    monkeypatch.setenv("NETRC", str(folder / "netrc"))
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_RETRIES", "0")

import os
import socket
import ssl
from contextlib import ExitStack

import pytest
import trustme

from tests.support.listeners import listening


@pytest.fixture
def network(monkeypatch, tmp_path):
    """An entrant's machine with no settings, on which only loopback has a name."""
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith(("SSL_CERT", "SNOOZEBOARD_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("SNOOZEBOARD_HOME", str(tmp_path / "entrant"))
    look_up = socket.getaddrinfo

    def only_loopback(host, *more, **options):
        if host not in ("127.0.0.1", "localhost"):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return look_up("127.0.0.1", *more, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)


@pytest.fixture
def listen():
    with ExitStack() as stack:
        yield lambda handle, tls=None: stack.enter_context(listening(handle, tls))


@pytest.fixture
def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield unused.getsockname()[1]


class Authority:
    def __init__(self, file):
        self._own, self.file = trustme.CA(), file
        self._own.cert_pem.write_to_path(file)

    def server(self, name="127.0.0.1", **options):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._own.issue_cert(name, **options).configure_cert(context)
        return context


@pytest.fixture
def authority(tmp_path):
    """A private one, which nothing trusts yet."""
    return Authority(tmp_path / "authority.pem")

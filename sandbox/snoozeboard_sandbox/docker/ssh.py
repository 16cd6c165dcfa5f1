"""Reaching an engine at an ssh:// address through the `ssh` command, as the `docker` command does.

Neither of docker-py's own ways will do. With paramiko, all requests share one connection, on which a server
allows ten sessions. With `use_ssh_client`, a container's streams cannot be polled. Here each `ssh` process
has one end of a socket pair, so the other end is an ordinary socket.
"""

import shlex
import socket
import subprocess
import threading
from typing import Any
from urllib.parse import unquote, urlsplit

import docker
from docker.constants import MINIMUM_DOCKER_API_VERSION
from docker.errors import DockerException
from requests.adapters import HTTPAdapter
from urllib3 import BaseHTTPResponse, HTTPConnectionPool
from urllib3.connection import HTTPConnection

# Nobody is there to answer a prompt, and a dead link must not hold a job for ever.
_OPTIONS = ("BatchMode=yes", "ConnectTimeout=30", "ServerAliveInterval=30")


def command_for(address: str) -> list[str]:
    """Return the command that reaches ssh://USER@HOST:PORT/SOCKET, of which only the host is needed."""
    parts = urlsplit(address)
    if not parts.hostname or parts.password:
        raise DockerException("Write the address as ssh://USER@HOST:PORT, and log in with a key")
    command = ["ssh", "-T", *(f"-o{option}" for option in _OPTIONS)]
    command += ["-l", unquote(parts.username)] if parts.username else []
    command += ["-p", str(parts.port)] if parts.port else []
    there = ["--host", f"unix://{unquote(parts.path)}"] if parts.path.strip("/") else []
    return [*command, "--", parts.hostname, shlex.join(["docker", *there, "system", "dial-stdio"])]


class _Connection(HTTPConnection):
    def __init__(self, *arguments: Any, command: list[str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._command, self._complaint = command, ""

    def _new_conn(self) -> socket.socket:
        near, far = socket.socketpair()
        with far:
            # In a session of its own, or Ctrl-C would cut the link before the containers are removed.
            process = subprocess.Popen(
                self._command,
                stdin=far.fileno(),
                stdout=far.fileno(),
                stderr=subprocess.PIPE,
                start_new_session=True,
            )

        def wait() -> None:
            self._complaint = process.communicate()[1].decode(errors="replace").strip()

        self._waiting = threading.Thread(target=wait, daemon=True)
        self._waiting.start()
        near.settimeout(self.timeout if isinstance(self.timeout, (int, float)) else None)
        return near

    def getresponse(self) -> BaseHTTPResponse:  # type: ignore[override]
        try:
            return super().getresponse()
        except ConnectionError:
            self._waiting.join(2)
            raise ConnectionError(self._complaint[-500:] or "ssh ended the connection") from None


class _Pool(HTTPConnectionPool):
    ConnectionCls = _Connection


class _Adapter(HTTPAdapter):
    def __init__(self, pool: _Pool) -> None:
        super().__init__()
        self._pool = pool

    def get_connection_with_tls_context(self, *_: Any, **__: Any) -> _Pool:
        return self._pool

    def request_url(self, request: Any, proxies: Any) -> str:
        return str(request.path_url)

    def close(self) -> None:
        self._pool.close()


def client(address: str, *, timeout: int, connections: int) -> docker.DockerClient:
    adapter = _Adapter(_Pool("localhost", maxsize=connections, command=command_for(address)))

    def speaking(version: str) -> docker.DockerClient:
        # With a Unix address, docker-py hands out the connection's socket as it is.
        made = docker.DockerClient("unix:///dev/null", version=version, timeout=timeout)
        made.api.mount("http+docker://", adapter)
        return made

    return speaking(speaking(MINIMUM_DOCKER_API_VERSION).api.version(api_version=False)["ApiVersion"])

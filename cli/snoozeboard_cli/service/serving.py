"""The whole service in one command: the API in this process, the broker and a worker beside it."""

import errno
import ipaddress
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import uvicorn

from snoozeboard_cli.service import processes
from snoozeboard_core.errors import Invalid, Refused
from snoozeboard_core.installation import Installation
from snoozeboard_core.operations import startup
from snoozeboard_server.app import create_app

_DRAIN_SECONDS = 10
# Longer than clients and proxies keep an idle connection, or we might close one just as they reuse it.
_IDLE_SECONDS = 130


def _listen(host: str, port: int, *, loopback_only: bool) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if loopback_only and not ipaddress.ip_address(address[0]).is_loopback:
            raise Invalid(
                "The local sandbox provides no isolation, so the server can listen only on localhost. "
                "Leave out --host."
            )
        listener = socket.create_server((str(address[0]), port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise Refused(f"Port {port} is in use. Choose another with --port.") from None
        raise Refused(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # asyncio does not, for this socket
    return listener


@contextmanager
def api(installation: Installation, *, host: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Serve from a thread until the block ends, and yield the address. Port 0 takes a free one."""
    with _listen(host, port, loopback_only=installation.settings.sandbox == "local") as listener:
        config = uvicorn.Config(
            create_app(installation),
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_keep_alive=_IDLE_SECONDS,
            timeout_graceful_shutdown=_DRAIN_SECONDS,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=[[listener]], name="api")
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        thread.start()
        try:
            while thread.is_alive() and not server.started:
                thread.join(0.01)
            if not server.started:
                raise Refused("The server did not start. The log above says why.")
            yield address
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def serving(
    installation: Installation, *, host: str = "127.0.0.1", port: int = 0, worker: bool = True
) -> Iterator[str]:
    startup.check(installation, worker=worker)
    with (
        processes.broker(installation.settings),
        api(installation, host=host, port=port) as address,
        processes.worker(installation.settings) if worker else nullcontext(),
    ):
        yield address

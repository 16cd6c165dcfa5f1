"""Carrying bytes between two sockets. A build has no network, so this is its only way out."""

from __future__ import annotations

import contextlib
import os
import socket
import threading
from collections.abc import Callable
from functools import partial

from snoozeboard_sandbox.supervisor import wire

_MOST_CONNECTIONS = 100


def socket_of(port: int) -> str:
    return f"{wire.PROXY}/{port}"


def _pour(source: socket.socket, target: socket.socket) -> None:
    try:
        while piece := source.recv(1 << 18):
            target.sendall(piece)
        target.shutdown(socket.SHUT_WR)
    except OSError:
        for each in (source, target):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)


def _join(near: socket.socket, connect: Callable[[], socket.socket], room: threading.Semaphore) -> None:
    with contextlib.suppress(OSError, RuntimeError), near, connect() as far:
        (back := threading.Thread(target=_pour, args=(far, near), daemon=True)).start()
        _pour(near, far)
        back.join()
    room.release()


def serve(listener: socket.socket, connect: Callable[[], socket.socket]) -> None:
    room = threading.Semaphore(_MOST_CONNECTIONS)
    while room.acquire():
        near = listener.accept()[0]
        try:
            threading.Thread(target=_join, args=(near, connect, room), daemon=True).start()
        except RuntimeError:  # the step has used up its processes
            near.close()
            room.release()


def _connect_to_proxy(port: int) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(socket_of(port))
    return connection


def start_in_build() -> None:
    """Lead the step's two ports to the proxy, in a process of its own that ends with the step's."""
    listeners = {
        port: socket.create_server(("127.0.0.1", port)) for port in (wire.PROXY_PORT, wire.MIRROR_PORT)
    }
    if not os.fork():
        try:
            for stream in (0, 1, 2):
                os.dup2(os.open(os.devnull, os.O_RDWR), stream)
            for port, listener in listeners.items():
                threading.Thread(target=serve, args=(listener, partial(_connect_to_proxy, port))).start()
            threading.Event().wait()
        finally:
            os._exit(1)
    for listener in listeners.values():
        listener.close()

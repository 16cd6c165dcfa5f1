"""What may stand between an entrant and the server, each on a loopback port."""

import base64
import re
import select
import socket
import socketserver
import struct
import threading
from contextlib import contextmanager, suppress


@contextmanager
def listening(handle, tls=None):
    """Its port. `handle` gets each connection, which is closed when it returns."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.settimeout(60)
            with suppress(OSError):
                secured = tls.wrap_socket(self.request, server_side=True) if tls else self.request
                with secured:
                    handle(secured)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def _read(connection, count):
    data = b""
    while len(data) < count:
        if not (block := connection.recv(count - len(data))):
            raise ConnectionError
        data += block
    return data


def head_of(connection):
    head = b""
    while not head.endswith(b"\r\n\r\n"):
        head += _read(connection, 1)
    return head


def body_of(connection, head):
    length = re.search(rb"(?i)content-length: (\d+)", head)
    return _read(connection, int(length[1])) if length else b""


def reply(status, body=b"", kind="text/html", **headers):
    headers = {"content_type": kind, "content_length": len(body), "connection": "close"} | headers
    lines = [f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items() if value is not None]
    return f"HTTP/1.1 {status} Words\r\n{''.join(lines)}\r\n".encode() + body


def replying(data):
    def handle(connection):
        body_of(connection, head_of(connection))
        connection.sendall(data)

    return handle


def silent(connection):
    while connection.recv(4096):
        pass


def reset(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def ask(port, head, body=b""):
    """The whole reply of the server on that port."""
    with socket.create_connection(("127.0.0.1", port)) as server:
        head = re.sub(rb"(?i)\r\nconnection: [^\r]*", b"", head)
        server.sendall(head[:-2] + b"Connection: close\r\n\r\n" + body)
        return b"".join(iter(lambda: server.recv(65536), b""))


def gateway(port, *, path="", heads=None, spoil=None):
    """A reverse proxy that offers the server under `path`. `spoil` may replace its reply to an upload."""

    def handle(connection):
        head = head_of(connection)
        body = body_of(connection, head)
        (heads if heads is not None else []).append(head)
        method, _, rest = head.partition(b" ")
        if not rest.startswith(f"{path}/".encode()):
            return connection.sendall(reply(404, b"<h1>Not here</h1>"))
        answer = ask(port, method + b" " + rest[len(path) :], body)
        return connection.sendall(spoil(connection, answer) if spoil and method == b"POST" else answer)

    return handle


def _tunnel(connection, port):
    with socket.create_connection(("127.0.0.1", port)) as server:
        while ready := select.select([connection, server], [], [], 60)[0]:
            if not (data := ready[0].recv(65536)):
                return
            (server if ready[0] is connection else connection).sendall(data)


def http_proxy(port, login=None):
    """Whatever host is asked for, it connects to `port` on loopback."""

    def handle(connection):
        head = head_of(connection)
        if login and base64.b64encode(login.encode()) not in head:
            connection.sendall(reply(407, b"<h1>Who are you?</h1>", proxy_authenticate="Basic"))
        elif head.startswith(b"CONNECT"):
            connection.sendall(b"HTTP/1.1 200 Connected\r\n\r\n")
            _tunnel(connection, port)
        else:
            plain = re.sub(rb" http://[^/]*", b" ", head, count=1)
            connection.sendall(ask(port, plain, body_of(connection, head)))

    return handle


def socks_proxy(port, login=None, *, verdict=0):
    """SOCKS5, to `port` on loopback. A `verdict` other than 0 is its reason for not connecting."""

    def handle(connection):
        method = 2 if login else 0
        if method not in connection.recv(257)[2:]:
            return connection.sendall(b"\x05\xff")
        connection.sendall(bytes([5, method]))
        if login:
            wanted = b"".join(bytes([len(part)]) + part for part in login.encode().split(b":", 1))
            accepted = connection.recv(513)[1:] == wanted
            connection.sendall(bytes([1, not accepted]))
            if not accepted:
                return None
        connection.recv(512)
        connection.sendall(bytes([5, verdict, 0, 1]) + bytes(6))
        return None if verdict else _tunnel(connection, port)

    return handle

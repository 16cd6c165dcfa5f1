"""Requests to one server, by way of this machine's proxy. Whatever goes wrong is a `ClientError`."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import httpx
import socksio
from pydantic import TypeAdapter, ValidationError

from snoozeboard_cli.client import addresses, failures, proxies, trust
from snoozeboard_cli.client.errors import ClientError

_T = TypeVar("_T")

_QUICK = httpx.Timeout(120, connect=15)
_SLOW = httpx.Timeout(900, connect=15)  # the server reads a large archive through before it replies
_DOWNLOADS = ("application/json", "application/zip", "application/octet-stream", "text/csv")
_ZIP_END, _LONGEST_ZIP_END = b"PK\x05\x06", 22 + 2**16


def is_token(text: str) -> bool:
    """Return whether the text can stand in a header."""
    return text.isascii() and text.isprintable() and text.strip() == text != ""


def _media_type(reply: httpx.Response) -> str:
    return str(reply.headers.get("content-type", "")).partition(";")[0].strip().lower()


def _limit_socks_handshake(seconds: float | None, event: str, details: dict[str, Any]) -> None:
    """Follow httpcore's trace, and give a timeout to the reads with which it would wait for ever."""
    if event.endswith("setup_socks5_connection.started"):
        details["stream"].read = partial(details["stream"].read, timeout=seconds)


class Connection:
    """Sends requests with `httpx.Client`, whose `options` come before the environment."""

    def __init__(self, url: str, token: str | None, options: dict[str, Any]) -> None:
        if token is not None and not is_token(token):
            raise ClientError("That is not an API token. Copy it again from your account page.", status=401)
        server = addresses.checked(url)
        if token and server.userinfo:
            problem = "The server's address contains a user name or password, which would replace your token."
            raise ClientError(f"{problem} Remove it.", status=400)
        self.url = addresses.shown(server)
        trust_env = options.pop("trust_env", True)
        routed = "proxy" in options or "transport" in options
        self._proxy = proxy = proxies.for_server(server) if trust_env and not routed else None
        secure_proxy = proxy and proxy.url.scheme == "https"
        verifies = options.get("verify", True) is True
        needs_tls = secure_proxy or (server.scheme == "https" and verifies)
        tls = trust.context(trust_env=trust_env) if needs_tls else trust.system_context()
        if verifies:
            options["verify"] = tls
        if proxy:
            proxy_tls = tls if secure_proxy else None
            options["proxy"] = httpx.Proxy(proxy.url, auth=proxy.login, ssl_context=proxy_tls)
        self._timeout = httpx.Timeout(options.pop("timeout")) if "timeout" in options else None
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        base = f"{url.rstrip('/')}/api/v1"
        self.http = httpx.Client(base_url=base, headers=headers, trust_env=False, **options)

    @contextmanager
    def _stream(self, method: str, path: str, *, slow: bool, **options: Any) -> Iterator[httpx.Response]:
        timeout = self._timeout or (_SLOW if slow else _QUICK)
        extensions = {"trace": partial(_limit_socks_handshake, timeout.connect)}
        try:
            with self.http.stream(method, path, timeout=timeout, extensions=extensions, **options) as reply:
                if not reply.is_success:
                    raise failures.refusal(reply, self.url, self._proxy)
                yield reply
        except UnicodeEncodeError:
            raise ClientError("An argument is not valid UTF-8. Type it again.", status=400) from None
        # httpx lets the SOCKS library's errors through, and its own for a redirect to a bad address.
        except (httpx.RequestError, httpx.InvalidURL, socksio.ProtocolError, UnicodeError) as error:
            raise failures.no_reply(error, self.url, self._proxy) from None

    def call(self, kind: type[_T], method: str, path: str, **options: Any) -> _T:
        with self._stream(method, path, slow=method != "GET", **options) as reply:
            body = reply.read()
        try:
            return TypeAdapter(kind).validate_json(body)
        except ValidationError as error:
            is_json = _media_type(reply) == "application/json" and body.lstrip()[:1] != b"<"
            if is_json and error.errors()[0]["type"] == "json_invalid":
                raise failures.damaged_reply(self.url, reply.status_code) from None
            raise failures.foreign_reply(self.url, reply.status_code) from None

    def log(self, path: str, *, offset: int) -> bytes:
        with self._stream("GET", path, slow=False, params={"offset": offset}) as reply:
            body = reply.read()
        if _media_type(reply) != "text/plain":
            raise failures.foreign_reply(self.url, reply.status_code)
        end = reply.headers.get("x-log-offset", "")
        if end.isdecimal() and len(end) < 20 and offset + len(body) < int(end):
            raise failures.damaged_reply(self.url, reply.status_code)
        return body

    def download(self, path: str, params: dict[str, str]) -> Iterator[bytes]:
        with self._stream("GET", path, slow=True, params=params) as reply:
            if _media_type(reply) not in _DOWNLOADS:
                raise failures.foreign_reply(self.url, reply.status_code)
            tail = b""
            for block in reply.iter_bytes():
                tail = (tail + block)[-_LONGEST_ZIP_END:]
                yield block
        # A proxy that speaks HTTP/1.0 ends a whole reply and a broken one alike.
        if _media_type(reply) == "application/zip" and _ZIP_END not in tail:
            raise failures.damaged_reply(self.url, reply.status_code)

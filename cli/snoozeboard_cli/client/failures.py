"""The error for a request that failed. Common causes get their own remedy, and the rest share one.

No message shows a reply that is not the server's own, or a proxy's address, which may hold a password.
"""

import socket
import ssl
from contextlib import suppress

import httpx
from pydantic import BaseModel, ValidationError

from snoozeboard_cli.client import addresses, trust
from snoozeboard_cli.client.errors import GATEWAY_STATUSES, ClientError, Moved
from snoozeboard_cli.client.proxies import Proxy

_DROPPED = (ConnectionResetError, ssl.SSLEOFError, ssl.SSLZeroReturnError, ssl.SSLSyscallError)
_LONGEST_REFUSAL = 1 << 20
_TRY_AGAIN = "Try again, and tell the organisers if the problem continues."
_SIGN_IN = (
    "If this network has a sign-in page, open a browser and sign in first. "
    "If the server is behind one, ask the organisers to let /api/v1 through."
)
_GATEWAY = "A proxy got no response from the server, which may be restarting. Try again soon."
_FIREWALL = f"That comes from a firewall or a sign-in page, and is not about your token. {_SIGN_IN}"
_ADVICE = {
    400: "Check the address, and whether it should begin with https://.",
    404: "Check the address, including any path prefix.",
    413: "A proxy in front of the server has a lower upload limit than the server. "
    "Ask the organisers to raise its limit, such as nginx's client_max_body_size, or send less.",
    **dict.fromkeys(GATEWAY_STATUSES, _GATEWAY),
    **dict.fromkeys((401, 403, 511), _FIREWALL),
}


class _Refusal(BaseModel):
    detail: str


def _status_line(status: int) -> str:
    return f"{status} {httpx.codes.get_reason_phrase(status)}".strip()


def _place(url: str, proxy: Proxy | None) -> str:
    return f"{url} (through the proxy in {proxy.source})" if proxy else url


def _login_wanted(proxy: Proxy | None) -> ClientError:
    who = f"The proxy in {proxy.source}" if proxy else "A proxy on this network"
    if proxy and proxy.login:
        text = "refused the user name and password. Correct them there. NTLM and Kerberos are not supported."
    else:
        text = "requires a login. Set https_proxy or http_proxy to SCHEME://USER:PASSWORD@HOST:PORT."
    return ClientError(f"{who} {text}", status=407)


def _proxy_refusal(said: str, url: str, proxy: Proxy | None) -> ClientError:
    """Explain what httpx `said`: an HTTP proxy's status line, or its own words for a SOCKS proxy's reply."""
    status = int(said[:3]) if said[:3].isdecimal() else None
    if status == 407 or said.startswith(("Requested", "Invalid username")):
        return _login_wanted(proxy)
    who = f"The proxy in {proxy.source}" if proxy else "The proxy"
    cause = _status_line(status) if status else said.rpartition(": ")[2].strip(". ")
    return ClientError(
        f"{who} did not connect to {url} ({cause}). Check the address. If the server is on your own "
        "network, add its host to no_proxy. Otherwise ask the proxy's administrator to allow it.",
        passing=status in GATEWAY_STATUSES if status else "not allowed" not in said,
    )


def _tls_problem(error: ssl.SSLError, where: str) -> str:
    if not isinstance(error, ssl.SSLCertVerificationError):
        remedy = "Check the port, and whether the server uses http:// instead of https://."
        return f"No secure connection to {where} could be made. {remedy}"
    cause = str(getattr(error, "verify_message", None) or error).rstrip(".")  # macOS words it itself
    if "expired" in cause.lower() or "not yet valid" in cause.lower():
        remedy = "Check this machine's date and time. If they are right, tell the organisers."
    elif "match" in cause.lower():
        remedy = f"Check the address. {_SIGN_IN}"
    elif given := " and ".join(trust.variables()):
        remedy = f"Add the authority that signed it, or unset {given} to use the system's."
    else:
        remedy = (
            "If your network inspects HTTPS, or the server uses a private certificate authority, install "
            "that authority's certificate on this system, or name its file in SSL_CERT_FILE."
        )
    return f"The certificate of {where} is not trusted: {cause}. {remedy}"


def no_reply(error: Exception, url: str, proxy: Proxy | None) -> ClientError:
    """Explain the `error` of a request that got no whole reply."""
    if isinstance(error, httpx.ProxyError):
        return _proxy_refusal(str(error), url, proxy)
    where = _place(url, proxy)
    if isinstance(error, httpx.TimeoutException):
        return ClientError(f"No reply from {where}: it timed out. Check the network and any proxy.")
    root: BaseException = error
    while not isinstance(root, OSError) and (earlier := root.__cause__ or root.__context__):
        root = earlier
    if not isinstance(error, httpx.ConnectError) or isinstance(root, _DROPPED):
        return damaged_reply(where)
    if isinstance(root, ssl.SSLError):
        return ClientError(_tls_problem(root, where), passing=False)
    if isinstance(root, socket.gaierror):
        cause, remedy = "its host name was not found", "Check the spelling, the network and any VPN."
    elif isinstance(root, ConnectionRefusedError):
        cause, remedy = "it refused the connection", "Check the port, and that the server is running."
    else:
        cause, remedy = str(error).rstrip("."), "Check the address, the network and any firewall."
    if proxy:
        where = f"the proxy in {proxy.source}"
        remedy = "Correct or remove it, or add the server's host to no_proxy."
    return ClientError(f"No reply from {where}: {cause}. {remedy}")


def damaged_reply(where: str, status: int | None = None) -> ClientError:
    text = "the connection was closed, or the reply was cut short or damaged. Check the address and the port."
    return ClientError(f"No usable reply from {where}: {text} {_TRY_AGAIN}", status=status, passing=True)


def foreign_reply(url: str, status: int) -> ClientError:
    """Explain a success whose body is not what the route gives, such as a captive portal's page."""
    problem = f"{url} did not reply as a Snoozeboard server does, and may have sent a web page."
    remedy = "Check the address, and that this command is not much older than the server."
    return ClientError(f"{problem} {remedy} {_SIGN_IN}", status=status)


def _servers_message(reply: httpx.Response) -> str | None:
    """Return the server's reason for a refusal, or None if something else sent the reply."""
    body = b""
    with suppress(httpx.RequestError, ValidationError):  # the status alone still says much
        for block in reply.iter_bytes():
            if len(body := body + block) > _LONGEST_REFUSAL:
                break
        detail = _Refusal.model_validate_json(body).detail
        return None if detail == "Not Found" else detail  # which any FastAPI program says of a wrong path
    return None


def _redirect(asked: httpx.URL, target: httpx.URL, url: str, status: int) -> ClientError:
    route, shown = addresses.shown(asked).removeprefix(url), addresses.shown(target)
    is_secure = target.scheme == "https" or (target.scheme, target.port) == (asked.scheme, asked.port)
    if target.host == asked.host and is_secure and shown.endswith(route) and shown != url + route:
        return Moved(url, shown.removesuffix(route), status=status)
    advice = f"If the organisers have moved the server there, log in to that address. {_SIGN_IN}"
    return ClientError(f"{url} redirects to {shown.removesuffix(route)}. {advice}", status=status)


def refusal(reply: httpx.Response, url: str, proxy: Proxy | None) -> ClientError:
    """Explain a reply that is not a success, whether from the server or from something on the way."""
    message, status = _servers_message(reply), reply.status_code
    if message:
        error = ClientError(message, status=status)
    elif status == 407:
        error = _login_wanted(proxy)
    elif reply.next_request:
        error = _redirect(reply.request.url, reply.next_request.url, url, status)
    else:
        advice = _ADVICE.get(status, _TRY_AGAIN)
        error = ClientError(f"{_place(url, proxy)} replied {_status_line(status)}. {advice}", status=status)
    error.refused = reply.is_client_error if message else status in (407, 413)
    return error

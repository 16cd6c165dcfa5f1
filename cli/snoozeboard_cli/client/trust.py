"""The certificate authorities that the client trusts."""

import os
import ssl
from pathlib import Path

import certifi
import truststore

from snoozeboard_cli import windows
from snoozeboard_cli.client.addresses import trimmed
from snoozeboard_cli.client.errors import ClientError
from snoozeboard_sandbox.text import decode


def variables() -> dict[str, str]:
    """Return the variables that are set and so replace the system's authorities."""
    given = {name: trimmed(os.environ.get(name, "")) for name in ("SSL_CERT_FILE", "SSL_CERT_DIR")}
    return {name: value for name, value in given.items() if value}


def _unusable(variable: str, value: str, fault: str) -> ClientError:
    return ClientError(f"{variable} names {value}, which {fault}. Correct it, or unset it.", passing=False)


def _load_file(context: ssl.SSLContext, name: str) -> None:
    """Load certificates as PEM, as the DER that Windows exports, or as the UTF-16 that PowerShell saves."""
    try:
        content = Path(name).read_bytes()
    except OSError as error:
        raise _unusable("SSL_CERT_FILE", name, f"cannot be read ({error.strerror})") from None
    text = decode(content).encode("ascii", errors="ignore").decode()
    try:
        if "-----BEGIN TRUSTED" in text:  # OpenSSL reads this form only from a file
            context.load_verify_locations(cafile=name)
        else:
            context.load_verify_locations(cadata=text if "-----BEGIN" in text else content)
    except (ssl.SSLError, ValueError):
        raise _unusable("SSL_CERT_FILE", name, "is not a file of certificates") from None


def system_context() -> ssl.SSLContext:
    """Return a context that trusts the system's store, where an employer installs its own authority."""
    if not windows.is_here():
        return truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # Python reads Windows's store itself. truststore would ask the system for a verdict, and Wine's accepts
    # a certificate whose issuer is unknown.
    system = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    system.load_default_certs()
    return system


def context(*, trust_env: bool) -> ssl.SSLContext:
    given = variables() if trust_env else {}
    if not given:
        system = system_context()
        system.load_verify_locations(certifi.where())  # a small container may have no authorities
        return system
    # Not create_default_context, whose strictness from Python 3.13 on refuses many private authorities.
    own = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    own.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if file := given.get("SSL_CERT_FILE"):
        _load_file(own, file)
    elif any(map(os.path.isdir, given["SSL_CERT_DIR"].split(os.pathsep))):
        own.load_verify_locations(capath=given["SSL_CERT_DIR"])
    else:
        raise _unusable("SSL_CERT_DIR", given["SSL_CERT_DIR"], "is not a folder")
    return own

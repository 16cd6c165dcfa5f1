"""Whatever a network, a certificate or a gateway does to a request, the message names it."""

import gzip
import ssl
from datetime import UTC, datetime

import pytest

from snoozeboard_cli import windows
from snoozeboard_cli.client import Client, ClientError
from tests.support.listeners import head_of, reply, replying, reset, silent

pytestmark = pytest.mark.usefixtures("network")

JSON = "application/json"
NO_CHALLENGES = replying(reply(200, b"[]", JSON))
PAGE = b"<html><body>Welcome to the hotel</body></html>"
CALLS = {
    "challenges": Client.challenges,
    "challenge": lambda client: client.challenge("tiny"),
    "receipt": lambda client: client.receipt(1),
    "log": lambda client: client.log(1),
    "export": lambda client: list(client.export("tiny", "leaderboard")),
    "capsule": lambda client: list(client.capsule(1)),
}


def failure(url, call="challenges", **options):
    with pytest.raises(ClientError) as caught, Client(url, **options) as client:
        CALLS[call](client)
    assert not any(word in str(caught.value) for word in ("hunter", "hotel", "\n", "unexpected"))
    return caught.value


def test_a_name_that_is_not_found_and_a_closed_port_are_told_apart(closed_port):
    assert "https://board.test: its host name was not found" in str(failure("https://owl:hunter2@board.test"))
    assert "it refused the connection" in str(failure(f"http://127.0.0.1:{closed_port}"))


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_silence_times_out(listen, scheme):
    error = failure(f"{scheme}://127.0.0.1:{listen(silent)}", timeout=0.1)
    assert "timed out" in str(error)
    assert error.passing


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("end", [reset, lambda connection: None])
def test_a_connection_that_is_dropped_may_be_tried_again(listen, scheme, end):
    error = failure(f"{scheme}://127.0.0.1:{listen(lambda each: each.recv(65536) and end(each))}")
    assert "the connection was closed" in str(error)
    assert error.passing


@pytest.mark.parametrize(
    ("data", "words", "passing"),
    [
        (reply(413, PAGE), "client_max_body_size", False),
        (reply(502, PAGE), "502 Bad Gateway. A proxy got no response", True),
        (reply(504, PAGE), "504 Gateway Timeout. A proxy got no response", True),
        (reply(524, PAGE), "replied 524. A proxy", True),
        (reply(502, PAGE, content_length=999), "502 Bad Gateway", True),
        (reply(502, PAGE, content_encoding="gzip"), "502 Bad Gateway", True),
        (reply(500, b"[" * 100_000, JSON), "tell the organisers", False),
        (reply(401, PAGE, www_authenticate="Basic"), "not about your token", False),
        (reply(403, b'{"detail": {"rule": 7}}', JSON), "firewall or a sign-in page", False),
        (reply(511, PAGE), "sign in first", False),
        (reply(407, PAGE), "A proxy on this network requires a login", False),
        (reply(400, PAGE), "should begin with https://", False),
        (reply(404, b'{"detail": "Not Found"}', JSON), "any path prefix", False),
        (reply(409, b'{"detail": "The phase is closed."}', JSON), "The phase is closed.", False),
        (reply(302, location="http://sso.test/in?key=hunter2"), "redirects to http://sso.test/in. ", False),
        (reply(302, location="http://sso.test:x/"), "No usable reply", True),
        (reply(302, location="http://xn--.test/"), "No usable reply", True),
        (reply(302, location="mailto:desk"), "Check the address", True),
        (reply(200, b"[]", JSON, content_length=999), "cut short", True),
        (reply(200, b'[{"slug": "ti', JSON, content_length=None), "cut short or damaged", True),
        (reply(200, b"[]", JSON, content_encoding="gzip"), "cut short or damaged", True),
        (reply(200, gzip.compress(b"[]"), JSON), "cut short or damaged", True),
        (reply(200, "[]".encode("utf-16"), JSON), "cut short or damaged", True),
        (reply(200, PAGE, JSON), "a web page", False),
        (reply(204, kind=None), "did not reply as a Snoozeboard server does", False),
        (b"SSH-2.0-OpenSSH_9.2\r\n\r\n", "Check the address and the port", True),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_reply_that_is_not_the_answer_is_explained(listen, data, words, passing):
    error = failure(f"http://127.0.0.1:{listen(replying(data))}")
    assert words in str(error)
    assert error.passing is passing


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", ["text/html; charset=latin-1", None])
def test_a_sign_on_page_passes_for_no_result(listen, call, kind):
    error = failure(f"http://127.0.0.1:{listen(replying(reply(200, PAGE, kind)))}", call)
    assert "sign in first" in str(error)


@pytest.mark.parametrize("call", ["challenges", "challenge", "receipt", "log"])
@pytest.mark.parametrize("body", [b"null", b"{}", b'{"task": 5}', b"[{}]", b'{"error": "blocked"}'])
def test_json_of_another_shape_is_no_result(listen, call, body):
    error = failure(f"http://127.0.0.1:{listen(replying(reply(200, body, JSON)))}", call)
    assert "did not reply as a Snoozeboard server does" in str(error)


@pytest.mark.parametrize(
    ("call", "data"),
    [
        ("log", reply(200, b"Train", "text/plain", content_length=None, x_log_offset=9)),
        ("capsule", reply(200, b"PK\x03\x04 and a part", "application/zip", content_length=None)),
        (
            "export",
            reply(200, b"4\r\nrank\r\n", "text/csv", content_length=None, transfer_encoding="chunked"),
        ),
    ],
)
def test_a_download_that_is_cut_short_is_no_result(listen, call, data):
    assert "cut short" in str(failure(f"http://127.0.0.1:{listen(replying(data))}", call))


@pytest.mark.parametrize(
    "url",
    [
        *("", "https://", "board.test", "ftp://board.test", "https://board test", "https://a..test", "http://[::1"),
        *("https://board.test:x", "https://board.test:99999", "https://\udcff.test", "https://xn--.test"),
        *("https://owl:hunter/2@board.test", "https://owl:1/hunter2@board.test", f"https://{'a' * 64}.test"),
    ],
)  # fmt: skip
def test_an_address_that_cannot_work_is_refused_and_not_quoted(url):
    assert "Write it as https://HOST" in str(failure(url))


def test_a_login_in_the_address_cannot_replace_the_token():
    assert "Remove it" in str(failure("https://owl:hunter2@board.test", token="snz_1"))


@pytest.fixture(params=["unix", "windows"])
def each_store(request, monkeypatch):
    monkeypatch.setattr(windows, "is_here", lambda: request.param == "windows")


@pytest.mark.usefixtures("each_store")
def test_a_private_authority_is_explained_and_the_token_is_not_sent(listen, authority):
    heads = []
    port = listen(lambda connection: heads.append(head_of(connection)), authority.server())
    error = failure(f"https://127.0.0.1:{port}", token="snz_1")
    assert "is not trusted: unable to get local issuer certificate. If your network inspects" in str(error)
    assert not error.passing
    assert not heads


@pytest.mark.usefixtures("each_store")
def test_the_systems_authorities_are_trusted(listen, authority, monkeypatch):
    system = ssl.get_default_verify_paths()._replace(cafile=str(authority.file))
    monkeypatch.setattr(ssl, "get_default_verify_paths", lambda: system)
    monkeypatch.setattr(
        ssl.SSLContext,
        "set_default_verify_paths",
        lambda context: context.load_verify_locations(system.cafile),
    )
    with Client(f"https://127.0.0.1:{listen(NO_CHALLENGES, authority.server())}") as client:
        assert client.challenges() == []


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        ssl.PEM_cert_to_DER_cert,
        lambda pem: f"# Société\n{pem}".replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=["PEM", "DER", "UTF-16"],
)
def test_ssl_cert_file_is_read_as_it_was_saved(listen, authority, monkeypatch, saved):
    authority.file.write_bytes(saved(authority.file.read_text()))
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    with Client(f"https://127.0.0.1:{listen(NO_CHALLENGES, authority.server())}") as client:
        assert client.challenges() == []


@pytest.mark.parametrize(
    ("variable", "name", "words"),
    [
        ("SSL_CERT_FILE", "absent", "cannot be read (No such file"),
        ("SSL_CERT_FILE", "folder", "cannot be read"),
        ("SSL_CERT_FILE", "page", "not a file of certificates"),
        ("SSL_CERT_FILE", "empty", "not a file of certificates"),
        ("SSL_CERT_DIR", "absent", "not a folder"),
        ("SSL_CERT_DIR", "folder", "unset SSL_CERT_DIR to use the system's"),
    ],
)
def test_a_wrong_variable_is_named_only_where_tls_is_used(
    listen, authority, monkeypatch, tmp_path, variable, name, words
):
    (tmp_path / "folder").mkdir()
    (tmp_path / "page").write_bytes(PAGE)
    (tmp_path / "empty").touch()
    monkeypatch.setenv(variable, str(tmp_path / name))
    message = str(failure(f"https://127.0.0.1:{listen(NO_CHALLENGES, authority.server())}"))
    assert variable in message
    assert words in message
    with Client(f"http://127.0.0.1:{listen(NO_CHALLENGES)}") as client:
        assert client.challenges() == []


def test_an_expired_certificate_another_hosts_and_plain_http_each_have_their_remedy(
    listen, authority, monkeypatch
):
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    old = authority.server(
        not_before=datetime(2001, 1, 1, tzinfo=UTC), not_after=datetime(2002, 1, 1, tzinfo=UTC)
    )
    for port, words in [
        (listen(NO_CHALLENGES, old), "date and time"),
        (listen(NO_CHALLENGES, authority.server("portal.test")), "sign in first"),
        (listen(lambda each: each.recv(65536) and each.sendall(reply(400))), "http:// instead of https://"),
    ]:
        assert words in str(failure(f"https://127.0.0.1:{port}"))

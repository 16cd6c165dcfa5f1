"""The client works through the proxy that the environment names, or names the variable."""

import urllib.request

import httpx
import pytest

from snoozeboard_cli.client import Client, ClientError, proxies
from tests.support.listeners import http_proxy, reply, replying, silent, socks_proxy

pytestmark = pytest.mark.usefixtures("network")

NO_CHALLENGES = replying(reply(200, b"[]", "application/json"))
PASSWORD = "hunter/2#@:é"


def failure(url="http://board.test", **options):
    with pytest.raises(ClientError) as caught, Client(url, **options) as client:
        client.challenges()
    assert "hunter" not in str(caught.value)
    return caught.value


@pytest.fixture(params=["http", "https"])
def server(request, listen, authority, monkeypatch):
    """Its address and its port. Only a proxy can find that name."""
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    tls = authority.server("board.test") if request.param == "https" else None
    return f"{request.param}://board.test", listen(NO_CHALLENGES, tls)


@pytest.mark.parametrize(
    ("value", "kind", "login"),
    [
        ("socks5://127.0.0.1:{}", socks_proxy, None),
        ("socks://127.0.0.1:{}/", socks_proxy, None),
        (f"socks5h://owl:{PASSWORD}@127.0.0.1:{{}}", socks_proxy, f"owl:{PASSWORD}"),
        (' "127.0.0.1:{}"\r', http_proxy, None),
        (f"HTTP://owl:{PASSWORD}@127.0.0.1:{{}}", http_proxy, f"owl:{PASSWORD}"),
        ("http://lab%5Cowl:a%40b@127.0.0.1:{}", http_proxy, "lab\\owl:a@b"),
    ],
)
def test_a_proxy_is_used_as_people_write_it(server, listen, monkeypatch, value, kind, login):
    monkeypatch.setenv("all_proxy", value.format(listen(kind(server[1], login))))
    with Client(server[0]) as client:
        assert client.challenges() == []


def test_a_proxy_may_itself_use_tls(server, listen, authority, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"https://127.0.0.1:{listen(http_proxy(server[1]), authority.server())}")
    with Client(server[0]) as client:
        assert client.challenges() == []


@pytest.mark.parametrize(("scheme", "kind"), [("http", http_proxy), ("socks5", socks_proxy)])
@pytest.mark.parametrize(("login", "words"), [("", "requires a login"), ("owl:hunter2@", "refused the user")])
def test_a_proxy_that_wants_a_login_says_so(server, listen, monkeypatch, scheme, kind, login, words):
    monkeypatch.setenv("ALL_PROXY", f"{scheme}://{login}127.0.0.1:{listen(kind(server[1], 'owl:right'))}")
    error = failure(server[0])
    assert f"The proxy in ALL_PROXY {words}" in str(error)
    assert not error.passing


@pytest.mark.parametrize(
    "value",
    [
        *("socks4://owl:hunter2@proxy.test", "ftp://proxy.test", "http://", "http://owl:hunter2", "http://[::1"),
        *("http://owl:hunter2@proxy.test:99999", "http://proxy.test/proxy.pac", "http://a..test", "a b", ":"),
        *("http://owl:hunter\udcff@proxy.test", "http://xn--.test"),
    ],
)  # fmt: skip
def test_a_malformed_variable_is_named_and_not_quoted(monkeypatch, value):
    monkeypatch.setenv("http_proxy", value)
    assert str(failure()).startswith("The proxy in http_proxy is ")


def test_a_variable_that_this_server_does_not_use_may_be_anything(listen, monkeypatch):
    monkeypatch.setenv("https_proxy", "ftp://[")
    monkeypatch.setenv("all_proxy", "socks4://proxy.test")
    monkeypatch.setenv("HTTP_PROXY", "overruled by the lower case")
    monkeypatch.setenv("http_proxy", f"127.0.0.1:{listen(http_proxy(listen(NO_CHALLENGES)))}")
    with Client("http://board.test") as client:
        assert client.challenges() == []


@pytest.mark.parametrize(
    ("listed", "url", "direct"),
    [
        ("*", "https://board.test", True),
        ("a.test, .Board.test", "https://www.board.test", True),
        ("a.test *.board.test;<local>", "https://www.board.test", True),
        ("board.test", "https://cardboard.test", False),
        ("board.test:443", "https://board.test", True),
        ("board.test:8000", "https://board.test", False),
        ("https://board.test/", "https://board.test", True),
        ("http://board.test", "https://board.test", False),
        ("10.0.0.0/8", "http://10.1.2.3:8000", True),
        ("10.0.0.0/8,fe80::/10", "http://11.1.2.3", False),
        ("[::1]", "http://[::1]:8000", True),
        ("::1", "http://[::1]:8000", True),
        (",,[,:,*:x,a:b:c,.,é\udcff", "https://board.test", False),
    ],
)
def test_no_proxy_takes_names_ports_and_networks_and_ignores_the_rest(monkeypatch, listed, url, direct):
    monkeypatch.setenv("all_proxy", "proxy.test:3128")
    monkeypatch.setenv("NO_PROXY", listed)
    assert (proxies.for_server(httpx.URL(url)) is None) is direct


def test_without_variables_the_settings_of_windows_or_macos_hold(closed_port, monkeypatch):
    monkeypatch.setattr(urllib.request, "getproxies", lambda: {"http": f"http://127.0.0.1:{closed_port}"})
    assert "the proxy in the system's network settings: it refused" in str(failure())
    monkeypatch.setattr(urllib.request, "proxy_bypass", lambda host: host == "board.test")
    assert "http://board.test: its host name was not found" in str(failure())


def test_a_proxy_that_cannot_be_reached_is_blamed_and_not_the_server(closed_port, monkeypatch):
    monkeypatch.setenv("http_proxy", f"socks5://owl:hunter2@127.0.0.1:{closed_port}")
    assert "No reply from the proxy in http_proxy: it refused" in str(failure())
    monkeypatch.setenv("http_proxy", "http://owl:hunter2@proxy.test")
    assert "No reply from the proxy in http_proxy: its host name was not found" in str(failure())


@pytest.mark.parametrize(
    ("scheme", "handle", "words", "passing"),
    [
        ("http", replying(reply(403)), "did not connect to https://board.test (403 Forbidden)", False),
        ("http", replying(reply(503)), "(503 Service Unavailable)", True),
        ("socks5", socks_proxy(0, verdict=2), "not allowed", False),
        ("socks5", socks_proxy(0, verdict=5), "(Connection refused)", True),
    ],
)
def test_a_proxy_that_will_not_connect_gives_its_reason(listen, monkeypatch, scheme, handle, words, passing):
    monkeypatch.setenv("https_proxy", f"{scheme}://127.0.0.1:{listen(handle)}")
    error = failure("https://board.test")
    assert str(error).startswith("The proxy in https_proxy ")
    assert words in str(error)
    assert error.passing is passing


@pytest.mark.parametrize(
    ("handle", "words"),
    [(lambda each: each.recv(9) and each.sendall(reply(400)), "No usable reply"), (silent, "timed out")],
)
def test_a_socks_proxy_that_does_not_answer_as_one_ends_the_request(listen, monkeypatch, handle, words):
    monkeypatch.setenv("https_proxy", f"socks5://127.0.0.1:{listen(handle)}")
    error = failure("https://board.test", timeout=0.1 if handle is silent else 60)
    assert "through the proxy in https_proxy" in str(error)
    assert words in str(error)
    assert error.passing


def test_a_program_can_ignore_the_environment(listen, monkeypatch):
    monkeypatch.setenv("all_proxy", "ftp://[")
    port = listen(NO_CHALLENGES)
    with Client(f"http://127.0.0.1:{port}", trust_env=False) as client:
        assert client.challenges() == []
    with Client("http://board.test", proxy=f"http://127.0.0.1:{listen(http_proxy(port))}") as client:
        assert client.challenges() == []

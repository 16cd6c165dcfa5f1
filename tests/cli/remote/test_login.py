"""Finding the server from what was typed, and keeping the token."""

import json
import socket
import sys

import pytest
from typer.testing import CliRunner

from snoozeboard_cli.client import ClientError
from snoozeboard_cli.main import build_app
from snoozeboard_cli.remote import connect, credentials
from snoozeboard_core.errors import Invalid
from tests.support import tiny
from tests.support.listeners import gateway, head_of, reply, replying
from tests.support.world import open_world

pytestmark = pytest.mark.usefixtures("network")


def run(*arguments, typed=None):
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), input=typed, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def site(tmp_path_factory, tiny_data):
    with open_world(tmp_path_factory.mktemp("world"), tiny_data) as world:
        world.load()
        world.port, world.token = int(world.address.rpartition(":")[2]), world.team("Owls").token
        yield world


@pytest.mark.parametrize("path", ["/sleep", "/challenges/2018"])
@pytest.mark.parametrize("page", ["", "/", "/challenges/tiny?sort=rank#top", "/signin", "/api/v1"])
def test_a_server_under_a_path_is_found_from_any_of_its_pages(site, listen, monkeypatch, path, page):
    heads = []
    url = f"http://127.0.0.1:{listen(gateway(site.port, path=path, heads=heads))}{path}"
    assert f"Logged in to {url} as" in run("login", url + page, "--token", site.token)
    assert [head.split()[1].decode() for head in heads if b"Bearer" in head] == [f"{path}/api/v1/me"]
    monkeypatch.setenv("SNOOZEBOARD_URL", url + page)
    with connect() as client:
        assert client.me().team == "Owls"


@pytest.mark.slow
def test_an_entry_is_sent_and_followed_under_a_path(site, listen, tmp_path):
    (tmp_path / "entry.zip").write_bytes(tiny.entry(tiny.outputs(0.3), before="echo hello"))
    run("login", f"127.0.0.1:{listen(gateway(site.port, path='/sleep'))}/sleep", "--token", site.token)
    entry = json.loads(run("submit", tmp_path / "entry.zip", "--dry-run", "--json"))["id"]
    site.work()
    assert "hello" in run("logs", entry, "--follow")
    assert run("export", "leaderboard").startswith("rank,team")


def test_a_wait_that_breaks_says_that_the_entry_has_arrived(site, listen, tmp_path):
    def sign_on_page_for_entries(connection):
        is_poll = connection.recv(64, socket.MSG_PEEK).startswith(b"GET /api/v1/entries/")
        (replying(reply(200, b"<h1>Sign on</h1>")) if is_poll else gateway(site.port))(connection)

    (tmp_path / "entry.zip").write_bytes(tiny.entry(tiny.outputs(0.3)))
    run("login", f"127.0.0.1:{listen(sign_on_page_for_entries)}", "--token", site.token)
    with pytest.raises(ClientError, match=r"(?s)web page.*Entry \d+ has arrived, so do not send it again"):
        run("submit", tmp_path / "entry.zip", "--dry-run", "--wait")


def test_login_follows_http_to_https_and_sends_no_token_unencrypted(site, listen, authority, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    secure, heads = f"https://127.0.0.1:{listen(gateway(site.port), authority.server())}", []

    def redirect(connection):
        heads.append(head_of(connection))
        connection.sendall(reply(301, location=secure + heads[-1].split()[1].decode()))

    plain = f"http://127.0.0.1:{listen(redirect)}"
    assert f"Logged in to {secure} as" in run("login", plain, "--token", site.token)
    assert site.token.encode() not in b"".join(heads)
    credentials.save(plain, site.token)
    with pytest.raises(ClientError, match=f"Run `snoozeboard login {secure}`"):
        run("status")


@pytest.mark.parametrize("host", ["https://localhost", "http://127.0.0.1"])
def test_login_follows_no_redirect_to_another_host_or_to_plain_http(
    site, listen, authority, monkeypatch, host
):
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    away = replying(reply(307, location=f"{host}:{site.port}/api/v1/challenges"))
    with pytest.raises(ClientError, match=f"redirects to {host}:{site.port}. If the organisers"):
        run("login", f"https://127.0.0.1:{listen(away, authority.server())}", "--token", site.token)


@pytest.mark.parametrize(
    ("form", "encoding"),
    [("{}\r\n", "utf-16"), ("{}\r\n", "utf-8-sig"), (' "{}"', "ascii"), ("Bearer {}\u200b\xa0\n", "utf-8")],
)
def test_a_token_is_taken_as_it_was_pasted_or_saved(site, form, encoding):
    assert "team Owls" in run("login", site.address, typed=form.format(site.token).encode(encoding))


@pytest.mark.parametrize(
    "token", ["snz_hunter\r\nHost: x", "snz_hunteré", "snz_hunter\udcff", "snz_hunter\x16"]
)
def test_a_token_that_cannot_be_one_is_refused_and_not_quoted(site, monkeypatch, token):
    with pytest.raises(ClientError, match=r"^That is not an API token\. [\w ]+\.$"):
        run("login", site.address, "--token", token)
    monkeypatch.setenv("SNOOZEBOARD_TOKEN", token)
    with pytest.raises(Invalid, match=r"^SNOOZEBOARD_TOKEN is not an API token\. [\w ]+\.$"):
        run("status")


def test_a_bad_address_in_the_environment_is_named(monkeypatch):
    monkeypatch.setenv("SNOOZEBOARD_URL", "https:/board.test")
    with pytest.raises(Invalid, match=r"^SNOOZEBOARD_URL: .* Write it as https://HOST"):
        run("status")


@pytest.mark.parametrize(
    "content",
    [
        *(b"", b"\0" * 64, b"\xff\xfe\xfd", b'{"url": "http://board.test", "tok', b"[]", b"null"),
        *(b'{"url": null, "token": "a"}', b'{"url": "http://board.test", "token": 5}'),
        *(b'{"url": "http://board.test", "token": "\\u00e9"}', b'{"url": "", "token": "a"}'),
        pytest.param(b"[" * sys.getrecursionlimit() * 100, id="deep"),
    ],
)
def test_a_damaged_login_is_named_and_can_be_replaced(site, content):
    credentials.save(site.address, site.token).write_bytes(content)
    with pytest.raises(Invalid, match=r"login\.json is damaged\. Run `snoozeboard login` again"):
        run("status")
    run("login", site.address, "--token", site.token)
    assert "Provisional" in run("status")


def test_a_login_that_cannot_be_saved_leaves_no_token_behind(site, tmp_path):
    (tmp_path / "entrant/login.json").mkdir(parents=True)
    with pytest.raises(Invalid, match="cannot be saved"):
        run("login", site.address, "--token", site.token)
    with pytest.raises(Invalid, match="cannot be read"):
        run("status")
    assert [path.name for path in (tmp_path / "entrant").iterdir()] == ["login.json"]


def test_login_follows_no_plain_redirect_to_another_port(site, listen):
    away = replying(reply(307, location=f"{site.address}/api/v1/challenges"))
    with pytest.raises(ClientError, match="If the organisers"):
        run("login", f"http://127.0.0.1:{listen(away)}", "--token", site.token)


def test_an_outage_does_not_send_the_search_to_a_shorter_path(listen):
    heads = []

    def down(connection):
        heads.append(head_of(connection))
        connection.sendall(reply(502))

    with pytest.raises(ClientError, match="502"):
        credentials.find_server(f"127.0.0.1:{listen(down)}/2026/challenges/sleep")
    assert len(heads) == 1


def test_an_argument_that_is_not_text_is_explained(site):
    run("login", site.address, "--token", site.token)
    for flag, cause in [("--challenge", "no challenge"), ("--metric", "not valid UTF-8")]:
        with pytest.raises(ClientError, match=cause):
            run("leaderboard", flag, "caf\udce9")

import socket

import pytest
from fastapi import Request

from snoozeboard_server.access import SESSION_COOKIE, source_of
from snoozeboard_server.pages import guards
from tests.support.visitors import PASSWORD, session_for
from tests.support.world import Person


def test_a_form_is_taken_only_when_the_browser_says_that_it_came_from_here(make_world, visit):
    world = make_world(public_url="https://board.example.org")
    visitor = visit(world, world.organiser)
    del visitor.headers["Origin"]
    for headers, status in [
        ({"Sec-Fetch-Site": "same-origin"}, 200),
        ({"Origin": world.address}, 200),
        ({"Origin": "https://board.example.org"}, 200),  # through a proxy that rewrites Host
        ({"Sec-Fetch-Site": "same-site", "Origin": world.address}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Origin": "https://board.example.org.example.net"}, 403),
        ({"Origin": "null"}, 403),
        ({}, 403),
    ]:
        assert visitor.post("/account/tokens", data={"name": "x"}, headers=headers).status_code == status, (
            headers
        )


def test_a_session_reads_the_api_but_only_a_token_writes_to_it(world, visit):
    world.load()
    visitor = visit(world, world.organiser)
    assert visitor.get("/api/v1/queue").status_code == 200
    assert visitor.post("/api/v1/challenges/tiny/finalise").status_code == 401
    with Person(world.address, session_for(world, world.organiser)) as mistaken:
        assert mistaken.get("/me").status_code == 401


def test_a_token_cannot_make_tokens_or_a_session(world, visit):
    visitor = visit(world)
    visitor.headers["Authorization"] = f"Bearer {world.organiser.token}"
    assert visitor.post("/account/tokens", data={"name": "x"}).headers["location"].startswith("/signin")
    del visitor.headers["Authorization"]
    visitor.cookies.set(SESSION_COOKIE, world.organiser.token)
    assert not visitor.signed_in


def test_the_cookie_is_secure_behind_tls_and_works_on_plain_loopback(make_world, visit):
    world = make_world(public_url="https://board.example.org")
    visit(world).sign_up("ada@example.org")
    for headers, secure in [
        ({}, False),
        ({"X-Forwarded-Proto": "https"}, True),
        ({"Origin": "https://board.example.org"}, True),
    ]:
        reply = visit(world).post(
            "/signin", data={"email": "ada@example.org", "password": PASSWORD}, headers=headers
        )
        flags = set(reply.headers["set-cookie"].lower().split("; "))
        assert {"httponly", "samesite=lax"} <= flags
        assert ("secure" in flags) == secure


@pytest.mark.parametrize(
    "path",
    ["//example.net", "/\\example.net", "https://example.net", "/\t/example.net", "/a\n", "javascript:1", ""],
)
def test_signing_in_never_leads_to_another_site(path):
    assert guards.local_path(path) == "/"


def test_a_stranger_is_brought_back_after_signing_in(world, visit):
    stranger = visit(world)
    form = stranger.read(stranger.get("/challenges/tiny/entries?before=7").headers["location"])
    assert "/challenges/tiny/entries?before=7" in form.values("value")


def test_tries_from_one_ipv6_network_count_together():
    def source(host):
        return source_of(Request({"type": "http", "client": (host, 1)}))

    assert source("2001:db8::1") == source("2001:db8::ffff:2") != source("2001:db8:0:1::1")
    assert source("::ffff:192.0.2.1") == source("192.0.2.1") != source("::ffff:192.0.2.2")


def test_an_upload_from_a_page_is_judged_before_its_body_is_sent(make_world):
    world = make_world(max_archive_size="1MiB")
    world.load()
    host = world.address.removeprefix("http://")
    cookie = f"Cookie: {SESSION_COOKIE}={session_for(world, world.team('Owls'))}\r\n"
    for headers, length, status in [
        (f"Origin: {world.address}\r\n", 1000, b"303"),
        (cookie, 1000, b"403"),
        (f"{cookie}Origin: {world.address}\r\n", 2 << 20, b"413"),
    ]:
        with socket.create_connection(("127.0.0.1", int(host.split(":")[1])), timeout=120) as connection:
            connection.sendall(
                f"POST /challenges/tiny/entries HTTP/1.1\r\nHost: {host}\r\n{headers}"
                f"Content-Length: {length}\r\n"
                "Content-Type: multipart/form-data; boundary=b\r\n\r\n".encode()
            )
            assert connection.recv(100).split()[1] == status


def test_pages_are_never_cached_and_static_files_always(world, visit):
    visitor = visit(world)
    assert visitor.get("/").headers["cache-control"] == "no-store"
    page = visitor.read("/")
    for address in (each for each in page.values("src") + page.values("href") if "/static/" in each):
        assert "immutable" in visitor.get(address).headers["cache-control"]


def test_a_browser_gets_a_failure_as_a_page_even_without_the_database(world, visit):
    visitor = visit(world, world.organiser)
    assert "Account" in visitor.read("/nowhere", 404)
    assert 'There is no challenge "gone"' in visitor.read("/challenges/gone", 404)
    with world.installation.database.engine.begin() as connection:
        connection.exec_driver_sql("ALTER TABLE tokens RENAME TO away")
    assert "Try again in a minute" in visitor.read("/", 503)

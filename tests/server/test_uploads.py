"""What the upload route refuses, and that a refusal leaves nothing behind."""

import hashlib
import socket
from urllib.parse import urlsplit

import httpx
import pytest

from tests.support import tiny
from tests.support.world import ok, refusal, wait_for

LIMIT = 1 << 20
ROUTE = "/challenges/tiny/entries"
SMALL = tiny.zipped({"next.sh": ""})


@pytest.fixture
def world(make_world):
    world = make_world(max_archive_size=LIMIT, max_archive_members=10, max_unpacked_size=2 * LIMIT)
    world.load()
    return world


def of_size(size):
    return tiny.zipped({"next.sh": "", "model": bytes(size - len(tiny.zipped({"next.sh": "", "model": ""})))})


def leftovers(world):
    return [*world.installation.settings.scratch.iterdir(), *world.installation.store.list()]


def chunked(person, archive, *, drop=0):
    request = httpx.Request("POST", "/", files={"file": ("entry.zip", archive)})
    body = request.read()
    headers = {"Content-Type": request.headers["Content-Type"]}
    return person.post(ROUTE, content=iter([body[: len(body) - drop]]), headers=headers)


def begin_upload(world, *, token, length):
    """Sends the headers and no body."""
    address = urlsplit(world.address)
    connection = socket.create_connection((address.hostname, address.port), timeout=60)
    connection.sendall(
        f"POST /api/v1{ROUTE} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\n"
        f"Content-Type: multipart/form-data; boundary=b\r\nContent-Length: {length}\r\n\r\n".encode()
    )
    return connection


def test_an_archive_at_the_limit_is_taken_and_comes_back_byte_for_byte(world):
    owls, archive = world.team("Owls"), of_size(LIMIT)
    entry = ok(chunked(owls, archive))
    assert entry["archive_bytes"] == LIMIT
    assert entry["archive_digest"] == f"sha256:{hashlib.sha256(archive).hexdigest()}"
    assert owls.get(f"/entries/{entry['id']}/archive").content == archive


def test_one_byte_over_the_limit_is_refused_whether_declared_or_chunked(world):
    owls = world.team("Owls")
    for reply in (owls.upload(of_size(LIMIT + 1)), chunked(owls, of_size(LIMIT + 1))):
        assert "limit of 1 MiB" in refusal(reply, 413)
    assert leftovers(world) == []


@pytest.mark.parametrize(("known", "length", "status"), [(False, 100, b"401"), (True, 10**12, b"413")])
def test_the_token_and_the_declared_size_are_checked_before_the_body(world, known, length, status):
    with begin_upload(
        world, token=world.team("Owls").token if known else "snz_0", length=length
    ) as connection:
        assert connection.recv(12).split()[1] == status


def test_an_abandoned_upload_leaves_nothing(world):
    owls = world.team("Owls")
    with begin_upload(world, token=owls.token, length=10_000):
        wait_for(lambda: leftovers(world))
    wait_for(lambda: not leftovers(world))
    assert ok(owls.get(ROUTE)) == []


@pytest.mark.parametrize(
    ("archive", "cause"),
    [
        (b"", "empty"),
        (SMALL[:-30], "truncated"),
        (b"Rar!\x1a\x07\x01\x00" + bytes(50), "RAR"),
        (tiny.zipped({"run.sh": ""}), "next.sh"),
        (tiny.zipped({"next.sh": "", "../outside": ""}), "outside"),
        (tiny.zipped({"next.sh": "", "requirements.txt": "--index-url x"}), "requirements.txt"),
        (tiny.zipped({"next.sh": "", **{f"{each}.py": "" for each in range(10)}}), "10"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_archive_is_refused_with_its_cause(world, archive, cause):
    assert cause in refusal(world.team("Owls").upload(archive), 422)
    assert leftovers(world) == []


def test_a_malformed_request_says_how_to_send_one(world):
    owls, file = world.team("Owls"), ("entry.zip", SMALL)
    replies = {
        "curl -F": owls.post(ROUTE, content=SMALL),
        '"archive"': owls.post(ROUTE, files={"archive": file}),
        '"dryrun"': owls.post(ROUTE, files={"file": file}, data={"dryrun": "true"}),
        "true or false": owls.post(ROUTE, files={"file": file}, data={"dry_run": "maybe"}),
        "two files": owls.post(ROUTE, files=[("file", file), ("file", file)]),
        "no file": owls.post(ROUTE, files={"dry_run": (None, "true")}),
        "cut short": chunked(owls, SMALL, drop=20),
    }
    assert [cause for cause, reply in replies.items() if cause not in refusal(reply, 422)] == []
    assert leftovers(world) == []


def test_an_organiser_with_no_team_is_told_to_join_one(world):
    assert "join a team" in refusal(world.organiser.upload(SMALL), 403)


def test_a_file_s_name_reaches_no_header(world):
    owls, name = world.team("Owls"), "../é 队;x.zip"
    entry = ok(owls.post(ROUTE, files={"file": (name, SMALL)}))
    assert entry["file_name"] == name
    download = owls.get(f"/entries/{entry['id']}/archive")
    assert download.headers["Content-Disposition"] == f'attachment; filename="entry-{entry["id"]}.zip"'


def test_other_requests_have_a_small_limit(world):
    reply = world.team("Owls").put("/challenges/tiny/final-entry", content=iter([b" " * (2 << 20)]))
    assert "The limit is 1 MiB" in refusal(reply, 413)

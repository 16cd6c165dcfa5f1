"""The store keeps the same promises in a folder and on S3."""

import os
import random
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from snoozeboard_core.errors import Invalid
from snoozeboard_core.installation import Installation, open_store
from snoozeboard_core.operations import startup
from snoozeboard_core.settings import Settings
from tests.support.postgres import free_port


def opened(tmp_path, url):
    (tmp_path / "scratch").mkdir(exist_ok=True)
    return open_store(Settings(home=tmp_path, store_url=url))


@pytest.fixture(params=["folder", "s3"])
def store(request, tmp_path):
    return opened(tmp_path, request.getfixturevalue("s3_url") if request.param == "s3" else None)


def keys(store, prefix=""):
    return sorted(each.key for each in store.list(prefix))


@pytest.mark.parametrize("content", [b"", b"\0\xff some bytes"])
def test_every_way_of_reading_gives_what_was_last_written(store, tmp_path, content):
    store.write("logs/1/2-1", b"an earlier and longer content")
    store.write("logs/1/2-1", content)
    assert store.read("logs/1/2-1") == b"".join(store.stream("logs/1/2-1")) == content
    with store.local("logs/1/2-1") as path:
        assert path.read_bytes() == content
    assert not list((tmp_path / "scratch").iterdir())


@pytest.mark.parametrize("size", [0, 11 << 20])  # the larger takes several parts on S3
def test_file_outlives_its_source_and_streams_in_pieces(store, tmp_path, size):
    content = random.Random(0).randbytes(size)
    (source := tmp_path / "upload").write_bytes(content)
    store.write_file("archives/a", source)
    source.unlink()
    pieces = list(store.stream("archives/a"))
    assert b"".join(pieces) == content
    assert all(len(piece) < size / 2 for piece in pieces if piece)


def test_missing_key_is_file_not_found_and_deleting_it_is_harmless(store):
    store.write("logs/gone", b"x")
    store.delete("logs/gone")
    store.delete("logs/gone")
    with pytest.raises(FileNotFoundError):
        store.read("logs/gone")
    with pytest.raises(FileNotFoundError):
        next(store.stream("logs/gone"))
    with pytest.raises(FileNotFoundError), store.local("logs/gone"):
        pass


def test_failed_write_leaves_the_earlier_content_and_nothing_else(store, tmp_path):
    store.write("archives/a", b"whole")
    with pytest.raises(FileNotFoundError):
        store.write_file("archives/a", tmp_path / "absent")
    assert (keys(store), store.read("archives/a")) == (["archives/a"], b"whole")


def test_listing_gives_the_very_keys_that_were_written_under_a_folder(store):
    assert keys(store) == keys(store, "outputs") == []
    written = ["outputs/1/7-1-te03-0024", "outputs/12/8-1-A_b..c."]
    for key in [*written, "outputs2/x"]:
        store.write(key, b"abc")
    store.check()
    assert keys(store, "outputs") == written
    assert keys(store, "outputs/1") == written[:1]
    assert keys(store) == [*written, "outputs2/x"]
    found = next(store.list())
    assert found.size == 3
    assert abs(found.modified - datetime.now(UTC)) < timedelta(minutes=30)


def test_prefixes_of_one_bucket_do_not_see_each_other(s3_url, tmp_path):
    ours, theirs = opened(tmp_path, s3_url + "/"), opened(tmp_path, s3_url + "2")
    theirs.write("archives/a", b"theirs")
    ours.write("archives/b", b"ours")
    assert (keys(opened(tmp_path, s3_url)), keys(theirs)) == (["archives/b"], ["archives/a"])


def test_missing_bucket_is_trouble_and_not_a_missing_key(s3_url, tmp_path):
    store = opened(tmp_path, "s3://no-such-bucket")
    for use in (store.check, lambda: store.read("logs/a"), lambda: store.write("logs/a", b"")):
        with pytest.raises(OSError, match="NoSuchBucket") as raised:
            use()
        assert not isinstance(raised.value, FileNotFoundError)


def test_endpoint_that_is_down_is_trouble_and_not_a_missing_key(s3_url, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    with pytest.raises(OSError, match=r"The store failed.*Connection refused") as raised:
        opened(tmp_path, s3_url).read("logs/a")
    assert not isinstance(raised.value, FileNotFoundError)
    assert "made-up-secret" not in str(raised.value)


def test_endpoint_without_tls_is_refused_by_name_unless_allowed(s3_url, tmp_path, monkeypatch):
    monkeypatch.delenv("AWS_ALLOW_HTTP")
    with pytest.raises(Invalid, match="AWS_ALLOW_HTTP"):
        opened(tmp_path, s3_url)


@pytest.mark.parametrize("url", ["gs://bucket", "s3://", "s3:/bucket", "s3://key:hunter22@bucket/x"])
def test_url_of_another_kind_is_refused_without_being_quoted(s3_url, tmp_path, url):
    with pytest.raises(Invalid, match="SNOOZEBOARD_STORE_URL") as raised:
        opened(tmp_path, url)
    assert "hunter22" not in str(raised.value)


@pytest.mark.parametrize("endpoint", ["storage.example.org", "http://127.0.0.1:x", "http://a b"])
def test_malformed_endpoint_is_refused_by_name(s3_url, tmp_path, monkeypatch, endpoint):
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    with pytest.raises(Invalid, match="AWS_ENDPOINT_URL"):
        opened(tmp_path, s3_url)


def test_empty_variable_counts_as_unset(s3_url, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_REGION", "")
    monkeypatch.setenv("AWS_ENDPOINT_URL", "")
    assert {"region", "endpoint"}.isdisjoint(opened(tmp_path, s3_url)._bucket.config)
    assert "AWS_ENDPOINT_URL" not in os.environ


def test_folder_markers_are_not_keys_but_empty_files_are(s3_url, s3_server, tmp_path):
    for folder in ("", "logs/", "logs/1/", "archives/"):
        address = f"{s3_server}/{s3_url.removeprefix('s3://')}/{folder}"
        httpx.put(address, headers={"x-amz-acl": "private"}, trust_env=False).raise_for_status()
    store = opened(tmp_path, s3_url)
    store.write("logs/1/2-1", b"")
    assert (keys(store), keys(store, "logs"), keys(store, "archives")) == (["logs/1/2-1"], ["logs/1/2-1"], [])


@pytest.fixture
def frugal_service(s3_url, monkeypatch):
    """It deletes one key at a time, and refuses all else in S3's words. Yields what it has deleted."""
    deleted = []

    class Handler(BaseHTTPRequestHandler):
        def do_DELETE(self):
            deleted.append(self.path)
            self.send_response(204)
            self.end_headers()

        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response(403)
            self.end_headers()
            self.wfile.write(
                b'<?xml version="1.0" encoding="UTF-8"?>\n<Error>\n  <Code>RequestTimeTooSkewed</Code>\n'
                b"  <Message>The clock&apos;s off.</Message>\n"
                b"  <AWSAccessKeyId>made-up-key</AWSAccessKeyId></Error>"
            )

        do_POST = do_PUT = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        yield deleted
        server.shutdown()


def test_service_without_the_bulk_call_can_delete(frugal_service, tmp_path):
    opened(tmp_path, "s3://bucket/season").delete("logs/a")
    assert frugal_service == ["/bucket/season/logs/a"]


def test_store_that_refuses_stops_the_service_but_one_that_is_down_does_not(
    frugal_service, tmp_path, monkeypatch
):
    settings = Settings(home=tmp_path, store_url="s3://bucket")
    with pytest.raises(Invalid, match=r"SNOOZEBOARD_STORE_URL.*RequestTimeTooSkewed"):
        startup.check(Installation(settings), worker=False)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    startup.check(Installation(settings), worker=False)


def test_refusal_gives_the_services_own_code_and_message(frugal_service, tmp_path):
    store = opened(tmp_path, "s3://bucket")
    for use in (store.check, lambda: store.read("logs/a"), lambda: store.write("logs/a", b"")):
        with pytest.raises(OSError, match="The store failed") as raised:
            use()
        assert raised.value.strerror == "The store failed: RequestTimeTooSkewed: The clock's off"

"""Pulling from a registry that wants a password, and from one that is busy."""

import contextlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from snoozeboard_sandbox.docker.engine import connect
from snoozeboard_sandbox.docker.image_store import is_containerd
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images import runtime
from snoozeboard_sandbox.images.references import names_owner
from snoozeboard_sandbox.images.registries import NotPulled
from snoozeboard_sandbox.images.work import ImageWork
from tests.support import stand_ins
from tests.support.mirror import closed_port, forget_the_host
from tests.support.registry import PASSWORD, private_registry


@pytest.fixture(scope="module")
def shared_registry(engine, tmp_path_factory):
    with private_registry(engine, tmp_path_factory.mktemp("registry")) as registry:
        registry.tiny = registry.add(stand_ins.busybox(engine), "lab/tiny:1")
        yield registry


@pytest.fixture
def registry(shared_registry, monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    shared_registry.log_in(tmp_path)
    return shared_registry


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:docker-credential-absent")
def test_named_image_is_pulled_with_the_login_of_the_moment(engine, registry, tmp_path):
    registry.log_in(tmp_path, "expired")
    with pytest.raises(PlatformFault, match=r"[Uu]nauthorized.*docker login"):
        runtime.ensure_runtime(ImageWork(engine.api), registry.tiny)
    registry.log_in(tmp_path, credsStore="absent")
    with pytest.raises(PlatformFault, match=r"login could not be read.*docker-credential-absent"):
        runtime.ensure_runtime(ImageWork(engine.api), registry.tiny)
    registry.log_in(tmp_path)
    pulled = runtime.ensure_runtime(ImageWork(engine.api), registry.tiny)
    engine.images.remove(registry.tiny)
    assert pulled == engine.images.get(stand_ins.busybox(engine)).id


@pytest.mark.slow
def test_base_is_pulled_from_the_operators_registry(new_builder, registry, tmp_path):
    with closed_port() as nowhere:
        builder = new_builder(
            images={"tiny:*": f"{registry.address}/lab/tiny:*", "down:*": f"{nowhere}/down:*"}
        )

        assert "Could not pull" in builder.fault("FROM down", bases=["down"], kind=PlatformFault)
    assert "there is no image tiny:2" in builder.fault("FROM tiny:2", bases=["tiny"])
    registry.log_in(tmp_path, "expired")
    assert "docker login" in builder.fault("FROM tiny:1", bases=["tiny"], kind=PlatformFault)
    registry.log_in(tmp_path)
    assert builder.printed_by(builder.build("FROM tiny:1", bases=["tiny"]), "echo $FROM_BASE") == "base"
    assert "Pulling tiny:1" in builder.log
    assert PASSWORD not in builder.log
    builder.build("FROM tiny:1", bases=["tiny"])
    assert "Pulling" not in builder.log


@pytest.mark.slow
def test_login_reaches_only_what_the_challenge_names(builder, registry):
    uses = f"FROM {registry.tiny}"
    assert "does not allow" in builder.fault(uses, bases=[f"{registry.address}/lab/other"])
    assert registry.tiny in builder.build(uses, bases=[f"{registry.address}/lab/*"]).bases
    for wide in ("*", "*/tiny"):  # though another challenge has pulled it by now
        assert "or it is private" in builder.fault(uses, bases=[wide])
    assert "or it is private" in builder.fault(
        f"FROM busybox\nCOPY --from={registry.tiny} /bin /x", bases=["*"]
    )


def test_only_a_pattern_that_spells_out_whose_image_it_is_gets_the_login():
    named = ["python:*", "lab/*", "docker.io/lab/*", "registry.example.org:5000/*"]
    assert all(map(names_owner, named))
    assert not any(map(names_owner, ["*", "*:1", "py*", "docker.io/*", "*.example.org/lab/tool"]))


@pytest.mark.slow
def test_mirror_of_everything_gets_the_login_only_for_what_the_challenge_names(new_builder, registry):
    builder = new_builder(images={"*": f"{registry.address}/*"})
    assert "or it is private" in builder.fault("FROM lab/tiny:1", bases=["*"])
    assert builder.build("FROM lab/tiny:1", bases=["lab/*"]).bases


@contextlib.contextmanager
def refusing(status, body=""):
    """Yields the address of a registry that has one answer for every image."""

    class Refusing(BaseHTTPRequestHandler):
        default_request_version = "HTTP/1.0"  # a status line tells the containerd store to drop TLS

        def do_GET(self):
            self.send_response(200 if self.path == "/v2/" else status)
            self.end_headers()
            self.wfile.write(body.encode() * (self.command == "GET"))

        do_HEAD = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def said(code, message):
    return json.dumps({"errors": [{"code": code, "message": message}]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "body", "bases"),
    [
        (403, said("DENIED", "Your authorization token has expired."), "{}/lab/*"),
        (403, "<html>Blocked by the firewall</html>", "*"),
        (404, "404 page not found", "*"),
    ],
)
def test_expired_login_or_a_page_that_is_no_registrys_is_not_the_entrys_fault(
    builder, engine, status, body, bases
):
    if status == 404 and is_containerd(engine.info()):
        pytest.skip("the containerd store reports every 404 as a missing image")
    with refusing(status, body) as address:
        fault = builder.fault(f"FROM {address}/lab/tiny:1", bases=[bases.format(address)], kind=PlatformFault)
    assert "Could not pull" in fault


@pytest.mark.parametrize(
    ("status", "body", "ends_with"),
    [
        (429, "", "Try again later"),
        (503, "", "Try again later"),
        (401, said("UNAUTHORIZED", "incorrect username or password"), "docker login"),
        (403, "", "cannot be built here"),
    ],
)
def test_busy_registry_is_waited_for_and_only_a_barred_one_is_done_without(
    engine, monkeypatch, tmp_path, status, body, ends_with
):
    forget_the_host(monkeypatch, tmp_path)  # so no base can be made, and the attempt shows in the fault
    with refusing(status, body) as address:
        monkeypatch.setattr(runtime, "PULLED_BASE", f"{address}/debian:slim")
        monkeypatch.setattr(runtime, "MADE_BASE", "snoozeboard-base:absent")
        with pytest.raises(PlatformFault, match=ends_with):
            runtime.ensure_base(ImageWork(engine.api))


@pytest.mark.parametrize(
    ("status", "meanings"),
    [
        ("401 Unauthorized", {"denied", "bad_login"}),
        ("403 Forbidden", set()),
        ("429 Too Many Requests", {"busy"}),
        ("503 Service Unavailable", {"busy"}),
    ],
)
def test_bare_statuses_of_the_containerd_store_are_understood(status, meanings):
    answer = f"unexpected status from HEAD request to https://example.org/v2/tiny/manifests/1: {status}"
    fault = NotPulled("example.org/tiny:1", answer)
    assert {name for name in ("busy", "denied", "bad_login", "absent") if getattr(fault, name)} == meanings


def test_a_bare_403_points_to_the_login():
    answer = "unexpected status from HEAD request to https://example.org/v2/tiny/manifests/1: 403 Forbidden"
    assert "docker login" in str(NotPulled("example.org/tiny:1", answer))


def test_words_in_a_repositorys_name_are_not_the_registrys():
    fault = NotPulled("lab/expired:1", "pull access denied for lab/expired, repository does not exist")
    assert (fault.bad_login, fault.perhaps_absent) == (False, True)


def test_malformed_login_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    (tmp_path / "config.json").write_text('{"auths": {"example.org": {"auth": "bm8tY29sb24="}}}')
    with pytest.raises(PlatformFault, match=r"config\.json cannot be read"):
        connect(timeout=5)

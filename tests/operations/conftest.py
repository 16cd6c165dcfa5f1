"""A played season, and S3 on loopback."""

import os
import shutil
import uuid
from contextlib import ExitStack

import httpx
import pytest

from tests.operations import season
from tests.world import open_world


@pytest.fixture(scope="session")
def played_home(tmp_path_factory, tiny_data):
    """Shared, so use `played`."""
    folder = tmp_path_factory.mktemp("played")
    with open_world(folder, tiny_data) as world:
        season.play(world)
    return folder / "home"


@pytest.fixture
def played(played_home, tmp_path, tiny_data):
    """Takes settings, and gives a world on a copy of the played season."""
    shutil.copytree(played_home, tmp_path / "home")
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(season.reopened(tmp_path, tiny_data, **settings))


@pytest.fixture(scope="session")
def s3_server():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def s3_url(s3_server, monkeypatch):
    """A prefix in an empty bucket. The credentials are explicit, so no client asks a metadata address."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "made-up-key")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_server)
    monkeypatch.setenv("AWS_ALLOW_HTTP", "true")
    bucket = f"test-{uuid.uuid4().hex}"
    httpx.put(f"{s3_server}/{bucket}", trust_env=False, verify=False, timeout=120).raise_for_status()
    return f"s3://{bucket}/season"

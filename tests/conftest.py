"""What the machine has. A test that needs something absent skips, except in CI, where it fails."""

import os
import uuid
from contextlib import ExitStack, nullcontext
from pathlib import Path

import httpx
import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")
pytest_plugins = ["tests.support.cluster_fixtures", "tests.support.season_fixtures"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


def _refuse_skip(report):
    if report.skipped and os.environ.get("SNOOZEBOARD_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may skip here: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _refuse_skip((yield))


@pytest.fixture(scope="session")
def real_data():
    """The folder with `challenge-2018/` and `apnea-ecg/`."""
    folder = Path(os.environ.get("SNOOZEBOARD_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real records: point SNOOZEBOARD_TEST_DATA at them")
    return folder.resolve()


@pytest.fixture
def seasons():
    """How many random seasons to play, and their seed."""
    return int(os.environ.get("SNOOZEBOARD_TEST_SEASONS", "30")), int(
        os.environ.get("SNOOZEBOARD_TEST_SEED", "0")
    )


@pytest.fixture(scope="session")
def engine():
    """A docker-py client of a running engine."""
    import docker

    try:
        client = docker.from_env()
        client.ping()
    except docker.errors.DockerException as error:
        pytest.skip(f"no Docker engine answers: {error}")
    yield client
    client.close()


@pytest.fixture(scope="session")
def runtime_image(engine):
    """The id of the default runtime image. Parallel test processes wait for one build."""
    from snoozeboard_sandbox.errors import PlatformFault
    from snoozeboard_sandbox.images.runtime import ensure_runtime
    from snoozeboard_sandbox.images.work import ImageWork

    try:
        return ensure_runtime(ImageWork(engine.api))
    except PlatformFault as fault:
        pytest.skip(f"the runtime image cannot be built: {fault}")


@pytest.fixture(scope="session")
def postgres():
    from tests.support.postgres import Postgres, programs

    if not programs():
        pytest.skip("PostgreSQL's server programs are not installed")
    server = Postgres()
    server.start()
    yield server
    server.remove()


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def database_url(request):
    """An empty database of each kind. None is the embedded one."""
    return request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None


@pytest.fixture(scope="session")
def tiny_data(tmp_path_factory):
    """Shared, so copy it before changing it."""
    from tests.support import tiny

    folder = tmp_path_factory.mktemp("tiny")
    tiny.write_data(folder)
    return folder


@pytest.fixture
def make_world(tmp_path_factory, tiny_data):
    """Takes settings. The sandbox is `local` unless they say otherwise."""
    from tests.support.world import open_world

    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(
            open_world(tmp_path_factory.mktemp("world"), tiny_data, **settings)
        )


@pytest.fixture
def world(make_world):
    return make_world()


@pytest.fixture
def each_world(make_world, database_url):
    """The test runs on SQLite and on PostgreSQL."""
    return make_world(database_url=database_url)


@pytest.fixture
def posting_world(make_world, monkeypatch):
    """It has mail set up, but the mail stays in its outbox."""
    monkeypatch.setattr("snoozeboard_server.mail.sending", lambda *_: nullcontext())
    return make_world(
        smtp_url="smtp://127.0.0.1:1", mail_from="site@example.org", public_url="http://127.0.0.1"
    )


@pytest.fixture
def visit(make_world):
    """Takes a world, and the person to be signed in as. Its visitors leave before the worlds close."""
    from tests.support.visitors import Visitor

    with ExitStack() as stack:
        yield lambda world, person=None: stack.enter_context(Visitor(world, person))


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

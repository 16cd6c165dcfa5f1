"""What the machine has. A test that needs something absent skips, except in CI, where it fails."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.world", "tests.web.visitors")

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
    from snoozeboard_sandbox.runtime import ensure_runtime

    try:
        return ensure_runtime(engine)
    except PlatformFault as fault:
        pytest.skip(f"the runtime image cannot be built: {fault}")


@pytest.fixture(scope="session")
def postgres():
    from tests.postgres import Postgres, programs

    if not programs():
        pytest.skip("PostgreSQL's server programs are not installed")
    server = Postgres()
    server.start()
    yield server
    server.remove()


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    """An empty database of each kind. None is the embedded one."""
    return request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None


@pytest.fixture(scope="session")
def tiny_data(tmp_path_factory):
    """Shared, so copy it before changing it."""
    from tests import tiny

    folder = tmp_path_factory.mktemp("tiny")
    tiny.write_data(folder)
    return folder


@pytest.fixture
def make_world(tmp_path_factory, tiny_data):
    """Takes settings. The sandbox is `local` unless they say otherwise."""
    from tests.world import open_world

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

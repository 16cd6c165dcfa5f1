import contextlib
import uuid

import pytest

from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from snoozeboard_sandbox.local import LocalSandbox
from tests.sandbox.bench import Bench


@contextlib.contextmanager
def _installation(image, folder, **options):
    installation = f"test-{uuid.uuid4().hex}"
    sandbox = DockerSandbox(installation=installation, image=image, **options)
    yield Bench(sandbox, folder, installation)
    left = sandbox.reap(lambda owner: False)
    sandbox.prune(lambda key: False)
    assert left == 0


@pytest.fixture(scope="session")
def docker_bench(runtime_image, tmp_path_factory):
    with _installation(runtime_image, tmp_path_factory.mktemp("docker")) as bench:
        yield bench


@pytest.fixture(scope="module")
def another_docker_bench(docker_bench, runtime_image, tmp_path_factory):
    """Makes an installation of its own, with the given options of `DockerSandbox`."""
    with contextlib.ExitStack() as stack:

        def make(**options):
            folder = tmp_path_factory.mktemp("docker")
            bench = stack.enter_context(_installation(runtime_image, folder, **options))
            # The image is the same, and searching it again would only take time.
            bench.sandbox._engine.world_writable = docker_bench.sandbox._engine.world_writable
            return bench

        yield make


@pytest.fixture(scope="session")
def local_bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    sandbox = LocalSandbox(installation="test", folder=folder / "sandbox")
    yield Bench(sandbox, folder, "test")
    assert sandbox.reap(lambda owner: False) == 0


@pytest.fixture(params=["docker", "local"])
def bench(request):
    """Each sandbox in turn."""
    return request.getfixturevalue(f"{request.param}_bench")

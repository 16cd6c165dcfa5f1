import uuid

import pytest

from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from snoozeboard_sandbox.local import LocalSandbox
from tests.sandbox.bench import Bench


@pytest.fixture(scope="session")
def docker_bench(runtime_image, tmp_path_factory):
    installation = f"test-{uuid.uuid4().hex}"
    sandbox = DockerSandbox(installation=installation, image=runtime_image)
    yield Bench(sandbox, tmp_path_factory.mktemp("docker"), installation)
    left = sandbox.reap(lambda owner: False)
    sandbox.prune(lambda key: False)
    assert left == 0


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

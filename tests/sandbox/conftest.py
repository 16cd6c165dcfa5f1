import contextlib
import socketserver
import tempfile
import threading

import pytest

from snoozeboard_sandbox.local import LocalSandbox
from tests.support.sandboxes import EntryRunner, installation


@pytest.fixture(scope="session")
def docker_runner(runtime_image, tmp_path_factory):
    with installation(runtime_image, tmp_path_factory.mktemp("docker")) as runner:
        yield runner


@pytest.fixture(scope="module")
def another_docker_runner(runtime_image, tmp_path_factory):
    """Makes an installation of its own, with the given options of `DockerSandbox`."""
    with contextlib.ExitStack() as stack:

        def make(image=runtime_image, **options):
            folder = tmp_path_factory.mktemp("docker")
            return stack.enter_context(installation(image, folder, **options))

        yield make


@pytest.fixture(scope="session")
def local_runner(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    sandbox = LocalSandbox(installation="test", folder=folder / "sandbox")
    yield EntryRunner(sandbox, folder, "test")
    assert sandbox.reap(lambda owner: False) == 0


@pytest.fixture(params=["docker", "local"])
def runner(request):
    """Each sandbox in turn."""
    return request.getfixturevalue(f"{request.param}_runner")


@pytest.fixture
def serve_engine(monkeypatch):
    """Puts a request handler in the engine's place."""
    with contextlib.ExitStack() as stack:

        def serve(handler):
            path = f"{stack.enter_context(tempfile.TemporaryDirectory())}/engine.sock"
            server = stack.enter_context(socketserver.ThreadingUnixStreamServer(path, handler))
            server.daemon_threads = True
            threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
            stack.callback(server.shutdown)
            monkeypatch.setenv("DOCKER_HOST", f"unix://{path}")

        yield serve

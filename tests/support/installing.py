"""An installation that adds packages to an image, and the fixtures that the package tests share."""

import json
import time
import uuid

import pytest

from snoozeboard_sandbox.images import cache
from snoozeboard_sandbox.images.packages.declared import Declared
from snoozeboard_sandbox.images.packages.environments import ensure_environment
from snoozeboard_sandbox.images.runtime import ensure_base
from snoozeboard_sandbox.images.work import ImageWork
from tests.support.mirror import SECRETS, Mirror, forget_the_host, make_certificate


class Installer:
    def __init__(self, engine, base):
        self.engine, self.base, self.name = engine, base, f"test-{uuid.uuid4().hex}"
        self.log, self.started = "", int(time.time())
        self.ours = {"label": f"snoozeboard.installation={self.name}"}

    def install(self, mirrors, *, apt=(), pip=(), stop=None, **options):
        work = ImageWork(self.engine.api, {"snoozeboard.installation": self.name}, self.note, stop, mirrors)
        return ensure_environment(work, self.base, Declared(tuple(apt), tuple(pip)), **options)

    def note(self, text):
        self.log += text

    def fault(self, kind, mirrors, **options):
        """The message of an installation that must fail, and must give away no secret in doing so."""
        with pytest.raises(kind) as caught:
            self.install(mirrors, **options)
        assert not [secret for secret in SECRETS if secret in f"{caught.value} {self.log}"]
        return str(caught.value)

    def images(self):
        return self.engine.api.images(filters=self.ours, quiet=True)

    def all_that_is_kept(self, image):
        """The log, and the image's settings, history and new files."""
        files = shell(self.engine, image, f"find / -xdev -type f -newerct @{self.started} -exec cat {{}} +")
        layers = [layer["Id"] for layer in self.engine.api.history(image) if layer["Id"] != "<missing>"]
        settings = [self.engine.api.history(image), *map(self.engine.api.inspect_image, layers)]
        return self.log + files + json.dumps(settings)

    def close(self):
        cache.prune(self.engine.api, self.name, older_than_seconds=0)
        assert not self.engine.api.containers(all=True, filters=self.ours)
        assert not self.engine.api.volumes(filters=self.ours)["Volumes"]
        assert not self.images()


def shell(engine, image, script, **options):
    container = engine.containers.run(
        image, ["sh", "-ec", script], network_mode="none", detach=True, **options
    )
    try:
        status, output = container.wait(timeout=600)["StatusCode"], container.logs().decode(errors="replace")
    finally:
        container.remove(force=True)
    assert status == 0, output
    return output


@pytest.fixture(scope="session")
def base_image(engine, runtime_image):
    """Debian alone: a tenth of the runtime, and so quicker to add to."""
    return ensure_base(ImageWork(engine.api))


@pytest.fixture
def new_installer(engine, runtime_image, base_image, monkeypatch, tmp_path):
    forget_the_host(monkeypatch, tmp_path)
    installers = []
    yield lambda base: installers.append(Installer(engine, base)) or installers[-1]
    for installer in installers:
        installer.close()


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("certificate"))


@pytest.fixture
def mirror(certificate):
    with Mirror(certificate) as server:
        yield server

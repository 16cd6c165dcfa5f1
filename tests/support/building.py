"""Fixtures for tests that build Dockerfiles."""

import uuid
from dataclasses import replace

import pytest

from snoozeboard_sandbox.contract import Builds
from snoozeboard_sandbox.errors import BuildFault
from snoozeboard_sandbox.images.references import BuildPolicy
from tests.support import stand_ins
from tests.support.sandboxes import SMALL, EntryRunner

BIG = "head -c 10000000 /dev/zero"
RUNS_ITS_INPUT = {"next.sh": 'source "./$1.sh"'}


class DockerfileBuilder:
    def __init__(self, runner):
        self.runner, self.log = runner, ""

    def build(
        self, dockerfile, files=None, *, team=None, bases=("busybox", "python"), limits=None, **options
    ):
        """Unless a `team` is named, no cache is shared with another build."""
        self.log, source = "", self.runner.entry({})
        for name, content in {"Dockerfile": dockerfile, **RUNS_ITS_INPUT, **(files or {})}.items():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        sandbox = self.runner.sandbox.building(Builds(bases=bases, cache=team or uuid.uuid4().hex))
        runner = EntryRunner(sandbox, self.runner.folder, self.runner.installation)
        runner.snapshots, self.source = self.runner.snapshots, source
        options.setdefault("on_log", self._note)
        return runner.prepare(source, limits=replace(SMALL, **(limits or {})), **options)

    def _note(self, text):
        self.log += text

    def fault(self, dockerfile, files=None, *, kind=BuildFault, **options):
        with pytest.raises(kind) as caught:
            self.build(dockerfile, files, **options)
        return str(caught.value)

    def run(self, prepared, script, **limits):
        return self.runner.run(prepared, files={"night.sh": script.encode()}, limits=replace(SMALL, **limits))

    def printed_by(self, prepared, script):
        return self.run(prepared, script).log.strip()


@pytest.fixture(scope="module")
def new_builder(another_docker_runner, engine):
    def make(*, images=None, hosts=(), **options):
        reach = BuildPolicy(images={"busybox": stand_ins.busybox(engine), **(images or {})}, hosts=hosts)
        return DockerfileBuilder(another_docker_runner(reach=reach, **options))

    return make


@pytest.fixture(scope="module")
def builder(new_builder):
    return new_builder()

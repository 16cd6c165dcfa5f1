"""A sandbox with a folder to work in, so that a test says only what is special about it."""

import contextlib
import time
import uuid
from dataclasses import replace
from pathlib import Path

from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL
from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from snoozeboard_sandbox.limits import MIB, Limits

# Small in size and long in time, so that a slow machine changes no outcome.
SMALL = Limits(
    cpu_seconds=120,
    wall_seconds=240,
    memory=128 * MIB,
    disk=16 * MIB,
    processes=32,
    output_bytes=MIB,
    log_bytes=16_384,
)


class EntryRunner:
    """A runner writes, prepares and runs entries in one sandbox."""

    def __init__(self, sandbox, folder: Path, installation: str):
        self.sandbox, self.folder, self.installation = sandbox, folder, installation
        self.snapshots = {}
        self.output = folder / "output.vec"
        self._shell = None

    def entry(self, files):
        source = self.folder / uuid.uuid4().hex
        source.mkdir()
        for name, text in files.items():
            (source / name).write_text(text)
        return source

    def prepare(self, source, *, limits=SMALL, **options):
        source = self.entry(source) if isinstance(source, dict) else source
        key = uuid.uuid4().hex
        self.snapshots[key] = snapshot = self.folder / f"{key}.tar"
        return self.sandbox.prepare(
            source, key=key, snapshot=snapshot, limits=limits, owner="test", **options
        )

    def run(
        self, prepared, record="night", *, files=None, limits=SMALL, owner="test", sandbox=None, **options
    ):
        folder = self.folder / uuid.uuid4().hex
        folder.mkdir()
        for name, content in (files or {f"{record}.hea": b"header\n"}).items():
            (folder / name).write_bytes(content)
        options.setdefault("output", self.output)
        return (sandbox or self.sandbox).run(
            prepared, record=record, inputs=sorted(folder.iterdir()), limits=limits, owner=owner, **options
        )

    @property
    def shell_entry(self):
        """An entry that runs its input, so that one preparation serves many tests."""
        self._shell = self._shell or self.prepare({"next.sh": 'source "./$1.sh"', "weights": "as prepared"})
        return self._shell

    def shell(self, script, *, files=None, limits=None, **options):
        files = {"night.sh": script.encode(), **(files or {})}
        return self.run(self.shell_entry, files=files, limits=replace(SMALL, **(limits or {})), **options)

    def containers(self, engine):
        return engine.containers.list(all=True, filters=self.label, ignore_removed=True)

    @property
    def label(self):
        return {"label": f"{INSTALLATION_LABEL}={self.installation}"}


@contextlib.contextmanager
def installation(image, folder, **options):
    name = f"test-{uuid.uuid4().hex}"
    sandbox = DockerSandbox(installation=name, image=image, **options)
    try:
        yield EntryRunner(sandbox, folder, name)
    finally:
        left = sandbox.reap(lambda owner: False)
        sandbox.prune(lambda key: False)
    assert left == 0


def when_logged(word, act):
    """An `on_log` that acts once the script has printed `word`, and so is known to be running."""
    return lambda text: act() if word in text else None


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)

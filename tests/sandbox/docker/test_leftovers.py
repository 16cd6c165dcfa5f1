"""Stopping, and clearing up after a worker that died, without touching another installation's work."""

import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL, OWNER_LABEL
from snoozeboard_sandbox.errors import Stopped
from snoozeboard_sandbox.local import LocalSandbox
from tests.support.sandboxes import EntryRunner, wait_until, when_logged

WORKER = """
import json, sys
from pathlib import Path
from snoozeboard_sandbox.contract import Prepared
from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from snoozeboard_sandbox.limits import Limits
from snoozeboard_sandbox.local import LocalSandbox

installation, folder, prepared = sys.argv[1], Path(sys.argv[2]), Prepared.from_json(json.loads(sys.argv[3]))
if prepared.sandbox == "docker":
    sandbox = DockerSandbox(installation=installation)
else:
    sandbox = LocalSandbox(installation=installation, folder=folder / "sandbox")
(folder / "night.sh").write_text("echo $$; exec sleep 300")
sandbox.run(
    prepared, record="night", inputs=[folder / "night.sh"], output=folder / "lost.vec", limits=Limits(),
    owner="dead", on_log=lambda text: print(text, flush=True),
)
"""


@pytest.fixture
def neighbour(runner, another_docker_runner, tmp_path):
    """Another installation on the same engine, or in the same folder."""
    if runner.sandbox.name == "docker":
        return another_docker_runner()
    return EntryRunner(
        LocalSandbox(installation="other", folder=runner.folder / "sandbox"), tmp_path, "other"
    )


def kill_a_worker_during_a_record(runner):
    """Returns the script's process id."""
    given = [runner.installation, runner.folder, json.dumps(runner.shell_entry.to_json())]
    with subprocess.Popen([sys.executable, "-c", WORKER, *given], stdout=subprocess.PIPE) as worker:
        try:
            return int(worker.stdout.readline())
        finally:
            worker.kill()


def test_stop_ends_a_record_and_leaves_nothing(runner):
    stop = threading.Event()
    with pytest.raises(Stopped):
        runner.shell(
            "echo 1 > night.vec; echo running; sleep 300", stop=stop, on_log=when_logged("running", stop.set)
        )

    assert not runner.output.exists()
    assert runner.sandbox.reap(lambda owner: False) == 0


@pytest.mark.parametrize("files", [{"setup.sh": "echo sleeping; sleep 300"}, {}], ids=["during", "before"])
def test_stop_ends_a_preparation_and_leaves_nothing(neighbour, files):
    stop = threading.Event()
    if not files:
        stop.set()
    with pytest.raises(Stopped):
        neighbour.prepare({"next.sh": "", **files}, stop=stop, on_log=when_logged("sleeping", stop.set))

    assert neighbour.sandbox.reap(lambda owner: False) == neighbour.sandbox.prune(lambda key: False) == 0


def test_entry_dies_with_its_worker_and_only_its_own_installation_reaps_it(runner, neighbour, request):
    pid = kill_a_worker_during_a_record(runner)
    if runner.sandbox.name == "docker":
        engine = request.getfixturevalue("engine")
        wait_until(lambda: [container.status for container in runner.containers(engine)] == ["exited"])
    else:
        wait_until(lambda: not psutil.pid_exists(pid))

    assert neighbour.sandbox.reap(lambda owner: False) == 0
    assert runner.sandbox.reap(lambda owner: owner == "dead") == 0
    assert runner.sandbox.reap(lambda owner: owner != "dead") == 1
    assert runner.sandbox.reap(lambda owner: False) == 0


def test_volumes_are_reaped_by_owner_and_young_ones_without_an_owner_stay(docker_runner, engine):
    ours = {INSTALLATION_LABEL: docker_runner.installation}
    engine.volumes.create(labels=ours | {OWNER_LABEL: "dead"})
    unowned = engine.volumes.create(labels=ours)
    try:
        assert docker_runner.sandbox.reap(lambda owner: False) == 1
        assert engine.volumes.list(filters=docker_runner.label) == [unowned]
    finally:
        unowned.remove()


def test_prune_keeps_what_is_wanted_and_another_installations_copy(runner, neighbour):
    theirs = runner.shell_entry
    neighbour.sandbox.restore(theirs, runner.snapshots[theirs.key])
    wanted = neighbour.prepare({"next.sh": ""})

    assert neighbour.sandbox.prune(lambda key: key == wanted.key) == 1
    assert (neighbour.sandbox.has(theirs), neighbour.sandbox.has(wanted)) == (False, True)
    assert runner.shell("echo 1 > night.vec").outcome == "ok"


def test_records_run_side_by_side_without_mixing(runner, tmp_path):
    assert runner.shell_entry

    def run(number):
        runner.shell(f"echo {number} > night.vec; sleep 0.2", output=tmp_path / f"{number}.vec")
        return int((tmp_path / f"{number}.vec").read_text())

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, range(3))) == [0, 1, 2]

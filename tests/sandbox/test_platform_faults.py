"""Trouble with the engine or the host is never an entry's outcome."""

import contextlib
import os
import select
import socket
import socketserver
import subprocess
import threading

import pytest

from snoozeboard_sandbox import channel, limits
from snoozeboard_sandbox.contract import Prepared
from snoozeboard_sandbox.docker_sandbox import DockerSandbox, engine_answers
from snoozeboard_sandbox.errors import Interrupted, PlatformFault
from snoozeboard_sandbox.limits import MIB
from snoozeboard_sandbox.local import LocalSandbox
from tests.support.mock_engine import mock_engine
from tests.support.sandboxes import EntryRunner, when_logged

WAITS = "echo 1 > night.vec; echo running; sleep 300"
ABLE = {"MemoryLimit": True, "PidsLimit": True, "CpuCfsQuota": True, "Runtimes": {"runc": {}}}


def every_call(folder):
    runner = EntryRunner(DockerSandbox(installation="test", image="runtime"), folder, "test")
    prepared = Prepared(key="key", sandbox="docker", digest="sha256:0")
    return [
        runner.sandbox.ready,
        runner.sandbox.describe,
        lambda: runner.prepare({"next.sh": ""}),
        lambda: runner.sandbox.has(prepared),
        lambda: runner.sandbox.restore(prepared, folder / "snapshot"),
        lambda: runner.run(prepared),
        lambda: runner.sandbox.reap(lambda owner: False),
        lambda: runner.sandbox.prune(lambda key: False),
    ]


def test_engine_that_is_down(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent")
    assert not engine_answers()
    for call in every_call(tmp_path):
        with pytest.raises(PlatformFault, match="Cannot connect to Docker"):
            call()


def test_engine_that_fails_every_request(tmp_path, serve_engine):
    serve_engine(mock_engine({}))
    for call in every_call(tmp_path):
        with pytest.raises(PlatformFault, match="no space left on device"):
            call()


@pytest.mark.parametrize(
    ("abilities", "cause"),
    [(ABLE | {"MemoryLimit": False}, "cannot limit memory"), (ABLE, "no runtime named runsc")],
)
def test_engine_that_lacks_a_limit_or_the_runtime_is_refused(serve_engine, abilities, cause):
    serve_engine(mock_engine({"info": abilities}))
    with pytest.raises(PlatformFault, match=cause):
        DockerSandbox(installation="test", image="runtime", runtime="runsc").ready()


@pytest.mark.slow
def test_engine_lost_during_a_record(docker_runner, engine, serve_engine):
    real, lost = os.environ.get("DOCKER_HOST", "unix:///var/run/docker.sock"), threading.Event()
    if not real.startswith("unix://"):
        pytest.skip("the engine is not on a Unix socket")

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.socket(socket.AF_UNIX) as upstream, contextlib.suppress(OSError):
                upstream.connect(real.removeprefix("unix://"))
                while not lost.is_set():
                    for source in select.select([self.request, upstream], [], [], 0.05)[0]:
                        if lost.is_set() or not (piece := source.recv(1 << 16)):
                            return
                        (self.request if source is upstream else upstream).sendall(piece)

    assert docker_runner.shell_entry
    serve_engine(Relay)
    with pytest.raises(PlatformFault):
        docker_runner.shell(
            WAITS,
            sandbox=DockerSandbox(installation=docker_runner.installation),
            on_log=when_logged("running", lost.set),
        )
    assert not docker_runner.output.exists()
    assert docker_runner.sandbox.reap(lambda owner: False) == 1


@pytest.mark.parametrize(
    "end",
    [lambda c: c.kill(), lambda c: c.kill("TERM"), lambda c: c.remove(force=True)],
    ids=["killed", "shut-down", "removed"],
)
def test_container_ended_from_outside(docker_runner, engine, end):
    def act():
        end(*docker_runner.containers(engine))

    with pytest.raises(PlatformFault, match="from outside"):
        docker_runner.shell(WAITS, on_log=when_logged("running", act))
    assert not docker_runner.output.exists()


def test_input_that_cannot_be_read(runner, tmp_path):
    with pytest.raises(PlatformFault, match=r"absent\.mat"):
        runner.sandbox.run(
            runner.shell_entry,
            record="night",
            inputs=[tmp_path / "absent.mat"],
            output=runner.output,
            limits=limits.Limits(),
            owner="test",
        )


def test_host_with_less_free_than_the_reserve(runner, monkeypatch):
    assert runner.shell_entry
    monkeypatch.setattr(limits, "HOST_DISK_RESERVE", 1 << 60)
    with pytest.raises(PlatformFault, match="disk is full") as caught:
        runner.shell("echo 1 > night.vec")
    assert not isinstance(caught.value, Interrupted)


def test_host_that_runs_out_of_memory_casts_no_suspicion_on_the_entry(runner, monkeypatch):
    assert runner.shell_entry
    sources, watch = channel._sources(), "snoozeboard_sandbox.supervisor.watch"
    killed = sources[watch].replace(
        "self._meter.read()", "self._meter.read()._replace(memory_kills=1, memory_limit_reached=False)"
    )
    monkeypatch.setattr(channel, "_sources", lambda: sources | {watch: killed})
    with pytest.raises(PlatformFault, match="host ran out of memory") as caught:
        runner.shell("sleep 2")
    assert not isinstance(caught.value, Interrupted)


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a tmpfs takes root on Linux")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_no_room_for_the_output(runner, small_disk):
    with pytest.raises(PlatformFault, match="No space left"):
        runner.shell(
            "head -c 6M /dev/zero > night.vec",
            limits={"output_bytes": 8 * MIB},
            output=small_disk / "night.vec",
        )
    assert not list(small_disk.iterdir())


@pytest.mark.parametrize(
    "script",
    ["head -c 6M /dev/zero > night.vec 2> /dev/null; true", "head -c 6M /dev/zero > big; rm big; exit 1"],
    ids=["short-vector", "tidied-away"],
)
def test_disk_that_fills_under_a_script_within_its_limit(small_disk, monkeypatch, script):
    monkeypatch.setattr(limits, "HOST_DISK_RESERVE", MIB)
    runner = EntryRunner(LocalSandbox(installation="test", folder=small_disk), small_disk, "test")

    assert runner.shell("echo 1 > night.vec").outcome == "ok"
    with pytest.raises(PlatformFault, match="host's disk"):
        runner.shell(script)

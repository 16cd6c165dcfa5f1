"""Large records travel over a socket of the worker's, and an entry can tell no difference."""

import hashlib
import os
import threading
from pathlib import Path

import docker
import pytest
from docker.errors import APIError

from snoozeboard_sandbox.architectures import Host
from snoozeboard_sandbox.contract import Outcome
from snoozeboard_sandbox.docker import direct
from snoozeboard_sandbox.errors import PlatformFault, Stopped
from snoozeboard_sandbox.limits import MIB
from tests.support.sandboxes import when_logged

SIGNALS = {"night.mat": os.urandom(direct.WORTHWHILE_BYTES + 1), "night.zero": b""}
ROOMY = {"output_bytes": 12 * MIB, "disk": 32 * MIB}


@pytest.fixture
def connections(monkeypatch):
    """For each sandbox that was offered the socket, whether it connected."""
    found, accept = [], direct.Direct.accept
    monkeypatch.setattr(
        direct.Direct,
        "accept",
        lambda self, connected: found.append(connected) or accept(self, connected=connected),
    )
    return found


def assert_copied_both_ways(runner):
    script = "cp night.mat night.vec && echo x >> night.mat && mv night.mat moved && rm moved night.zero"
    assert runner.shell(script, files=SIGNALS, limits=ROOMY).outcome is Outcome.OK
    assert (
        hashlib.sha256(runner.output.read_bytes()).digest() == hashlib.sha256(SIGNALS["night.mat"]).digest()
    )
    assert not list(runner.folder.glob("tmp*"))


def test_a_large_record_arrives_whole_and_can_be_changed(docker_runner, connections):
    assert_copied_both_ways(docker_runner)
    assert connections == [True]


def test_the_entry_gets_neither_the_socket_nor_its_folder(docker_runner, connections):
    script = (
        "ls -l /proc/$$/fd; ls -A /dev/snoozeboard/direct; touch /dev/snoozeboard/direct/x; touch night.vec"
    )
    log = docker_runner.shell(script, files=SIGNALS, limits=ROOMY).log
    assert connections == [True]
    assert "socket" not in log
    assert log.count("Permission denied") == 2


@pytest.mark.parametrize(("elsewhere", "tried"), [("absent", []), ("empty", [False])])
def test_an_engine_that_cannot_reach_the_socket_gets_the_files_over_its_streams(
    docker_runner, connections, monkeypatch, tmp_path, elsewhere, tried
):
    (tmp_path / "empty").mkdir()
    monkeypatch.setattr(direct, "on_host", lambda *_: Path(tmp_path, elsewhere))
    assert_copied_both_ways(docker_runner)
    assert connections == tried


def test_a_sandbox_killed_while_the_inputs_arrive_is_a_platform_fault(docker_runner, engine, monkeypatch):
    accept = direct.Direct.accept

    def accept_and_kill(self, connected):
        connection = accept(self, connected=connected)
        docker_runner.containers(engine)[0].kill()
        return connection

    assert docker_runner.shell_entry
    monkeypatch.setattr(direct.Direct, "accept", accept_and_kill)
    with pytest.raises(PlatformFault, match="stopped from outside"):
        docker_runner.shell("touch night.vec", files=SIGNALS, limits=ROOMY)


def test_a_large_record_can_be_stopped_and_leaves_no_folder(docker_runner):
    stop = threading.Event()
    with pytest.raises(Stopped):
        docker_runner.shell(
            "echo up; sleep 200", files=SIGNALS, stop=stop, on_log=when_logged("up", stop.set)
        )
    assert not list(docker_runner.folder.glob("tmp*"))


def test_an_emulated_image_gets_the_files_from_an_engine_elsewhere(docker_runner, monkeypatch, tmp_path):
    assert docker_runner.shell_entry
    monkeypatch.setitem(vars(docker_runner.sandbox._engine), "host", Host("riscv64", True))
    monkeypatch.setattr(direct, "on_host", lambda *_: tmp_path / "absent")
    assert_copied_both_ways(docker_runner)


def test_an_engine_that_forbids_mounts_gets_the_files_over_its_streams(docker_runner, monkeypatch):
    create = docker.APIClient.create_container

    def policed(self, *arguments, **options):
        if options["host_config"].get("Mounts"):
            raise APIError("403", explanation="authorization denied by plugin")
        return create(self, *arguments, **options)

    assert docker_runner.shell_entry
    monkeypatch.setattr(docker.APIClient, "create_container", policed)
    assert_copied_both_ways(docker_runner)

"""Finding the engine, and saying why there is none."""

import getpass
import hashlib
import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from snoozeboard_core.errors import Refused
from snoozeboard_core.operations.sandboxes import require_engine
from snoozeboard_core.settings import load_settings
from snoozeboard_sandbox.docker.engine import connect
from snoozeboard_sandbox.docker_sandbox import DockerSandbox, engine_trouble
from snoozeboard_sandbox.errors import PlatformFault
from tests.support.mirror import closed_port
from tests.support.mock_engine import mock_engine
from tests.support.sandboxes import installation
from tests.support.world import wait_for


@pytest.fixture
def ssh_address(tmp_path, monkeypatch):
    """An sshd on loopback, and an `ssh` on the path that knows only its keys."""
    if not (server := shutil.which("sshd", path="/usr/sbin")):
        pytest.skip("Debian's openssh-server is not installed")
    if not os.geteuid():
        Path("/run/sshd").mkdir(exist_ok=True)
    key = tmp_path / "key"
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    (tmp_path / "known").write_text(f"* {Path(f'{key}.pub').read_text()}")
    (tmp_path / "config").write_text(
        f"IdentityFile {key}\nIdentityAgent none\nUserKnownHostsFile {tmp_path}/known\n"
    )
    (tmp_path / "ssh").write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} -F {tmp_path}/config "$@"\n')
    (tmp_path / "ssh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    with closed_port() as address:
        (tmp_path / "sshd").write_text(
            f"ListenAddress {address}\nHostKey {key}\nAuthorizedKeysFile {key}.pub\nStrictModes no\n"
            "PasswordAuthentication no\nKbdInteractiveAuthentication no\nPidFile none\n"
            f"KexAlgorithms curve25519-sha256\nSetEnv HOME={tmp_path}\n"
        )
    with subprocess.Popen([server, "-D", "-f", tmp_path / "sshd"]) as daemon, socket.socket() as probe:
        try:
            wait_for(lambda: probe.connect_ex(("127.0.0.1", int(address.partition(":")[2]))) == 0)
            yield f"ssh://{getpass.getuser()}@{address}"
        finally:
            daemon.terminate()


@pytest.mark.slow
def test_entry_runs_on_an_engine_over_ssh(runtime_image, ssh_address, monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", ssh_address)
    signal = os.urandom(4 << 20)
    with installation(runtime_image, tmp_path) as runner:
        execution = runner.shell("sha256sum night.mat > night.vec", files={"night.mat": signal})
    assert execution.outcome == "ok"
    assert runner.output.read_text().split()[0] == hashlib.sha256(signal).hexdigest()


def test_context_may_name_an_ssh_address_and_its_socket(ssh_address, serve_engine, monkeypatch, tmp_path):
    serve_engine(mock_engine({"info": {"Name": "far"}}))
    folder = tmp_path / "contexts/meta" / hashlib.sha256(b"far").hexdigest()
    folder.mkdir(parents=True)
    host = ssh_address + os.environ["DOCKER_HOST"].removeprefix("unix://")
    context = {"Name": "far", "Metadata": {}, "Endpoints": {"docker": {"Host": host}}}
    (folder / "meta.json").write_text(json.dumps(context))
    (tmp_path / "config.json").write_text('{"currentContext": "far"}')
    monkeypatch.delenv("DOCKER_HOST")
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    assert connect(timeout=120).info() == {"Name": "far"}


def test_what_ssh_complains_of_is_shown(ssh_address, monkeypatch, tmp_path):
    (tmp_path / "known").write_text("")
    monkeypatch.setenv("DOCKER_HOST", ssh_address)
    assert "Host key verification failed" in engine_trouble()
    monkeypatch.setenv("PATH", str(tmp_path / "empty"))
    assert "No such file or directory: 'ssh'" in engine_trouble()


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("unix://{folder}/absent", "/absent: [Errno 2] No such file or directory)"),
        ("tcp://{closed}", "Connection refused)"),
        ("ssh://me:secret@{closed}", "log in with a key"),
        ("ssh://127.0.0.1:port", "Port could not be cast"),
        ("ftp://{closed}", "Invalid bind address protocol"),
    ],
)
def test_the_cause_is_never_swallowed(monkeypatch, tmp_path, address, cause):
    with closed_port() as closed:
        monkeypatch.setenv("DOCKER_HOST", address.format(folder=tmp_path, closed=closed))
        with pytest.raises(Refused) as caught:
            require_engine(load_settings(home=tmp_path, sandbox="docker"))
    errors = str(caught.value)
    assert "Cannot connect to Docker" in errors
    assert cause in errors
    assert "secret" not in errors


def test_podman_is_refused_whatever_it_says_that_it_can_limit(serve_engine):
    version = {"ApiVersion": "1.41", "Components": [{"Name": "Podman Engine"}, {"Name": "Conmon"}]}
    able = {"MemoryLimit": True, "PidsLimit": True, "CpuCfsQuota": True}
    serve_engine(mock_engine({"version": version, "info": able}))
    with pytest.raises(PlatformFault, match=r"Podman, which Snoozeboard does not support.*Install Docker"):
        DockerSandbox(installation="test").ready()

"""`setup.sh` runs once, under limits of its own, and what it leaves is the same on every worker."""

import io
import json
import os
import tarfile
from dataclasses import replace

import docker
import pytest

from snoozeboard_sandbox.contract import Prepared
from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.images import layers
from snoozeboard_sandbox.local import LocalSandbox
from snoozeboard_sandbox.supervisor import tree, wire
from tests.support.sandboxes import SMALL

ENTRY = {
    "setup.sh": """
        echo setting up
        od -An -N16 -tx1 /dev/urandom > ~/drawn
        printf '#!/bin/sh\\ncat ~/drawn\\n' > tool; chmod +x tool
        mkdir 'é d'; ln tool 'é d/hard'; ln -s 'é d/hard' soft; touch $'\\xff' "$TMPDIR/scrap"
        mkfifo pipe; mkdir locked; echo kept > locked/file; chmod 000 locked/file locked""",
    "next.sh": """set -e
        ./soft > $1.vec; cat locked/file; ls $'\\xff' > /dev/null; ls "$TMPDIR"
        touch ~/new 'é d/new'; echo >> tool""",
}


@pytest.fixture
def elsewhere(runner, another_docker_runner, tmp_path):
    """A worker that has never seen the entry."""
    if runner.sandbox.name == "local":
        return LocalSandbox(installation="test", folder=tmp_path)
    return another_docker_runner().sandbox


def test_another_worker_restores_just_what_setup_left(runner, elsewhere):
    log = []
    prepared = runner.prepare(ENTRY, on_log=log.append)
    assert "setting up\n" in "".join(log)
    assert runner.run(prepared).log == "kept\n"
    drawn = runner.output.read_text()
    assert len(drawn.split()) == 16

    stored = Prepared.from_json(json.loads(json.dumps(prepared.to_json())))
    assert not elsewhere.has(stored)
    elsewhere.restore(stored, runner.snapshots[prepared.key])

    assert elsewhere.has(stored)
    assert runner.run(stored, sandbox=elsewhere).log == "kept\n"
    assert runner.output.read_text() == drawn


def test_engine_that_cannot_load_one_layer_gets_the_same_entry(docker_runner, monkeypatch):
    monkeypatch.setattr(layers, "_try_to_load", lambda *_: "refused")
    execution = docker_runner.run(docker_runner.prepare(ENTRY))
    assert (execution.outcome, execution.log) == ("ok", "kept\n")


def test_engine_that_can_load_one_layer_commits_nothing(docker_runner, engine, monkeypatch):
    commits, commit = [], docker.APIClient.commit
    monkeypatch.setattr(docker.APIClient, "commit", lambda *given: commits.append(commit(*given)))
    docker_runner.prepare({"next.sh": ""})
    assert bool(commits) == ("containerd" in str(engine.info()["DriverStatus"]))


def test_damaged_snapshot_or_missing_entry_is_the_platforms_fault(runner, elsewhere, tmp_path):
    prepared = runner.shell_entry
    damaged = tmp_path / "damaged.tar"
    damaged.write_bytes(runner.snapshots[prepared.key].read_bytes().replace(b"as prepared", b"as  spoilt "))

    with pytest.raises(PlatformFault, match="damaged"):
        elsewhere.restore(prepared, damaged)
    with pytest.raises(PlatformFault):
        runner.run(prepared, sandbox=elsewhere)


def test_entry_prepared_without_isolation_is_not_restored_in_docker(docker_runner, local_runner):
    prepared = local_runner.shell_entry
    with pytest.raises(PlatformFault, match="prepared in the local sandbox"):
        docker_runner.sandbox.restore(prepared, local_runner.snapshots[prepared.key])


@pytest.mark.parametrize(
    ("script", "limits", "cause"),
    [
        ("exit 3", {}, "setup.sh exited with status 3"),
        ("while ((SECONDS < 120)); do :; done", {"cpu_seconds": 0.2}, "0.2 CPU seconds"),
        ("sleep 120", {"wall_seconds": 0.2}, "still running after the 0.2 seconds"),
        ("python3 -c 'import time; x = b\"x\" * (200 << 20); time.sleep(60)'", {}, "128 MiB of memory"),
        ("head -c 20M /dev/zero > ~/big", {}, "16 MiB of disk"),
        ("mkdir -p $(printf 'd/%.0s' {1..110})", {}, "too long or too deep"),
    ],
    ids=["status", "cpu", "wall", "memory", "disk", "depth"],
)
def test_setup_that_breaks_a_limit_is_the_entrys_fault(runner, script, limits, cause):
    with pytest.raises(EntryFault, match=cause):
        runner.prepare({"next.sh": "", "setup.sh": script}, limits=replace(SMALL, **limits))
    assert not list(runner.snapshots.values())[-1].exists()


def test_name_that_would_delete_a_file_from_an_image_is_refused(docker_runner, local_runner):
    with pytest.raises(EntryFault, match="reserves names"):
        docker_runner.prepare({"next.sh": "", ".wh.next.sh": ""})
    # Some storage drivers do not let a script make the name at all.
    with pytest.raises(EntryFault, match="reserves names"):
        local_runner.prepare({"next.sh": "", "setup.sh": "touch .wh.next.sh"})


def test_setup_has_no_network_and_no_root(docker_runner):
    log = []
    docker_runner.prepare(
        {"next.sh": "", "setup.sh": "id -un; tail -n +2 /proc/net/route; touch /usr/x 2> /dev/null; echo $?"},
        on_log=log.append,
    )
    assert "".join(log).endswith("Running setup.sh\nentrant\n1\n")


def test_setup_that_deletes_everything_is_no_fault_of_the_platform(runner):
    prepared = runner.prepare({"next.sh": "", "setup.sh": 'rm -rf "$PWD" "$HOME"; exit 0'})
    assert runner.run(prepared).outcome == "crashed"


def test_links_left_by_setup_do_not_divert_inputs_or_pass_as_output(runner):
    setup = "echo 1 > ready; ln -s ready night.vec; ln -s ready night.hea"
    execution = runner.run(runner.prepare({"next.sh": "cat ready night.hea", "setup.sh": setup}))
    assert (execution.outcome, execution.log) == ("no_output", "1\nheader\n")


def test_local_sandbox_says_that_it_installs_nothing(local_runner):
    log = []
    prepared = local_runner.prepare({"next.sh": "", "requirements.txt": "torch"}, on_log=log.append)
    assert "requirements.txt is ignored" in "".join(log)
    assert (prepared.sandbox, prepared.packages) == ("local", {})


@pytest.mark.parametrize("name", ["challenge/link/file", "challenge/../file", "/file", "file"])
def test_snapshot_is_never_unpacked_outside_the_entry(tmp_path, name):
    (tmp_path / "challenge").mkdir()
    link = tarfile.TarInfo("challenge/link")
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
    stream = io.BytesIO(link.tobuf() + tarfile.TarInfo(name).tobuf() + bytes(1024))

    with pytest.raises(ValueError, match="outside the entry"):
        tree.unpack(stream, str(tmp_path), wire.KEPT)
    assert os.listdir(tmp_path) == ["challenge"]


def test_program_that_setup_installs_for_the_user_is_on_the_path(runner):
    setup = "mkdir -p ~/.local/bin; echo 'echo 0.25' > ~/.local/bin/tool; chmod +x ~/.local/bin/tool; tool"
    prepared = runner.prepare({"setup.sh": setup, "next.sh": 'tool > "$1.vec"'})

    assert (runner.run(prepared).outcome, runner.output.read_text()) == ("ok", "0.25\n")

"""The one operation behind training, running and evaluating."""

import os
from pathlib import Path

import pytest

from snoozeboard_sandbox.contract import Command
from snoozeboard_sandbox.docker import direct, mounts
from tests.support.executing import execute
from tests.support.programs import put
from tests.support.sandboxes import SMALL, when_logged


def test_a_command_reads_its_folders_fills_one_and_cannot_change_the_data(runner, tmp_path):
    data = put(tmp_path / "data", {"r.txt": "input"})
    data.chmod(0o777)
    (data / "r.txt").chmod(0o666)
    line = """
        rm -r {outputs}; mkdir -p {outputs}/deep; cat weights {data}/r.txt > {outputs}/deep/{record}
        chmod 0 {outputs}/deep/*; data=kept; python -c 'print({1}, "'${data}'")'
        (echo spoilt > {data}/r.txt; touch {data}/new) 2> /dev/null; true
    """
    execution, kept = execute(runner, line, data=data, words={"record": "a; b"})
    assert (execution.outcome, execution.log) == ("ok", "{1} kept\n")
    assert (kept / "deep/a; b").read_text() == "as preparedinput"
    assert (kept / "deep/a; b").stat().st_mode & 0o444 == 0o444
    assert (os.listdir(data), (data / "r.txt").read_text()) == (["r.txt"], "input")


@pytest.mark.parametrize("size", [1, direct.WORTHWHILE_BYTES])
def test_copied_files_go_with_read_folders_and_either_kind_of_result(runner, tmp_path, size):
    copies = [put(tmp_path / "copies", {"a": bytes(size)}) / "a"]
    _, kept = execute(runner, "echo $(wc -c < a) $(cat {data}/r.txt) > {outputs}/b", copies=copies)
    assert (kept / "b").read_text() == f"{size} input\n"

    reads = {"data": put(tmp_path / "data", {"r.txt": "input"})}
    command = Command(title="It", line="rm a && cp {data}/r.txt b", copies=copies, reads=reads, writes="b")
    runner.sandbox.execute(runner.shell_entry, command, result=tmp_path / "b", limits=SMALL, owner="test")
    assert (tmp_path / "b").read_text() == "input"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "outcome", "cause"),
    [
        ("ln -s /etc/passwd {outputs}/r", "invalid_output", "'outputs/r' is a link"),
        ("mkfifo {outputs}/r", "invalid_output", "a pipe"),
        ("rmdir {outputs}; ln -s {data} {outputs}", "no_output", "removed its outputs folder"),
        ("cd {outputs}; touch $(seq 21)", "invalid_output", "more than the 20 files"),
        ("truncate -s 2M {outputs}/r", "invalid_output", "larger than the 1 MiB"),
        ("cd {outputs}; truncate -s 600K a; ln a b", "invalid_output", "larger than the 1 MiB"),
        ("head -c 20M /dev/zero > {outputs}/r", "disk_limit", "16 MiB of disk"),
        ("echo 1 > {outputs}/r; exit 3", "crashed", "The command exited with status 3"),
    ],
)
def test_only_regular_files_within_the_bounds_are_kept(runner, line, outcome, cause):
    execution, kept = execute(runner, line)
    assert (execution.outcome, kept) == (outcome, None)
    assert cause in execution.detail


def test_a_model_may_hold_links_which_are_never_followed(local_runner):
    _, kept = execute(local_runner, "ln -s /etc {outputs}/last", links=True)
    assert os.readlink(kept / "last") == "/etc"


def test_data_is_mounted_and_costs_no_disk(docker_runner, tmp_path):
    data = put(tmp_path / "data", {"large": bytes(2 * SMALL.disk)})
    execution, _ = execute(docker_runner, "grep ' {data} ' /proc/mounts; wc -c < {data}/large", data=data)
    assert execution.outcome == "ok"
    assert (" ro," in execution.log, execution.log.split()[-1]) == (True, str(2 * SMALL.disk))


@pytest.mark.slow
@pytest.mark.parametrize("there", ["absent", "other"])
def test_data_is_streamed_to_an_engine_that_does_not_see_it(docker_runner, tmp_path, monkeypatch, there):
    put(tmp_path / "other", {"secret": "of another machine"})
    monkeypatch.setattr(mounts, "on_host", lambda path, own: tmp_path / there)
    execution, _ = execute(
        docker_runner, "ls {data}; cat {data}/*; rm {data}/r.txt 2> /dev/null || echo ' kept'"
    )
    assert execution.log == "r.txt\ninput kept\n"
    assert not (tmp_path / "absent").exists()


def test_a_worker_in_a_container_names_folders_as_its_host_does():
    own = {Path("/data"): Path("/srv/records"), Path("/data/views"): Path("/volumes/views")}
    found = [mounts.on_host(Path(path), own) for path in ("/data/public", "/data/views/a", "/database")]
    assert found == [Path("/srv/records/public"), Path("/volumes/views/a"), None]


def test_the_overlay_replaces_whatever_setup_left_in_its_way(runner, tmp_path):
    overlay = put(
        tmp_path / "overlay", dict.fromkeys(["file", "link", "folder", "lib/a", "linked/a"], "ours ")
    )
    setup = "ln -s /etc/passwd link; mkdir folder lib; echo theirs | tee folder/x lib/a > lib/b"
    setup += "; ln file twin; ln -s lib linked"
    prepared = runner.prepare({"setup.sh": setup, "file": "theirs "}, overlay=overlay)
    execution, _ = execute(
        runner, "cat file link folder lib/a linked/* twin lib/b; touch lib/c", prepared=prepared
    )
    assert (execution.outcome, execution.log) == ("ok", "ours " * 5 + "theirs theirs\n")


@pytest.mark.slow
def test_open_data_that_another_view_links_to_does_not_count_as_written(docker_runner, tmp_path):
    data = put(tmp_path / "data", {"large": bytes(2 * SMALL.disk)})
    link = when_logged("open", lambda: os.link(data / "large", tmp_path / "in another view"))
    line = "exec 3< {data}/large; echo open; "
    line += "until [ $(stat -c %h {data}/large) = 2 ]; do sleep 0.1; done; sleep 1"

    assert execute(docker_runner, line, data=data, on_log=link)[0].outcome == "ok"

"""Nothing goes into a sandbox but one record's inputs, and nothing stays for the next."""

import hashlib
import json
import socket
import tarfile
import uuid

import pytest

from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images import layers
from snoozeboard_sandbox.images.work import ImageWork
from tests.support.sandboxes import SMALL, when_logged

SURVEY = r"""
exec python3 -c '
import json, os, socket, subprocess, sys
def found(*tests):
    search = [*"find / -path /proc -prune -o -path /sys -prune -o".split(), *tests, "-print"]
    return subprocess.run(search, capture_output=True, text=True).stdout.split()
def opens(path):
    try:
        open(path, "rb").close()
    except OSError:
        return False
    return True
print(json.dumps({
    "files": sorted(os.listdir()),
    "status": dict(line.rstrip("\n").split(":\t", 1) for line in open("/proc/self/status")),
    "environment": dict(os.environ),
    "descriptors": sorted(os.listdir("/proc/self/fd")),
    "processes": len([name for name in os.listdir("/proc") if name.isdigit()]),
    "routes": open("/proc/net/route").readlines()[1:],
    "own_name": socket.gethostbyname(socket.gethostname()),
    "reaches_listener": socket.socket().connect_ex(("127.0.0.1", int(open("port").read()))) == 0,
    "writable": found("(", "-type", "d", "-o", "-type", "f", "-o", "-type", "s", ")", "-writable", "-prune"),
    "supervisor": [name for name in ("mem", "environ", "fd/0") if opens(f"/proc/1/{name}")],
}))'
"""


@pytest.fixture(scope="module")
def survey(docker_runner):
    """What a script sees, while the worker holds a secret and listens on its own loopback."""
    with socket.create_server(("127.0.0.1", 0)) as listener, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SNOOZEBOARD_DATABASE_URL", "a-secret")
        execution = docker_runner.shell(SURVEY, files={"port": b"%d" % listener.getsockname()[1]})
    return json.loads(execution.log)


def test_script_finds_only_the_entry_and_its_inputs(survey):
    assert survey["files"] == ["next.sh", "night.sh", "port", "weights"]


def test_script_has_no_privilege(survey):
    status = survey["status"]
    assert "0" not in (status["Uid"] + " " + status["Gid"] + " " + status["Groups"]).split()
    assert {int(value, 16) for name, value in status.items() if name.startswith("Cap")} == {0}
    assert (status["NoNewPrivs"], status["Seccomp"]) == ("1", "2")


def test_script_gets_none_of_the_workers_variables(survey):
    assert "a-secret" not in str(survey["environment"])
    assert not [name for name in survey["environment"] if "proxy" in name.lower()]


def test_script_has_no_network_but_its_own_loopback(survey):
    assert (survey["routes"], survey["reaches_listener"], survey["own_name"]) == ([], False, "127.0.0.1")


def test_script_can_write_only_where_its_disk_is_counted(survey):
    counted = {"/challenge", "/home/entrant", "/tmp", "/var/tmp", "/var/shm"}
    assert set(survey["writable"]) - {"/dev/mqueue"} == counted  # queues count as memory


@pytest.mark.slow
def test_open_folder_in_an_operators_own_image_is_closed(
    another_docker_runner, engine, runtime_image, tmp_path
):
    folder = tarfile.TarInfo("open")
    folder.type, folder.mode = tarfile.DIRTYPE, 0o777
    layer = folder.tobuf() + bytes(1024)
    (tmp_path / "layer").write_bytes(layer)
    name, digest = f"snoozeboard-test:{uuid.uuid4().hex}", f"sha256:{hashlib.sha256(layer).hexdigest()}"
    image = layers.add(ImageWork(engine.api), name, runtime_image, digest, tmp_path / "layer")
    runner = another_docker_runner(image=image)
    try:
        for _ in ("searched", "remembered"):
            assert "Permission denied" in runner.shell("touch /open/file").log
    finally:
        runner.sandbox.prune(lambda key: False)
        engine.api.remove_image(name)


def test_script_cannot_reach_the_supervisor_or_see_other_processes(survey):
    assert (survey["supervisor"], survey["processes"]) == ([], 2)
    assert survey["descriptors"] == ["0", "1", "2", "3"]  # the last one is the listing's


def test_container_is_labelled_and_has_no_mount_network_or_log(docker_runner, engine):
    seen = []
    docker_runner.shell(
        "echo running",
        owner="run-7",
        on_log=when_logged("running", lambda: seen.extend(docker_runner.containers(engine))),
    )

    (container,) = seen
    host = container.attrs["HostConfig"]
    assert container.labels["snoozeboard.owner"] == "run-7"
    assert (container.attrs["Mounts"], host["Binds"], host["Privileged"]) == ([], None, False)
    assert (host["NetworkMode"], host["LogConfig"]["Type"]) == ("none", "none")
    assert host["Memory"] == SMALL.host_memory
    assert host["CpuQuota"] == host["CpuPeriod"]


def test_nothing_carries_over_from_one_record_to_the_next(runner):
    folders = '. "$HOME" "$TMPDIR"' + (" /var/tmp /dev/shm" if runner.sandbox.name == "docker" else "")
    script = f"""
        cat weights; find -H {folders} -name mark -o -name 'other*'
        for folder in {folders}; do touch "$folder/mark" || exit; done
        echo changed > weights; echo 1 > night.vec"""

    assert runner.shell(script, files={"other.hea": b""}).outcome == "ok"
    assert runner.shell(script).log == "as prepared"


def test_inputs_and_output_cross_unchanged_and_the_hosts_copy_is_safe(runner):
    content = bytes(range(256)) * 12_345
    script = "cp night.mat night.vec; wc -c < empty; echo spoilt > night.mat"
    execution = runner.shell(
        script, files={"night.mat": content, "empty": b""}, limits={"output_bytes": len(content)}
    )

    assert (execution.outcome, execution.log.strip()) == ("ok", "0")
    assert runner.output.read_bytes() == content
    assert {path.read_bytes() for path in runner.folder.glob("*/night.mat")} == {content}


def test_a_records_name_stays_text(runner):
    record = "é $(exit 1) -x"
    files = {f"{record}.sh": b'echo "$1" > "$1.vec"'}

    assert runner.run(runner.shell_entry, record, files=files).outcome == "ok"
    assert runner.output.read_text() == f"{record}\n"


@pytest.mark.parametrize(("record", "name"), [("../night", "night.hea"), ("night", "night.vec")])
def test_a_name_that_could_pass_for_an_output_or_a_path_is_refused(runner, record, name):
    with pytest.raises(PlatformFault, match="cannot be"):
        runner.run(runner.shell_entry, record, files={name: b"1\n"})

"""The stack of docker-compose.yml, built and run with no registry."""

import json
import re
import secrets
import shutil
from contextlib import ExitStack, suppress

import httpx
import pytest
from docker.errors import APIError, NotFound

from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from tests.support import programs, stack_images, stand_ins, tiny
from tests.support.postgres import free_port
from tests.support.registry import private_registry
from tests.support.season import GOOD
from tests.support.stack import Stack
from tests.support.world import Person, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.timeout(2400)]  # the first test waits for the images


def remove_images(engine, names):
    for name in reversed(names):
        with suppress(NotFound):
            engine.api.remove_image(name)


def remove_sandboxes(installation):
    sandbox = DockerSandbox(installation=installation)
    sandbox.reap(lambda owner: False)
    sandbox.prune(lambda key: False)


@pytest.fixture(scope="module")
def stack(engine, runtime_image, tiny_data, tmp_path_factory):
    folder, images = tmp_path_factory.mktemp("stack"), []
    data = shutil.copytree(tiny_data, folder / "data")  # which only its owner may enter
    (data / "tiny.toml").write_text(tiny.challenge_text(data).replace(f"{data}/", ""))
    stack = Stack(folder, data)
    stack.backups = folder / "backups"
    (folder / "logins").mkdir(mode=0o700)
    stack.address = f"http://127.0.0.1:{(port := free_port())}"
    with ExitStack() as undo:
        undo.callback(remove_images, engine, images)
        stack.variables |= stack_images.build(engine, stack.name, images) | {
            "SNOOZEBOARD_SERVICE_IMAGE": stack.name,
            "SNOOZEBOARD_BACKUPS": stack.backups,
            "SNOOZEBOARD_REGISTRY_LOGINS": folder / "logins",
            "SNOOZEBOARD_PORT": port,
            "SNOOZEBOARD_METRICS_TOKEN": secrets.token_hex(16),
        }
        images.append(stack.name)
        undo.callback(stack.run, "down", "--volumes")
        stack.compose("up", "--detach", "--scale", "worker=2")
        [postgres] = stack.containers(engine, "postgres")
        query = "SELECT value FROM facts WHERE name = 'installation'"
        found = postgres.exec_run(["psql", "-U", "snoozeboard", "-Atc", query])
        stack.installation = found.output.decode().strip()
        undo.callback(remove_sandboxes, stack.installation)
        undo.callback(stack.run, "kill", "worker")
        yield stack


def wait_until_healthy(engine, stack, service, count=1):
    def healthy():
        found = stack.containers(engine, service)
        assert not any(each.attrs["RestartCount"] for each in found), stack.compose("logs", service)
        return [each.health for each in found] == ["healthy"] * count

    wait_for(healthy, 600)


def metrics(stack):
    headers = {"Authorization": f"Bearer {stack.variables['SNOOZEBOARD_METRICS_TOKEN']}"}
    reply = httpx.get(f"{stack.address}/metrics", headers=headers, trust_env=False, verify=False, timeout=120)
    return reply.raise_for_status().text


@pytest.fixture(scope="module")
def owls(engine, stack):
    """A team whose entry 1 has ended. Its two hidden records wait until both are running at once."""
    assert "Created tiny" in stack.admin("challenge", "load", "/data/tiny.toml")
    token = stack.admin("user", "add", "owl@example.org", "--team", "Owls")
    wait_until_healthy(engine, stack, "api")
    wait_until_healthy(engine, stack, "worker", 2)
    with Person(stack.address, token) as owls:
        owls.submit(tiny.entry(GOOD, before='until [ "$1" = pub1 -o -e /tmp/go ]; do sleep 0.2; done'))

        def ended():
            return owls.entry(1)["status"] not in ("queued", "running")

        def let_go():
            label = f"snoozeboard.installation={stack.installation}"
            for sandbox in engine.containers.list(filters={"label": label}, ignore_removed=True):
                with suppress(APIError):
                    sandbox.exec_run(["touch", "/tmp/go"])
            return ended()

        wait_for(lambda: "snoozeboard_slots_busy 2.0" in metrics(stack) or ended(), 600)
        wait_for(let_go, 600)
        yield owls


def log_lines(container):
    return [json.loads(line) for line in container.logs(stdout=False).splitlines()]


def test_two_healthy_workers_share_the_records_of_an_entry(engine, stack, owls):
    assert owls.entry(1)["status"] == "scored", stack.compose("logs", "worker")
    [row] = owls.board()["rows"]
    assert row["score"] == pytest.approx(tiny.expected(GOOD, tiny.PROVISIONAL), abs=1e-12)
    done = [
        [line["message"] for line in log_lines(worker) if line.get("entry") == 1 and "hid" in line["message"]]
        for worker in stack.containers(engine, "worker")
    ]
    assert sorted(done) == [["Step run hid1 is done."], ["Step run hid2 is done."]]
    assert owls.get(f"{stack.address}/readyz").json()["broker"]


def test_api_has_neither_the_engine_nor_the_data_nor_root(engine, stack, owls):
    [api] = stack.containers(engine, "api")
    assert [(each["Type"], each["Destination"]) for each in api.attrs["Mounts"]] == [
        ("volume", "/var/lib/snoozeboard")
    ]
    search = "id -u; find /run /data /var/lib/snoozeboard /usr/src -type s -o -name 'hid?.*' 2> /dev/null"
    assert api.exec_run(["sh", "-c", search]).output == b"10001\n"


def test_no_log_holds_a_password_or_a_token(stack, owls):
    text = stack.compose("logs", "--no-color")
    assert "POST " in text
    known = [value for name, value in stack.variables.items() if name.endswith(("PASSWORD", "TOKEN"))]
    assert not [each for each in (*known, owls.token) if each in text]


def test_a_worker_in_the_stack_mounts_a_programs_data_and_the_api_gets_none_of_it(engine, stack, owls):
    programs.write(stack.variables["SNOOZEBOARD_DATA"] / "program", ('slug = "tiny"', 'slug = "program"'))
    assert "Created program" in stack.admin("challenge", "load", "/data/program/challenge.toml")
    mounted = 'grep -q " $2 .* ro," /proc/mounts && grep -q " $1 .* ro," /proc/mounts'
    train = 'grep " $1 " /proc/self/mountinfo && ls "$1" | grep -c txt > "$2/count"'
    found = owls.ended(owls.submit(programs.entry("count", train=train, after=mounted), slug="program"), 600)
    assert found["status"] == "scored", f"{found['error']} {stack.compose('logs', 'worker')}"
    assert found["provisional"]["score"] == programs.error(lambda name: 6, programs.PROVISIONAL)
    log = owls.get(f"/entries/{found['id']}/log").text
    assert re.search(r"/volumes/\S+/[0-9a-f]{32}/data /snoozeboard/data ro", log)  # a view, not the folder
    [api] = stack.containers(engine, "api")
    assert api.exec_run(["sh", "-c", "grep -rl '^Label: ' /var/lib 2> /dev/null"]).output == b""


def test_a_worker_in_the_stack_pulls_with_the_operators_login(engine, stack, owls, tmp_path):
    with private_registry(engine, tmp_path) as registry:
        name = registry.add(stand_ins.busybox(engine), "lab/runtime:1")
        registry.log_in(stack.variables["SNOOZEBOARD_REGISTRY_LOGINS"], currentContext="of-the-host")
        try:  # it is pulled before doctor finds that nothing can run in it
            tried = stack.run(
                "run", "--rm", "-T", "--no-deps", "-e", f"SNOOZEBOARD_IMAGE={name}", "worker", "doctor"
            )
            assert engine.images.list(name), tried.stderr
        finally:
            remove_images(engine, [name])


def test_state_outlives_the_containers_and_can_be_backed_up(engine, stack, owls):
    board, archive = owls.board(), owls.get("/entries/1/archive").content
    stack.compose("down")
    stack.compose("up", "--detach", "api")
    try:
        assert "Backed up the database and" in stack.admin("backup", "/backups/first")
        assert (stack.backups / "first").is_dir()
    finally:  # it belongs to the stack's user
        stack.run("run", "--rm", "-T", "--no-deps", "--entrypoint", "rm", "admin", "-r", "/backups/first")
    wait_until_healthy(engine, stack, "api")
    assert (owls.board(), owls.get("/entries/1/archive").content) == (board, archive)

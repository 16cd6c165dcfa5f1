"""`check`, `challenge test` and `verify` use the GPUs that this machine lists, and go on without."""

import json
import tempfile

import pytest

from snoozeboard_core.jobs.devices import GpuLocks
from tests.support import programs, tiny
from tests.support.gpus import ABSENT, with_gpus
from tests.support.invoking import Shell
from tests.support.world import ok

pytestmark = pytest.mark.slow

ENTRY = tiny.entry(tiny.outputs(0.3), before='echo "has [$CUDA_VISIBLE_DEVICES]"')


@pytest.fixture
def check(tmp_path, tiny_data, monkeypatch):
    """The command's arguments, for a challenge that gives two GPUs."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    programs.put(tmp_path, {"entry.zip": ENTRY, "challenge.toml": with_gpus(tiny_data, 2)})
    return "check", tmp_path / "entry.zip", "--challenge", tmp_path / "challenge.toml"


@pytest.mark.parametrize(("listed", "given", "notes"), [("", "", 1), ("3", "3", 1), ("3,1,0", "3,1", 0)])
def test_check_uses_what_there_is_and_says_once_if_that_is_less(tmp_path, check, listed, given, notes):
    out = Shell(tmp_path / "home", sandbox="local", worker_gpus=listed).text(*check)
    assert f"has [{given}]" in out
    assert out.count("On the server, a stage gets 2 GPUs.") == notes


def test_check_waits_for_a_gpu_that_is_in_use(tmp_path, check):
    shell = Shell(tmp_path / "home", sandbox="local", worker_gpus="0,1")
    with GpuLocks() as hold:
        assert hold.take_free(["1"])
        with shell.start(*check) as process:
            waited = any("Waiting for a GPU" in line for line in iter(process.stdout.readline, ""))
            hold.release()
            assert (waited, "has [0,1]" in process.stdout.read()) == (True, True)
    assert process.returncode == 0


def test_in_docker_check_passes_without_a_gpu_and_explains_one_that_is_absent(tmp_path, check, runtime_image):
    assert "Here it gets none" in Shell(tmp_path / "home").text(*check)
    error = Shell(tmp_path / "home", worker_gpus=ABSENT).error(*check)
    assert f"cannot give a sandbox its GPUs ({ABSENT})" in error


def test_a_challenge_that_trains_on_a_gpu_can_be_tested_without_one(tmp_path):
    path = programs.write(tmp_path, ("[train]\n", "[train]\ngpus = 1\n"))
    out = Shell(tmp_path / "home", sandbox="local").text("challenge", "test", path)
    assert ("Here it gets none" in out, "tiny works" in out) == (True, True)


def test_verify_goes_on_without_the_gpus_of_a_receipt(world):
    world.load()
    entry = world.team("Owls").submit(ENTRY)
    world.work()
    receipt = ok(world.organiser.get(f"/entries/{entry}/receipt"))
    receipt["limits"]["provisional"]["gpus"] = 1
    folder = programs.put(world.folder, {"receipt.json": json.dumps(receipt), "entry.zip": ENTRY})
    files = folder / "receipt.json", folder / "entry.zip", "--challenge", folder / "challenge.toml"
    assert "Here it gets none" in "".join(Shell(folder / "user", sandbox="local").run("verify", *files))

"""`check` and `verify`, in the local sandbox. tests/examples runs `check` in Docker."""

import json
import shutil
from xml.etree import ElementTree

import pytest

from snoozeboard_cli.local.verifying import Finding, obstacles
from snoozeboard_core.pipeline.diagnosis.causes import likely_cause
from tests.support import tiny
from tests.support.invoking import Shell
from tests.support.mirror import Mirror, forget_the_host
from tests.support.world import ok

GOOD = tiny.outputs(0.3)


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path / "home", sandbox="local")


def written(tmp_path, archive):
    (tmp_path / "entry.zip").write_bytes(archive)
    return tmp_path / "entry.zip"


@pytest.mark.slow
def test_check_gives_outcome_cost_and_score_without_the_hidden_data(shell, tmp_path, tiny_data):
    shutil.copytree(tiny_data / "public", tmp_path / "public")
    (tmp_path / "challenge.toml").write_text(tiny.challenge_text(tmp_path))
    entry = written(tmp_path, tiny.entry(GOOD, before="echo hello"))
    report = shell.json("check", entry, "--challenge", tmp_path / "challenge.toml")
    assert (report["status"], report["error"], report["sandbox"]) == ("passed", None, "local")
    assert report["auprc"] == pytest.approx(tiny.expected(GOOD, tiny.PUBLIC), abs=1e-12)
    (record,) = report["records"]
    assert (record["name"], record["outcome"], record["log"]) == ("pub1", "ok", "hello\n")
    assert 0 <= record["cpu_seconds"] < 60
    assert "of 512 MiB of memory" in report["log"]


@pytest.mark.slow
def test_plot_draws_each_record_that_gave_an_output(shell, tmp_path, tiny_data):
    entry, plot = (
        written(tmp_path, tiny.entry(GOOD, before="[ $1 = hid2 ] && exit 1")),
        tmp_path / "night.svg",
    )
    check = ["check", entry, "--records", tiny_data / "hidden", "--plot"]
    assert ".svg" in shell.run(*check, tmp_path / "night.png", status=2)[1]
    assert "no folder" in shell.run(*check, tmp_path / "none" / "night.svg", status=2)[1]
    assert shell.json(*check, plot, status=1)["status"] == "failed"
    titles = [text for text in ElementTree.parse(plot).getroot().itertext() if "AUPRC" in text]
    assert titles == [f"{name}, AUPRC {tiny.expected(GOOD, [name]):.3f}" for name in ("hid1", "hid3", "hid4")]


@pytest.mark.slow
def test_a_failure_shows_the_log_and_the_likely_cause(shell, tmp_path, tiny_data):
    entry = written(tmp_path, tiny.zipped({"next.sh": "matlab -r detect"}))
    out = shell.text("check", entry, "--records", tiny_data / "public", status=1)
    assert "matlab: command not found" in out
    assert "Likely cause: there is no program matlab" in out.splitlines()[-1]


@pytest.mark.slow
def test_a_refused_archive_is_a_failed_check(shell, tmp_path, tiny_data):
    report = shell.json("check", written(tmp_path, b"junk"), "--records", tiny_data / "public", status=1)
    assert (report["status"], report["records"]) == ("failed", [])
    assert "not an archive" in report["error"]


@pytest.mark.slow
def test_repeat_catches_an_unseeded_entry(shell, tmp_path, tiny_data):
    entry = written(tmp_path, tiny.zipped({"next.sh": "echo 0.$RANDOM$RANDOM > $1.vec"}))
    report = shell.json("check", entry, "--records", tiny_data / "public", "--repeat", 3, status=3)
    assert (report["status"], report["deterministic"]) == ("passed", False)


@pytest.mark.slow
def test_without_an_engine_check_says_how_to_go_on(tmp_path, tiny_data):
    shell = Shell(tmp_path)
    shell.environment["DOCKER_HOST"] = f"unix://{tmp_path}/none.sock"
    entry = written(tmp_path, tiny.entry(GOOD))
    assert "--sandbox local" in shell.error("check", entry, "--records", tiny_data / "public")


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("ModuleNotFoundError: No module named 'cv2'", "Add opencv-python-headless"),
        ("E: Could not open lock file /var/lib/dpkg/lock (13: Permission denied)", "do not run as root"),
        ("curl: (6) Could not resolve host: example.org", "no network"),
        ("FileNotFoundError: [Errno 2] No such file or directory: 'a-arousal.mat'", "reads labels"),
        (
            "FileNotFoundError: [Errno 2] No such file or directory: '/home/me/{m}'",
            "/home/me/{m} was not found",
        ),
        ("RuntimeError: Attempting to deserialize object on a CUDA device", "no GPU"),
        ("Traceback:\n  File x\nValueError: bad shape\n", "ValueError: bad shape"),
    ],
)
def test_common_failures_get_their_remedy(log, cause):
    assert cause in likely_cause(log)


def verify(world, shell, receipt, archive, status):
    (world.folder / "receipt.json").write_text(json.dumps(receipt), encoding="utf-16")
    files = world.folder / "receipt.json", written(world.folder, archive)
    found = shell.json("verify", *files, "--challenge", world.folder / "challenge.toml", status=status)
    return {
        each["item"]: each["detail"]
        for each in found["findings"]
        if each["essential"] and not each["matches"]
    }


@pytest.mark.slow
def test_verify_says_what_matches_a_receipt_and_what_does_not(world, shell):
    world.load()
    owls, archive = world.team("Owls"), tiny.entry(GOOD, before="[ $1 = hid4 ] && exit 1")
    entry = owls.submit(archive)
    world.finish()
    receipt = ok(world.organiser.get(f"/entries/{entry}/receipt"))
    assert receipt.keys() >= {
        "archive",
        "image",
        "data",
        "outputs",
        "packages",
        "limits",
        "sandbox",
        "scorer",
    }
    assert verify(world, shell, ok(owls.get(f"/entries/{entry}/receipt")), archive, 0) == {}

    other = verify(world, shell, receipt, tiny.entry(GOOD), 1)
    assert list(other) == ["archive", "outputs", "metrics", "score"]
    assert other["outputs"] == "these records differ: hid4"


@pytest.mark.slow
def test_verify_takes_vectors_and_notices_other_data(world, shell, tiny_data):
    world.data = shutil.copytree(tiny_data, world.folder / "data")
    world.load("[rules]\nallow_vectors = true")
    archive = tiny.zipped(tiny.vectors(GOOD))
    entry = world.team("Owls").submit(archive)
    world.work()
    with open(world.data / "hidden/hid1.mat", "ab") as file:
        file.write(b"\0\0")
    assert list(verify(world, shell, ok(world.organiser.get(f"/entries/{entry}/receipt")), archive, 1)) == [
        "data"
    ]


@pytest.mark.slow
def test_receipt_of_another_architecture_is_verified_and_the_difference_reported(
    world, runtime_image, monkeypatch, tmp_path
):
    world.load()
    archive = tiny.entry(GOOD)
    entry = world.team("Owls").submit(archive)
    world.finish()
    receipt = ok(world.organiser.get(f"/entries/{entry}/receipt"))
    assert receipt["architecture"] in ("amd64", "arm64")
    receipt["architecture"] = "riscv64"
    receipt["packages"] |= {"apt:a-library": "1"}
    (tmp_path / "receipt.json").write_text(json.dumps(receipt))
    forget_the_host(monkeypatch, tmp_path)
    with Mirror() as mirror:
        mirror.add_deb("unrelated", "1")
        shell = Shell(tmp_path / "home", apt_mirror=mirror.settings().apt_mirror)
        files = tmp_path / "receipt.json", written(tmp_path, archive)
        found = shell.json("verify", *files, "--challenge", world.folder / "challenge.toml")
    details = {each["item"]: each["detail"] for each in found["findings"]}
    assert found["verified"]
    assert "Only a run on riscv64 can show" in details["architecture"]
    assert "apt:a-library was 1 and is absent" in details["packages"]


@pytest.mark.parametrize(
    ("differing", "causes"),
    [
        (["packages", "score"], []),
        (["packages", "outputs", "score"], ["packages"]),
        (["evaluator's packages", "score"], ["evaluator's packages"]),
        (["evaluator's packages", "outputs", "score"], []),
    ],
)
def test_other_packages_excuse_only_what_they_could_have_changed(differing, causes):
    assert obstacles([Finding(item, False, False, "") for item in differing]) == causes


@pytest.mark.slow
def test_verify_does_not_doubt_a_score_whose_packages_it_could_not_install(
    make_world, runtime_image, monkeypatch, tmp_path
):
    forget_the_host(monkeypatch, tmp_path)
    archive = tiny.entry(
        GOOD, before="python3 -c 'import model' || exit 1", files={"requirements.txt": "model\n"}
    )
    with Mirror() as mirror:
        mirror.add_wheel("model", "1")
        world = make_world(sandbox="docker", pip_index=mirror.settings().pip_index)
        world.load()
        entry = world.team("Owls").submit(archive)
        world.work()
    (tmp_path / "receipt.json").write_text(world.organiser.get(f"/entries/{entry}/receipt").text)
    files = (
        tmp_path / "receipt.json",
        written(tmp_path, archive),
        "--challenge",
        world.folder / "challenge.toml",
    )
    with Mirror() as mirror:
        mirror.add_wheel("helper", "1")
        shell = Shell(tmp_path / "home", pip_index=mirror.settings().pip_index)
        assert "could not be checked here, as the packages" in "".join(shell.run("verify", *files, status=1))
        mirror.add_wheel("model", "2", needs=["helper"], files={"model.py": b"import helper"})
        assert "The score is reproduced" in "".join(shell.run("verify", *files))

"""An entrant's commands work without what Windows and macOS lack, and the others say what they need."""

import io
import json
import subprocess
import sys
import zipfile

import pytest
import typer

from snoozeboard_cli import windows
from snoozeboard_cli.main import build_app
from snoozeboard_cli.remote import cloning
from tests.conftest import ROOT
from tests.support import tiny
from tests.support.invoking import Shell
from tests.support.programs import put
from tests.support.repositories import Repository
from tests.support.world import working

GOOD = tiny.outputs(0.3)


def run_on(platform, folder, *commands, **variables):
    """The status, output and errors of each command."""
    program = [sys.executable, "-X", "warn_default_encoding", ROOT / "tests/support/other_system.py"]
    words = json.dumps([list(map(str, each)) for each in commands])
    environment = Shell(folder / "home", **variables).environment
    done = subprocess.run(
        [*program, platform, words], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def outputs_on(platform, folder, /, **commands):
    results = dict(zip(commands, run_on(platform, folder, *commands.values(), debug=1), strict=True))
    assert {name: result for name, result in results.items() if result[0]} == {}
    return {name: out for name, (_, out, _) in results.items()}


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_a_season_from_login_to_the_receipt(world, tmp_path, platform):
    world.load()
    owls = world.team("Zoë 队")
    archive = tiny.entry(GOOD, before="echo 夜猫")
    (tmp_path / "entry.zip").write_bytes(archive)
    repository = Repository(tmp_path / "my entrée")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(repository.folder)
    commit = repository.commit({})
    put(repository.folder, {"Thumbs.db": "", "._next.sh": "", "a.hea": "a 1 200 1\n# é\n"})
    for name, text in tiny.vectors({name: GOOD[name] for name in tiny.HIDDEN}).items():
        (tmp_path / name).write_text(text, "utf-16", newline="\r\n")  # as PowerShell's > saves it
    vectors = ["*.vec"] if platform == "win32" else [f"{name}.vec" for name in tiny.HIDDEN]

    with working(world):
        out = outputs_on(
            platform,
            tmp_path,
            new=["new", "new entry"],
            generate=["generate", "data", "--public", 1, "--hidden", 2, "--seconds", 60],
            score=["score", "-r", world.data / "hidden", *vectors, "--json"],
            login=["login", world.address, "--token", owls.token],
            folder=["submit", "my entrée", "--wait", "--json"],
            archive=["submit", "entry.zip", "--dry-run", "--json"],
            cancel=["cancel", 2],
            git=["submit", repository.url, "--dry-run", "--wait", "--json"],
            status=["status"],
            logs=["logs", 1],
            choose=["choose", 1],
            leaderboard=["leaderboard"],
            organiser=["login", world.address, "--token", world.organiser.token],
            finalise=["finalise", "--yes", "--wait"],
            rerun=["rerun", 1, "--sample", 1],
            publish=["publish", "--yes"],
            receipt=["receipt", 1],
            export=["export", "leaderboard", "--output", "board.csv"],
        )
    score = tiny.expected(GOOD, tiny.HIDDEN)
    assert json.loads(out["score"])["auprc"] == pytest.approx(score)
    assert json.loads(out["receipt"])["score"] == pytest.approx(score)
    assert json.loads(out["folder"])["status"] == "scored"
    assert json.loads(out["archive"])["id"] == 2
    assert (json.loads(out["git"])["status"], json.loads(out["git"])["commit"]) == ("passed", commit)
    sent = zipfile.ZipFile(io.BytesIO(owls.get("/entries/1/archive").content)).namelist()
    assert not {"Thumbs.db", "._next.sh", "a.hea"} & set(sent)
    assert "Zoë 队" in (tmp_path / "board.csv").read_text()
    assert (tmp_path / "new entry/next.sh").is_file()
    team, said, hint = {
        "win32": (r"Zoë \u961f", r"\u591c\u732b", 'submit "new entry" --dry-run'),
        "darwin": ("Zoë 队", "夜猫", "check 'new entry'"),
    }[platform]
    assert team in out["status"]
    assert team in out["leaderboard"]
    assert said in out["logs"]
    assert hint in out["new"]


@pytest.mark.slow
def test_macos_is_refused_nothing_and_can_check_an_entry(tmp_path, tiny_data):
    (tmp_path / "entry.zip").write_bytes(tiny.entry(GOOD))
    out = outputs_on(
        "darwin",
        tmp_path,
        check=["check", "entry.zip", "--records", tiny_data / "public", "--sandbox", "local", "--json"],
        user=["user", "add", "owl@example.org", "--team", "Owls"],
    )
    assert json.loads(out["check"])["status"] == "passed"
    assert "snz_" in out["user"]


def test_on_windows_every_other_command_points_to_wsl_before_it_does_anything(tmp_path):
    names = sorted(typer.main.get_command(build_app()).commands)
    results = run_on("win32", tmp_path, *([name, "--no-such-flag"] for name in names))
    refused = {name for name, result in zip(names, results, strict=True) if "WSL 2" in result[2]}
    assert refused == {
        *("backup", "challenge", "check", "clean", "dataset", "demo", "doctor", "image", "migrate"),
        *("restore", "serve", "user", "verify", "worker"),
    }


def test_on_windows_wildcards_are_expanded_and_nothing_else(tmp_path, monkeypatch):
    put(tmp_path, dict.fromkeys(["out[1]/b.vec", "out[1]/a.vec", "out[1]/._a.vec", "out1/c.vec"], ""))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", "/home/owl")
    kept = ["out[1]", "*.none", "https://owl:a$HOME%%*@git.test/entry"]
    assert list(windows.expanded(["out[1]/*.vec", "~/entry", '.\\my entry"', *kept])) == [
        *("out[1]/a.vec", "out[1]/b.vec", "/home/owl/entry", ".\\my entry"),
        *kept,
    ]


@pytest.mark.parametrize("path", [r"C:\entry", "C:/entry", "C:entry", r"\\?\C:\entry", r"\\lab\share\entry"])
def test_a_windows_path_that_does_not_exist_is_not_taken_for_a_git_host(monkeypatch, path):
    monkeypatch.setattr(windows, "is_here", lambda: True)
    assert cloning.parse_source(path, branch=None, commit=None) is None

"""The commands that talk to a server."""

import io
import json
import socket
import subprocess
import sys
import zipfile

import httpx
import pytest

from snoozeboard_cli.client import Client, addresses
from tests.support import programs, tiny
from tests.support.invoking import Shell
from tests.support.world import ok, working

GOOD = tiny.outputs(0.3)


@pytest.fixture
def owls(world):
    world.load()
    return world.team("Owls")


def shell_of(world, person):
    return Shell(world.folder / "user", url=world.address, token=person.token)


def folder_of(archive, folder):
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder


def test_from_login_to_the_leaderboard(world, owls, tmp_path):
    shell = Shell(tmp_path / "home")
    assert "team Owls" in shell.text("login", f"{world.address}/challenges/tiny", typed=f"{owls.token}\n")
    assert (tmp_path / "home/login.json").stat().st_mode & 0o077 == 0
    junk = {".git/HEAD": "", "env/pyvenv.cfg": "", "data/a.hea": "a 1 200 1\na.mat 16\n", "data/a.mat": ""}
    entry = folder_of(tiny.entry(GOOD, before=r"printf 'hello \033[2J\n'", files=junk), tmp_path / "my entry")
    with working(world):
        out = shell.text("submit", entry, "--wait")
    assert r"hello \x1b[2J" in out
    assert f"Provisional: {tiny.expected(GOOD, tiny.PROVISIONAL):.4f}" in out
    sent = zipfile.ZipFile(io.BytesIO(owls.get("/entries/1/archive").content)).namelist()
    assert not junk.keys() & set(sent)

    assert r"hello \x1b[2J" in shell.text("logs", 1)
    assert shell.json("status", 1) == owls.entry(1)
    assert "final entry" in shell.text("status")
    assert shell.json("choose", 1)["chosen"]
    assert shell.text("leaderboard").splitlines()[2].split()[:3] == ["1", "Owls", "1"]


def test_waiting_exits_by_the_result_and_keeps_json_clean(world, owls, tmp_path):
    (tmp_path / "entry.zip").write_bytes(tiny.zipped({"next.sh": "python3 -c 'import sklearnn'"}))
    with working(world):
        found = shell_of(world, owls).json("submit", tmp_path / "entry.zip", "--dry-run", "--wait", status=1)
    assert (found["status"], found["dry_run"]) == ("failed", True)
    assert "Python has no module sklearnn" in found["error"]


def test_cancel_says_what_it_cost(world, owls):
    out = shell_of(world, owls).text("cancel", owls.submit(tiny.entry(GOOD)))
    assert out.splitlines() == ["Entry 1 of Owls: cancelled", "It does not count towards the quota."]


def test_a_name_that_the_terminal_cannot_encode_is_escaped(world, owls):
    team = world.team("Zoë 队")
    shell = shell_of(world, team)
    shell.environment["PYTHONIOENCODING"] = "ascii"
    assert r"of Zo\xeb \u961f: queued" in shell.text("status", team.submit(tiny.entry(GOOD)))


@pytest.mark.slow
def test_an_organiser_finalises_reruns_publishes_and_exports(world, owls, tmp_path):
    entry, shell = owls.submit(tiny.entry(GOOD)), shell_of(world, world.organiser)
    assert "has not been finalised" in shell.error("publish")
    with working(world):
        board = shell.json("finalise", "--wait")
        assert shell.json("rerun", entry, "--sample", 1, "--wait")["verdict"] == "deterministic"
        assert "AUPRC change" in shell.text("rerun", entry, "--sample", 1, "--wait")
    assert board["rows"][0]["score"] == pytest.approx(tiny.expected(GOOD, tiny.HIDDEN), abs=1e-12)
    assert shell.json("publish")["published"]
    assert (
        shell.text("export", "leaderboard")
        .splitlines()[1]
        .startswith(f"1,Owls,1,{board['rows'][0]['score']}")
    )
    shell.run("export", "open-source", "--output", tmp_path / "all.zip")
    assert "1-Owls/entry.zip" in zipfile.ZipFile(tmp_path / "all.zip").namelist()


@pytest.mark.slow
def test_a_program_entrys_rerun_shows_no_columns_for_vectors(world):
    programs.load(world)
    entry = world.team("Owls").submit(programs.entry())
    world.work()
    with working(world):
        shell = shell_of(world, world.organiser)
        table = shell.text("rerun", entry, "--wait").splitlines()
        retrained = shell.text("rerun", entry, "--retrain", "--wait").splitlines()

    assert table[0].split() == ["Team", "Entry", "Rerun", "Records", "differ"]
    assert table[-1].split()[:5] == ["Owls", "1", "deterministic", "0", "of"]
    assert retrained[0].split() == [*table[0].split(), "Learns"]
    assert retrained[-1].split() == [*table[-1].split(), "no"]


@pytest.mark.slow
def test_a_stalled_run_ends_the_wait_with_its_cause_and_can_be_retried(world, owls, monkeypatch):
    owls.submit(tiny.entry(GOOD))
    world.work()
    shell = shell_of(world, world.organiser)
    with monkeypatch.context() as patch, working(world):
        patch.setattr(world, "inputs", type(world.inputs)({world.data: world.folder / "unmounted"}))
        errors = shell.run("finalise", "--wait", status=1)[1]
    assert "This worker cannot read" in errors
    (run,) = ok(world.organiser.get("/queue"))["runs"]
    assert f"Run {run['id']} " in errors
    shell.run("retry", run["id"])
    world.work()
    assert world.organiser.board("final")["complete"]


@pytest.mark.slow
def test_an_error_is_one_line_that_names_the_remedy(world, owls, tmp_path):
    shell = Shell(tmp_path)
    assert "snoozeboard login" in shell.error("status")
    assert "unknown or has been revoked" in shell.error("login", world.address, "--token", "snz_0")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert "No reply from" in shell.error("login", f"127.0.0.1:{silent.getsockname()[1]}", "--token", "x")
    world.load(slug="other")
    assert "--challenge: tiny, other" in shell_of(world, owls).error("leaderboard")


def test_a_saved_token_goes_to_no_other_server(world, owls, tmp_path):
    (tmp_path / "login.json").write_text(json.dumps({"url": "http://127.0.0.1:1", "token": owls.token}))
    assert "needs an API token" in Shell(tmp_path, url=world.address).error("status")


@pytest.mark.slow
def test_the_client_sends_again_when_a_reply_is_lost_and_makes_one_entry(world, owls, tmp_path):
    statuses = []

    class Lossy(httpx.HTTPTransport):
        def handle_request(self, request):
            reply = super().handle_request(request)
            statuses.append(reply.status_code)
            if len(statuses) == 1:
                reply.close()
                raise httpx.ReadError("lost")
            return reply

    (tmp_path / "entry.zip").write_bytes(tiny.entry(GOOD))
    with Client(world.address, owls.token, transport=Lossy(), trust_env=False) as client:
        sent = client.submit("tiny", tmp_path / "entry.zip")
        assert statuses == [202, 202]
        assert [entry.id for entry in client.entries("tiny")] == [sent.id]


@pytest.mark.parametrize(
    ("typed", "url"),
    [
        (" board.example.org/ ", "https://board.example.org"),
        ("localhost:8000", "http://localhost:8000"),
        ("https://example.org/api/v1", "https://example.org"),
        ("https://example.org/account", "https://example.org"),
        ("https://challenges/entries/3", "https://challenges"),
    ],
)
def test_an_address_is_taken_as_people_type_it(typed, url):
    assert addresses.candidates(typed)[-1] == url


def test_help_loads_no_heavy_library():
    code = "import sys; from snoozeboard_cli.main import build_app; build_app(); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"numpy", "pydantic", "sqlalchemy", "httpx", "docker", "rich.console"}

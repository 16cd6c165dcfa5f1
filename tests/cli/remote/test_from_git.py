"""`snoozeboard submit URL`, with real repositories on disk and on loopback."""

import csv
import functools
import http.server
import io
import os
import re
import shutil
import threading
import time
import zipfile
from base64 import b64decode
from pathlib import Path

import pytest

from snoozeboard_cli.client import Client, proxies
from snoozeboard_cli.remote import cloning, sending
from snoozeboard_cli.remote.cloning import GitError
from snoozeboard_core.errors import Invalid
from tests.support import tiny
from tests.support.invoking import Shell
from tests.support.listeners import head_of, reply
from tests.support.programs import put
from tests.support.repositories import Repository, served

ENTRY = {"next.sh": 'cp "ready/$1.txt" "$1.vec"\n', "LICENSE.txt": tiny.MIT}
WEIGHTS = bytes(range(256)) * 20
POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'a' * 64}\nsize 5120\n"

needs_lfs = pytest.mark.skipif(not shutil.which("git-lfs"), reason="git-lfs is not installed")


@pytest.fixture(autouse=True)
def git_config(tmp_path, monkeypatch):
    """The user's own, which is empty."""
    for name in list(os.environ):
        if name.startswith("GIT_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("SNOOZEBOARD_HOME", str(tmp_path / "entrant"))
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "gitconfig"))
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    monkeypatch.setenv("GIT_TERMINAL_PROMPT", "0")
    return tmp_path / "gitconfig"


@pytest.fixture
def repository(tmp_path):
    return Repository(tmp_path / "my entry")


@pytest.fixture
def owls(world):
    world.load()
    return world.team("Owls")


@pytest.fixture
def client(world, owls):
    with Client(world.address, owls.token, trust_env=False) as client:
        yield client


@pytest.fixture
def submit(client):
    def submit(entry, *, branch=None, commit=None):
        source = cloning.parse_source(str(entry), branch=branch, commit=commit)
        return sending.send(client, client.challenge("tiny"), source, dry_run=False)

    return submit


def files_of(owls, entry):
    with zipfile.ZipFile(io.BytesIO(owls.get(f"/entries/{entry.id}/archive").content)) as archive:
        return {name: archive.read(name) for name in archive.namelist() if not name.endswith("/")}


@pytest.mark.slow
def test_a_commit_is_scored_and_shows_in_status_and_in_the_open_source_archive(world, owls, repository):
    commit = repository.commit(ENTRY | tiny.vectors(tiny.outputs(0.3), "ready/{}.txt"))
    repository.commit({"next.sh": "exit 1"})
    shell = Shell(world.folder / "user", url=world.address, token=owls.token)
    sent = shell.json("submit", repository.url, "--branch", "main", "--commit", commit[:8])
    assert (sent["commit"], sent["repository"], sent["file_name"]) == (commit, repository.url, "my-entry.zip")
    world.work()
    assert f"scored\nCommit {commit} of {repository.url}\n" in shell.text("status", sent["id"])
    assert f" {commit[:8]} " in shell.text("status")
    assert "Could not clone" in shell.run("submit", f"{repository.url}-gone", status=1)[1]
    errors = shell.run("submit", "hunter22@example.org/entry", status=2)[1]
    assert ("does not exist" in errors, "hunter22" in errors) == (True, False)

    world.finish()
    release = zipfile.ZipFile(io.BytesIO(world.organiser.get("/challenges/tiny/open-source.zip").content))
    (row,) = csv.DictReader(io.StringIO(release.read("entries.csv").decode()))
    assert row["commit"] == commit


def test_the_branch_tag_or_commit_that_is_named_is_sent(owls, repository, submit):
    first = repository.commit(ENTRY | {"which": "first"})
    repository.git("tag", "--annotate", "--message", "One", "v1")
    repository.git("checkout", "-b", "idea")
    idea = repository.commit({"which": "idea"})
    repository.git("checkout", "--detach")
    proposed = repository.commit({"which": "proposed"})
    repository.git("update-ref", "refs/pull/1/head", proposed)
    repository.git("checkout", "main")
    latest = repository.commit({"which": "latest"})
    put(repository.folder, {"which": "not committed"})
    for entry, asked, commit, text in [
        (repository.url, {}, latest, b"latest"),
        (repository.url, {"branch": "idea"}, idea, b"idea"),
        (repository.url, {"branch": "v1"}, first, b"first"),
        (repository.url, {"commit": idea[:7].upper()}, idea, b"idea"),
        (repository.url, {"commit": proposed}, proposed, b"proposed"),
        (repository.folder, {"branch": "main"}, latest, b"latest"),
    ]:
        sent = submit(entry, **asked)
        assert (sent.commit, files_of(owls, sent)["which"]) == (commit, text), asked
    assert files_of(owls, sent).keys() == {*ENTRY, "which"}
    assert submit(repository.folder).commit is None


def test_what_the_repository_lacks_is_named(client, repository, submit):
    with pytest.raises(GitError, match="no commit on its default branch"):
        submit(repository.url)
    repository.commit(ENTRY)
    repository.git("branch", "old")
    later = repository.commit({"more": ""})
    for asked, cause in [
        ({"branch": "nowhere"}, "nowhere not found"),
        ({"commit": "0123abcd"}, "has no commit 0123abcd"),
        ({"branch": "old", "commit": later}, "is not on old"),
        ({"commit": "--help"}, "use --branch"),
    ]:
        with pytest.raises((GitError, Invalid), match=cause):
            submit(repository.url, **asked)
    assert client.entries("tiny") == []


def test_a_repository_of_sha256_objects_is_taken(tmp_path, submit):
    repository = Repository(tmp_path / "new", "--object-format=sha256")
    commit = repository.commit(ENTRY)
    assert (submit(repository.url).commit, len(commit)) == (commit, 64)


def test_a_commit_sent_again_from_another_machine_is_the_same_entry(
    world, repository, submit, git_config, monkeypatch
):
    (repository.folder / "link").symlink_to("next.sh")
    repository.commit(ENTRY | {"deep/er/file.txt": "one\ntwo\n"})
    first = submit(repository.url)
    git_config.write_text("[core]\nautocrlf = true\nsymlinks = false\n[clone]\ndefaultRemoteName = theirs\n")
    umask = os.umask(0o077)
    try:
        with monkeypatch.context() as elsewhere:
            elsewhere.setenv("TZ", "NZST-12")
            elsewhere.setenv("GIT_DIR", str(repository.folder / ".git"))  # as in a hook
            time.tzset()
            assert submit(repository.url).id == first.id
    finally:
        os.umask(umask)
        time.tzset()

    repository.commit({})
    second = submit(repository.url)
    world.clock.advance(minutes=11)
    third = submit(repository.url)
    assert len({first.id, second.id, third.id}) == 3
    assert first.archive_digest == second.archive_digest == third.archive_digest


@pytest.mark.parametrize("form", ["git@localhost:{}", "ssh://git@localhost:2222{}"])
def test_ssh_is_the_users_own(tmp_path, submit, monkeypatch, form):
    repository = Repository(tmp_path / "entry")
    commit = repository.commit(ENTRY)
    put(tmp_path, {"ssh": 'for last; do :; done; exec sh -c "$last"'})  # runs the command here
    monkeypatch.setenv("GIT_SSH_COMMAND", f"sh {tmp_path / 'ssh'}")
    monkeypatch.setenv("GIT_SSH_VARIANT", "ssh")
    sent = submit(url := form.format(repository.folder))
    assert (sent.commit, sent.repository) == (commit, url)


def test_a_server_of_plain_files_will_do(repository, submit):
    commit = repository.commit(ENTRY)
    repository.git("update-server-info")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=repository.folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            assert submit(f"http://127.0.0.1:{server.server_port}/.git").commit == commit
        finally:
            server.shutdown()


@needs_lfs
def test_submodules_and_their_lfs_files_are_sent(owls, tmp_path, repository, submit, monkeypatch):
    library = Repository(tmp_path / "library")
    library.track("*.bin")
    library.commit({"weights.bin": WEIGHTS})
    repository.git("submodule", "add", "../library", "lib")
    repository.commit(ENTRY)
    library.commit({"weights.bin": b"later"})
    monkeypatch.setenv("GIT_LFS_SKIP_SMUDGE", "1")
    found = files_of(owls, submit(repository.url))
    assert (found["lib/weights.bin"], "lib/.git" in found) == (WEIGHTS, False)

    shutil.rmtree(library.folder / ".git/lfs/objects")
    with pytest.raises(GitError, match="Could not get the submodules"):
        submit(repository.url)


@needs_lfs
@pytest.mark.parametrize(
    ("login", "written"), [("owl:hunter22/@", "owl:hunter22%2F%40"), ("hunter22:", "hunter22")]
)
def test_a_password_or_token_in_the_url_goes_only_to_the_git_server(
    world, owls, tmp_path, repository, submit, git_config, capfd, login, written
):
    repository.track("*.bin")
    repository.commit(ENTRY | {"weights.bin": WEIGHTS})
    git_config.write_text(f"[credential]\nhelper = store --file {tmp_path / 'stored'}\n")
    (scratch := tmp_path / "scratch").mkdir()
    with served(repository, login) as address:
        sent = submit(url := f"http://{written}@{address}")
        cloning.check_out(cloning.parse_source(url, branch=None, commit=None), scratch)
        with pytest.raises(GitError, match="Could not clone") as raised:
            submit(f"http://{written}x@{address}")
    assert (sent.repository, files_of(owls, sent)["weights.bin"]) == (f"http://{address}", WEIGHTS)
    assert "hunter22" not in f"{raised.value} {capfd.readouterr()}"
    written_files = [path for top in (tmp_path, world.folder) for path in top.rglob("*") if path.is_file()]
    assert [path for path in written_files if b"hunter22" in path.read_bytes()] == []


def checked_out(tmp_path, entry, branch=None):
    (scratch := tmp_path / "scratch").mkdir()
    return cloning.check_out(cloning.parse_source(str(entry), branch=branch, commit=None), scratch).folder


@pytest.fixture
def nested(tmp_path, repository):
    """A submodule with one of its own, both at relative URLs and marked `update = none`."""
    Repository(tmp_path / "inner").commit({"deep.py": "deep"})
    for parent, name in [(Repository(tmp_path / "lib"), "inner"), (repository, "lib")]:
        parent.git("submodule", "add", f"../{name}", name)
        parent.git("config", "--file", ".gitmodules", f"submodule.{name}.update", "none")
        parent.commit(ENTRY)
    return repository


@pytest.mark.parametrize("setting", ["", "[submodule]\nactive = nothing\n"])
def test_no_setting_leaves_a_submodule_out(tmp_path, nested, git_config, setting):
    git_config.write_text(setting)
    assert (checked_out(tmp_path, nested.url) / "lib/inner/deep.py").read_text() == "deep"


def test_a_submodule_that_stays_empty_is_refused(tmp_path, nested, monkeypatch):
    attempt = cloning._Git.attempt
    monkeypatch.setattr(
        cloning._Git,
        "attempt",
        lambda git, *words: attempt(git, *["version"] if "update" in words else words),
    )
    with pytest.raises(GitError, match="left the submodule lib empty"):
        checked_out(tmp_path, nested.url)


@pytest.mark.parametrize("remote", ["{}", "../../my entry", None])
def test_a_folders_relative_submodule_starts_from_its_remote(tmp_path, nested, remote):
    folder = nested.folder
    if remote:
        nested.git("clone", nested.url, folder := tmp_path / "work/entry")
        nested.git("-C", folder, "remote", "set-url", "origin", remote.format(nested.url))
    assert (checked_out(tmp_path, folder, "main") / "lib/inner/deep.py").exists()


def test_the_login_in_a_folders_remote_is_not_printed(tmp_path, nested):
    with served(nested, "owl:other") as address:
        nested.git("remote", "add", "origin", f"http://hunter22@{address}")
        with pytest.raises(GitError, match="Could not get the submodules") as raised:
            checked_out(tmp_path, nested.folder, "main")
    assert "hunter22" not in str(raised.value)


@pytest.mark.parametrize(
    ("token", "cause"), [("hunter22", "mian not found"), ("wrong", "Authentication failed")]
)
def test_a_clone_with_a_token_reports_its_own_failure(tmp_path, repository, token, cause):
    repository.commit(ENTRY)
    with served(repository, "hunter22:") as address, pytest.raises(GitError, match=cause):
        checked_out(tmp_path, f"http://{token}@{address}", "mian")


@pytest.mark.parametrize("user", ["", "owl@"])
def test_the_users_own_credential_helper_is_asked(tmp_path, repository, submit, git_config, user):
    commit = repository.commit(ENTRY)
    git_config.write_text(f"[credential]\nhelper = store --file {tmp_path / 'stored'}\n")
    with served(repository, "owl:hunter22") as address:
        (tmp_path / "stored").write_text(f"http://owl:hunter22@{address.partition('/')[0]}\n")
        assert submit(f"http://{user}{address}").commit == commit


def test_without_lfs_a_commit_with_pointers_is_refused_and_a_folder_is_warned_of(
    client, tmp_path, repository, submit, git_config, monkeypatch, capsys
):
    repository.commit(ENTRY | {"weights.bin": POINTER, ".gitattributes": "*.bin filter=lfs\n"})
    git_config.write_text('[filter "lfs"]\nprocess = git-lfs filter-process\nrequired = true\n')
    (programs := tmp_path / "bin").mkdir()
    (programs / "git").symlink_to(shutil.which("git"))
    for name in ("basename", "sed", "uname"):  # for `git submodule`
        (programs / name).symlink_to(shutil.which(name))
    monkeypatch.setenv("PATH", str(programs))
    with pytest.raises(Invalid, match=r"LFS pointers.*weights\.bin\. Install Git LFS"):
        submit(repository.url)
    assert client.entries("tiny") == []

    submit(repository.folder)
    assert "Warning: These files are Git LFS pointers" in capsys.readouterr().err
    git_config.unlink()
    commit = repository.commit({".snoozeboardignore": "*.bin"})
    assert submit(repository.url).commit == commit

    (programs / "git").unlink()
    with pytest.raises(GitError, match="Git is not installed"):
        submit(repository.url)


def test_a_link_in_a_repository_cannot_send_a_file_of_this_machine(
    owls, tmp_path, repository, submit, capsys
):
    put(tmp_path, {"diary": "private"})
    (repository.folder / "model").symlink_to(tmp_path / "diary")
    repository.commit(ENTRY)
    assert files_of(owls, submit(repository.url)).keys() == ENTRY.keys()
    assert "links point to nothing in the repository: model" in capsys.readouterr().err


def test_the_files_that_git_marks_as_programs_stay_programs(owls, repository, submit, tmp_path):
    library = Repository(tmp_path / "lib")
    put(library.folder, {"tool": "echo tool", "notes": ""})
    (library.folder / "tool").chmod(0o755)
    library.commit({})
    repository.git("submodule", "add", library.url, "lib")
    repository.commit(ENTRY)
    sent = owls.get(f"/entries/{submit(repository.url).id}/archive").content
    modes = {each.filename: each.external_attr >> 16 for each in zipfile.ZipFile(io.BytesIO(sent)).infolist()}
    assert (modes["lib/tool"], modes["lib/notes"], modes["lib/"]) == (0o100755, 0o100644, 0o40755)


@pytest.mark.parametrize("names", [("Model.py", "model.py"), ("Lib/a.py", "lib/b.py")])
def test_names_that_the_file_system_takes_for_one_are_refused(tmp_path, repository, monkeypatch, names):
    repository.commit(ENTRY | dict.fromkeys(names, ""))
    (tmp_path / "linux").mkdir()
    on_linux = checked_out(tmp_path / "linux", repository.url)
    assert all((on_linux / name).exists() for name in names)
    monkeypatch.setattr(Path, "lstat", lambda path: os.lstat(path.with_name(path.name.lower())))
    with pytest.raises(GitError, match="treats as the same name"):
        checked_out(tmp_path, repository.url)


@pytest.mark.parametrize("login", ["owl:hunter/2", "http://owl:a@hunter2"])
def test_git_does_not_show_a_proxys_password(tmp_path, monkeypatch, login):
    monkeypatch.setenv("http_proxy", f"{login}@127.0.0.1:x")
    with pytest.raises(GitError, match="Could not clone") as caught:
        checked_out(tmp_path, "http://127.0.0.1:1/entry.git")
    assert "hunter" not in str(caught.value)


@pytest.mark.parametrize("password", ["a@127.0.0.1:1/hunter", "hunter?2#3", "it's: hunter", "hunter%402"])
def test_git_gives_a_proxy_its_whole_password(tmp_path, monkeypatch, listen, password):
    logins = set()

    def refuse(connection):
        sent = re.findall(rb"Proxy-Authorization: Basic (\S+)", head_of(connection))
        logins.update(b64decode(each).decode() for each in sent)
        connection.sendall(reply(407, proxy_authenticate='Basic realm="test"'))

    port = listen(refuse)
    monkeypatch.setenv("http_proxy", f"http://owl:{password}@127.0.0.1:{port}")
    with pytest.raises(GitError, match="407") as caught:
        checked_out(tmp_path, f"http://127.0.0.1:{port}/entry.git")

    assert logins == {f"owl:{password.replace('%40', '@')}"}
    assert "hunter" not in str(caught.value)


@pytest.mark.parametrize("quoted", ["owl:hunter", "http://owl:hunter", "owl:it's hunter", "owl:a@hunter"])
def test_the_start_of_a_proxys_password_is_not_shown_as_git_2_39_quotes_it(quoted):
    said = f"fatal: unable to access 'http://127.0.0.1:1/e.git/': Unsupported proxy syntax in '{quoted}'\n"
    assert proxies.without_logins(said) == said.replace(quoted, "***")

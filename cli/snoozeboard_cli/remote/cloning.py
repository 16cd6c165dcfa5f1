"""From a git URL to the files of one commit, with the entrant's own git and credentials."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from snoozeboard_cli import windows
from snoozeboard_cli.client import proxies
from snoozeboard_cli.terminal import echo
from snoozeboard_core.entries.origins import Repository, repository_at
from snoozeboard_core.errors import Invalid
from snoozeboard_core.logs import without_secrets
from snoozeboard_core.text import some
from snoozeboard_sandbox.archive.layout import composed

# Git sets these for a hook or an alias, and they would point our commands at the entrant's own repository.
_ANOTHER_REPOSITORY = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_OBJECT_DIRECTORY")
# The login comes from the environment, so that it is in no file and no command line.
_HELPER = '!f() { printf "username=%s\\npassword=%s\\n" "$CLONE_USER" "$CLONE_PASSWORD"; }; f'
_LOGIN_REFUSED = re.compile(r"Authentication failed|returned error: 40[13]")
_FILE_TIME = (2000, 1, 1, 12, 0, 0, 0, 0, -1)  # local, as a zip's times are


class GitError(Exception):
    """Git could not give the files."""


@dataclass(frozen=True)
class Revision:
    """Names what the entrant asked for. With neither `branch` nor `commit`, it is the default branch."""

    repository: Repository
    branch: str | None = None  # or a tag
    commit: str | None = None
    folder: Path | None = None  # if the repository was named as a folder


@dataclass(frozen=True)
class Checkout:
    folder: Path
    commit: str
    programs: set[str]  # the files that git marks as executable, which a disk on Windows does not


def parse_source(entry: str, *, branch: str | None, commit: str | None) -> Path | Revision | None:
    """Return what to send, or None if no such path exists. A branch or commit makes it a repository."""
    if commit is not None and not re.fullmatch(r"[0-9a-fA-F]{4,64}", commit):
        raise Invalid("--commit takes a commit's hash. For a branch or a tag, use --branch.")
    if not os.path.exists(entry):
        on_a_drive = re.match(r"[A-Za-z]:" if windows.is_here() else r"[A-Za-z]:[/\\]", entry)
        is_url = ":" in re.split(r"[/\\]", entry)[0] and not on_a_drive
        return Revision(repository_at(entry), branch, commit) if is_url else None
    if branch is None and commit is None:
        return Path(entry)
    if not os.path.isdir(entry):
        raise Invalid(f"--branch and --commit are for a git repository, and {entry} is a file.")
    folder = Path(entry).resolve()
    url = re.sub("^file://(?!/)", "file:////", folder.as_uri())  # a network share, which has no local path
    return Revision(Repository(url), branch, commit, folder)


def has_lfs() -> bool:
    return subprocess.run(["git", "lfs", "version"], capture_output=True, check=False).returncode == 0


class _Git:
    def __init__(self, repository: Repository, folder: Path) -> None:
        self.url, self.login, self.folder = repository.url, repository.login, folder
        lfs = has_lfs()
        self._settings = {
            # The files are the same whatever this user has configured.
            "core.autocrlf": "false",
            "core.eol": "lf",
            "core.symlinks": "true",
            "core.longpaths": "true",  # or Git for Windows stops at 260 characters
            "core.attributesFile": str(folder.parent / ".attributes"),
            "core.hooksPath": str(folder.parent / ".hooks"),
            # Whether or not `git lfs install` has been run. Without LFS, pointers stay, and are found later.
            "filter.lfs.process": "git-lfs filter-process" if lfs else "",
            "filter.lfs.smudge": "",
            "filter.lfs.clean": "",
            "filter.lfs.required": str(lfs),
        }
        if self.url.startswith("file:"):  # only a repository on this machine may have submodules on it
            self._settings["protocol.file.allow"] = "always"

    def attempt(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        """Run git with its output captured. Git and ssh can still ask for a password on the terminal."""
        settings = [f"{key}={value}" for key, value in self._settings.items()]
        variables = {name: value for name, value in os.environ.items() if name not in _ANOTHER_REPOSITORY}
        variables |= proxies.for_git()
        variables["GIT_LFS_SKIP_SMUDGE"] = "0"
        variables["LANGUAGE"] = "en"  # we read its messages
        if self.login:
            address = urlsplit(self.url)
            key = f"credential.{address.scheme}://{address.netloc}.helper"
            settings += [f"{key}=", f"{key}={_HELPER}"]  # the first drops the user's, which would store it
            variables["CLONE_USER"], variables["CLONE_PASSWORD"] = self.login
        return subprocess.run(
            ["git", *(word for each in settings for word in ("-c", each)), *arguments],
            cwd=self.folder if self.folder.exists() else self.folder.parent,
            env=variables,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
        )

    def failure(self, what: str, done: subprocess.CompletedProcess[str]) -> GitError:
        # A submodule's address may hold a login of its own.
        said = re.sub(r"(https?://)[^/\s]*@", r"\1", proxies.without_logins(done.stderr))
        said = without_secrets(said.strip()[-2000:])
        if self.login:
            said = said.replace(self.login[1] or self.login[0] or "***", "***")
        return GitError(f"{what} Git said:\n{said}")

    def clone(self, *options: str, shallow: bool) -> None:
        # Apart from the files, so that it is never packed.
        own = f"--separate-git-dir={self.folder.parent / '.history'}"
        command = ("clone", "--quiet", "--no-checkout", "--origin=origin", own, *options)
        done = self.attempt(*command, *["--depth=1"] * shallow, "--", self.url, str(self.folder))
        if done.returncode == 0:
            return
        if shallow and "shallow" in done.stderr:  # a server of plain files cannot leave the history out
            self.clone(*options, shallow=False)
            return
        failure = self.failure(
            f"Could not clone {self.url}. Check the address, the branch and your access.", done
        )
        if not (self.login and not self.login[1] and _LOGIN_REFUSED.search(done.stderr)):
            raise failure
        self.login = None  # no token, then, but perhaps the name of a user who has a password
        try:
            self.clone(*options, shallow=shallow)
        except GitError as second:
            raise (failure if "could not read Username" in str(second) else second) from None

    def resolve(self, name: str) -> str:
        """Return the whole hash of the commit with this name, or "" if there is none."""
        return self.attempt("rev-parse", "--quiet", "--verify", f"{name}^{{commit}}").stdout.strip()


def _chosen_commit(git: _Git, revision: Revision) -> str:
    if revision.commit is None:
        if commit := git.resolve("HEAD"):
            return commit
        raise GitError(f"{git.url} has no commit on its default branch. Push one, or give --branch.")
    wanted = revision.commit.lower()
    if not git.resolve(wanted):  # it may be on no branch, as that of a pull request is
        git.attempt("fetch", "--quiet", "origin", wanted)
    if not (commit := git.resolve(wanted)).startswith(wanted):
        raise GitError(f"{git.url} has no commit {wanted}. Push it, or give its full hash.")
    if revision.branch and git.attempt("merge-base", "--is-ancestor", commit, "HEAD").returncode:
        raise GitError(f"Commit {wanted} is not on {revision.branch}. Check both, or leave out --branch.")
    return commit


def _fetch(git: _Git, what: str, *command: str) -> None:
    if (done := git.attempt(*command)).returncode:
        advice = "Check that they are all pushed, Git LFS files included, and that you may read them."
        if "unable to create symlink" in done.stderr:
            advice = (
                "They include a symbolic link, which git cannot create here. "
                "On Windows, turn on Developer Mode."
            )
        raise git.failure(f"Could not get the {what}. {advice}", done)


def _adopt_remote(git: _Git, folder: Path) -> None:
    """Make a submodule's relative URL, such as ../lib, start from the folder's remote if it has one."""
    if remote := git.attempt("-C", str(folder), "ls-remote", "--get-url").stdout.strip():
        is_url = ":" in remote.partition("/")[0]
        git.attempt("config", "remote.origin.url", remote if is_url else os.path.normpath(folder / remote))


def _fetch_submodules(git: _Git, parent: Path, commit: str) -> dict[str, str]:
    """Fetch the submodules, and return the mode that git records for each path, at every level.

    It goes one level at a time, because --recursive skips those that the user's settings call inactive.
    """
    listed = git.attempt("-C", str(parent), "ls-files", "--stage", "-z").stdout.split("\0")
    prefix = "".join(f"{part}/" for part in parent.relative_to(git.folder).parts)
    modes = {prefix + line.partition("\t")[2]: line[:6] for line in listed if line}
    folders = [git.folder / name for name, mode in modes.items() if mode == "160000"]
    if not folders:
        return modes
    # --checkout overrides `update = none`, and naming a path overrides `submodule.active`.
    update = ("submodule", "--quiet", "update", "--init", "--checkout", "--", ".")
    _fetch(git, f"submodules of commit {commit[:12]}", "-C", str(parent), *update)
    for folder in folders:
        if not (folder / ".git").exists():
            raise GitError(
                f"Git left the submodule {folder.relative_to(git.folder).as_posix()} empty. "
                "Check .gitmodules and the submodule settings in your git configuration."
            )
        modes |= _fetch_submodules(git, folder, commit)
    return modes


def _refuse_merged_names(folder: Path, names: Iterable[str]) -> None:
    """Raise GitError if git wrote one file over another, as where the file system ignores letter case."""
    paths = {name[: end.start()] for name in names for end in re.finditer("/|$", name)}
    first: dict[str, str] = {}
    for path in sorted(paths):
        twin = first.setdefault(composed(path).casefold(), path)
        with suppress(OSError):
            if twin != path and os.path.samestat((folder / twin).lstat(), (folder / path).lstat()):
                raise GitError(
                    f"The commit has both {twin} and {path}, which this file system treats as the same "
                    "name. Rename one, or send it from Linux."
                )


def _make_uniform(folder: Path) -> list[str]:
    """Remove all that depends on this machine or this moment, and return the links that led outside."""
    outside, moment, top = [], time.mktime(_FILE_TIME), folder.resolve()
    for parent, folders, files in os.walk(top, topdown=False):
        for path in (Path(parent, name) for name in (*files, *folders)):
            if path.is_symlink():
                # Packing would take in the file that it leads to, which could be any of the entrant's.
                if not (Path(os.path.realpath(path)).is_relative_to(top) and path.exists()):
                    outside.append(path.relative_to(top).as_posix())
                    path.unlink()
            elif path.name == ".git":
                path.unlink()
            else:
                path.chmod(0o755 if path.is_dir() else 0o644)
                os.utime(path, (moment, moment))
    return sorted(outside)


def check_out(revision: Revision, scratch: Path) -> Checkout:
    """Put the commit's files, submodules and LFS files in a folder in `scratch`."""
    if not shutil.which("git"):
        raise GitError("Git is not installed. Install it, or send a folder or an archive.")
    url = revision.repository.url
    name = re.split("[/:]", unquote(url).rstrip("/"))[-1].removesuffix(".git")
    name = re.sub(r"[^\w.-]", "-", name).strip(".")
    git = _Git(revision.repository, scratch / (name[:100] or "entry"))
    echo(f"Cloning {url}", err=True)
    git.clone(*([f"--branch={revision.branch}"] if revision.branch else []), shallow=revision.commit is None)
    commit = _chosen_commit(git, revision)
    _fetch(git, f"files of commit {commit[:12]}", "checkout", "--quiet", "--force", "--detach", commit)
    if revision.folder:
        _adopt_remote(git, revision.folder)
    modes = _fetch_submodules(git, git.folder, commit)
    _refuse_merged_names(git.folder, modes)
    if links := _make_uniform(git.folder):
        echo(f"Left out, because these links point to nothing in the repository: {some(links, 10)}", err=True)
    return Checkout(git.folder, commit, {composed(name) for name, mode in modes.items() if mode == "100755"})

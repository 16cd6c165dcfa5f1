"""From a folder, a file or a git repository to an upload, with a progress bar."""

import re
import tempfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

from snoozeboard_cli.client import Client, ClientError
from snoozeboard_cli.client.replies import Challenge, Entry
from snoozeboard_cli.remote import cloning
from snoozeboard_cli.remote.upload_keys import UploadKey
from snoozeboard_cli.terminal import echo, warn
from snoozeboard_core.errors import Invalid, TooLarge
from snoozeboard_core.text import some
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.archive.layout import is_litter
from snoozeboard_sandbox.limits import size

# What Git LFS leaves in place of a file that it has not fetched.
_POINTER = re.compile(
    rb"version https://\S+/spec/v1\r?\n(ext-.*\n)*oid sha256:[0-9a-f]{64}\r?\nsize [0-9]+\s*"
)
_LARGEST_POINTER = 1024


def _pack(folder: Path, challenge: Challenge, scratch: Path, programs: set[str] | None = None) -> Path:
    packed = scratch / f"{folder.resolve().name}.zip"
    if "answers" in challenge.takes:  # answer files, which look like data
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as target:
            for path in sorted(each for each in folder.rglob("*") if each.is_file()):
                if not any(map(is_litter, (name := path.relative_to(folder)).parts)):
                    target.write(path, name)
    elif left_out := archive.pack(folder, packed, programs=programs):
        echo(f"Left out: {some(left_out, 10)}", err=True)
    return packed


def _check_lfs(packed: Path, *, cloned: bool) -> None:
    """Refuse a clone that holds Git LFS pointers in place of files, and warn of a folder that does."""
    with zipfile.ZipFile(packed) as files:
        small = (each for each in files.infolist() if each.file_size <= _LARGEST_POINTER)
        pointers = [each.filename for each in small if _POINTER.fullmatch(files.read(each))]
    problem = f"These files are Git LFS pointers, and lack their content: {some(pointers)}."
    if pointers and cloned:
        untracked = "Check that .gitattributes tracks them, and that no lfs.fetchexclude names them"
        remedy = untracked if cloning.has_lfs() else "Install Git LFS (the package git-lfs)"
        raise Invalid(f"{problem} {remedy}, or leave them out in .snoozeboardignore.")
    if pointers:
        warn(f"{problem} If the entry needs them, run `git lfs pull` and send it again.")


def _why_outdated(client: Client, challenge: Challenge, entry: Entry) -> str | None:
    """Return why the entry of an earlier upload cannot stand for this one, or None if it can."""
    if entry.status == "cancelled" or entry.withdrawn_at:
        return "was withdrawn" if entry.withdrawn_at else "was cancelled"
    if entry.baseline or challenge.open_phase in (None, entry.phase):
        return None
    try:  # a phase may have opened since the challenge was fetched, and the entry be of that one
        phase = client.challenge(challenge.slug).open_phase
    except ClientError:  # the upload has arrived, and that must be told
        return None
    return None if phase in (None, entry.phase) else "belongs to an earlier phase"


def _upload(submit: Callable[..., Entry], key: UploadKey, total: int) -> Entry:
    """Call `submit` under a progress bar. If it fails, add to its error what became of the upload."""
    if key.reused:
        safe = "If they arrived, this will not create a duplicate entry."
        echo(f"These files were sent before, with no reply. {safe}", err=True)
    console = Console(stderr=True)
    columns = BarColumn(), DownloadColumn(binary_units=True), TransferSpeedColumn(), TimeRemainingColumn()
    try:
        with Progress("Uploading", *columns, console=console, disable=not console.is_terminal) as bar:
            task = bar.add_task("", total=total)
            entry = submit(key=key.value, on_progress=lambda sent: bar.update(task, completed=sent))
    except ClientError as error:
        fate = ""  # the server's own refusal says it all
        if error.unconfirmed or key.reused:
            fate = "\nThe entry may have arrived anyway: `snoozeboard status` shows whether it did."
            if key.path:
                fate += " Sending the same files again from this machine will not create a duplicate entry."
        else:
            key.forget()
            if not error.refused or error.status in (407, 413):
                fate = "\nNo entry was created, and this does not count towards your quota."
        error.args = (f"{error}{fate}",)
        raise
    key.forget()
    return entry


def send(
    client: Client,
    challenge: Challenge,
    source: Path | cloning.Revision,
    *,
    dry_run: bool,
    baseline: str | None = None,
) -> Entry:
    # On Windows a virus scanner may hold a file open, and that must not hide an entry that was sent.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        commit = repository = None
        if isinstance(source, cloning.Revision):
            checkout = cloning.check_out(source, Path(scratch))
            commit, repository = checkout.commit, source.repository.url
            path = _pack(checkout.folder, challenge, Path(scratch), checkout.programs)
        else:
            path = _pack(source, challenge, Path(scratch)) if source.is_dir() else source
        if path is not source:
            _check_lfs(path, cloned=commit is not None)
        total, most = path.stat().st_size, challenge.archive_limits.get("archive_bytes")
        if most is not None and total > most:
            problem = f"The upload is {size(total)}, over the server's limit of {size(most)}."
            raise TooLarge(f"{problem} Make it smaller.")
        submit = partial(client.submit, challenge.slug, path, dry_run=dry_run, baseline=baseline)
        submit = partial(submit, commit=commit, repository=repository)
        details = [client.url, challenge.slug, dry_run, commit, *filter(None, [baseline])]
        key = UploadKey(path, details)
        entry = _upload(submit, key, total)
        if key.reused and (why := _why_outdated(client, challenge, entry)):
            received = f"They were received as entry {entry.id}, which {why}."
            echo(f"{received} Sending them as a new entry.", err=True)
            entry = _upload(submit, UploadKey(path, details), total)
        return entry

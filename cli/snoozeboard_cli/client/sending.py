"""From a folder, a file or a git repository to an upload, with a progress bar."""

import sys
import tempfile
import zipfile
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

from snoozeboard_cli.client import Client, ClientError, cloning, lfs
from snoozeboard_cli.client.replies import Challenge, Entry
from snoozeboard_cli.client.upload_keys import UploadKey
from snoozeboard_cli.terminal import plain
from snoozeboard_core.entries.origins import Origin
from snoozeboard_core.errors import Invalid, TooLarge
from snoozeboard_core.text import some
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.archive.layout import is_litter
from snoozeboard_sandbox.limits import size


def _pack(folder: Path, challenge: Challenge, scratch: Path, programs: set[str] | None = None) -> Path:
    packed = scratch / f"{folder.resolve().name}.zip"
    if "answers" in challenge.takes:  # answer files, which look like data
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as target:
            for path in sorted(each for each in folder.rglob("*") if each.is_file()):
                if not any(map(is_litter, (name := path.relative_to(folder)).parts)):
                    target.write(path, name)
    elif left_out := archive.pack(folder, packed, programs=programs):
        print(plain(f"Left out: {some(left_out, 10)}"), file=sys.stderr)
    return packed


def _warn(text: str) -> None:
    print(plain(f"Warning: {text}"), file=sys.stderr)


def _unfetched(pointers: list[str]) -> str:
    return f"These files are Git LFS pointers, and lack their content: {some(pointers)}."


def _of_folder(folder: Path, challenge: Challenge, scratch: Path) -> Path:
    packed = _pack(folder, challenge, scratch)
    if pointers := lfs.pointers_in(packed):
        _warn(f"{_unfetched(pointers)} If the entry needs them, run `git lfs pull` and send it again.")
    return packed


def _of_commit(revision: cloning.Revision, challenge: Challenge, scratch: Path) -> tuple[Path, Origin | None]:
    checkout = cloning.check_out(revision, scratch)
    packed, commit = _pack(checkout.folder, challenge, scratch, checkout.programs), checkout.commit
    if pointers := lfs.pointers_in(packed):
        remedy = (
            "Check that .gitattributes tracks them, and that no lfs.fetchexclude names them"
            if cloning.has_lfs()
            else "Install Git LFS (the package git-lfs)"
        )
        raise Invalid(f"{_unfetched(pointers)} {remedy}, or leave them out in .snoozeboardignore.")
    return packed, Origin(commit, revision.repository.url)


def _fate(error: ClientError, key: UploadKey) -> str:
    """What became of an upload that failed, unless the server's refusal says it all."""
    if not (error.unconfirmed or key.reused):
        return (
            ""
            if error.refused and error.status not in (407, 413)
            else "\nNo entry was created, and this does not count towards your quota."
        )
    again = " Sending the same files again from this machine will not create a duplicate entry." * key.kept
    return f"\nThe entry may have arrived anyway: `snoozeboard status` shows whether it did.{again}"


def _is_outdated(client: Client, challenge: Challenge, entry: Entry) -> bool:
    if entry.status == "cancelled" or entry.withdrawn_at:
        return True
    if entry.baseline or challenge.open_phase in (None, entry.phase):
        return False
    try:  # a phase may have opened since the challenge was fetched, and the entry be of that one
        return client.challenge(challenge.slug).open_phase not in (None, entry.phase)
    except ClientError:  # the upload has arrived, and that must be told
        return False


def _upload(
    client: Client,
    challenge: Challenge,
    path: Path,
    origin: Origin | None,
    *,
    dry_run: bool,
    baseline: str | None,
    again: bool = False,
) -> Entry:
    commit, repository = (origin.commit, origin.repository) if origin else (None, None)
    key = UploadKey(path, [client.url, challenge.slug, dry_run, commit, *filter(None, [baseline])])
    if key.reused:
        print(
            "These files were sent before, with no reply. "
            "If they arrived, this will not create a duplicate entry.",
            file=sys.stderr,
        )
    console = Console(stderr=True)
    columns = (
        "Uploading",
        BarColumn(),
        DownloadColumn(binary_units=True),
        TransferSpeedColumn(),
        TimeRemainingColumn(),
    )
    try:
        with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
            task = bar.add_task("", total=path.stat().st_size)
            entry = client.submit(
                challenge.slug,
                path,
                dry_run=dry_run,
                commit=commit,
                repository=repository,
                key=key.value,
                baseline=baseline,
                on_progress=lambda sent: bar.update(task, completed=sent),
            )
    except ClientError as error:
        if not (error.unconfirmed or key.reused):
            key.forget()
        error.args = (f"{error}{_fate(error, key)}",)
        raise
    key.forget()
    if key.reused and not again and _is_outdated(client, challenge, entry):
        why = "was cancelled" if entry.status == "cancelled" else "belongs to an earlier phase"
        why = "was withdrawn" if entry.withdrawn_at else why
        print(
            f"They were received as entry {entry.id}, which {why}. Sending them as a new entry.",
            file=sys.stderr,
        )
        return _upload(client, challenge, path, origin, dry_run=dry_run, baseline=baseline, again=True)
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
        if isinstance(source, cloning.Revision):
            path, origin = _of_commit(source, challenge, Path(scratch))
        else:
            path, origin = _of_folder(source, challenge, Path(scratch)) if source.is_dir() else source, None
        total, most = path.stat().st_size, challenge.archive_limits.get("archive_bytes")
        if most is not None and total > most:
            raise TooLarge(
                f"The upload is {size(total)}, over the server's limit of {size(most)}. Make it smaller."
            )
        return _upload(client, challenge, path, origin, dry_run=dry_run, baseline=baseline)

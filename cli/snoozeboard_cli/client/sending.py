"""From a folder or a file to an upload, with a progress bar."""

import shutil
import sys
import tempfile
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

from snoozeboard_cli.client import Client
from snoozeboard_cli.client.replies import Challenge, Entry
from snoozeboard_cli.terminal import plain
from snoozeboard_core.errors import TooLarge
from snoozeboard_core.text import some
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.limits import size


def _pack(folder: Path, challenge: Challenge, scratch: Path) -> Path:
    packed = scratch / f"{folder.resolve().name}.zip"
    if "answers" in challenge.takes:  # answer files, which look like data
        return Path(shutil.make_archive(str(packed.with_suffix("")), "zip", folder))
    if left_out := archive.pack(folder, packed):
        print(plain(f"Left out: {some(left_out, 10)}"), file=sys.stderr)
    return packed


def send(client: Client, challenge: Challenge, source: Path, *, dry_run: bool) -> Entry:
    with tempfile.TemporaryDirectory() as scratch:
        path = _pack(source, challenge, Path(scratch)) if source.is_dir() else source
        total, most = path.stat().st_size, challenge.archive_limits["archive_bytes"]
        if total > most:
            raise TooLarge(
                f"The upload is {size(total)}, over the server's limit of {size(most)}. Make it smaller."
            )
        console = Console(stderr=True)
        columns = (
            "Uploading",
            BarColumn(),
            DownloadColumn(binary_units=True),
            TransferSpeedColumn(),
            TimeRemainingColumn(),
        )
        with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
            task = bar.add_task("", total=total)
            return client.submit(
                challenge.slug,
                path,
                dry_run=dry_run,
                on_progress=lambda sent: bar.update(task, completed=sent),
            )

"""Running an entry on this machine, with no server: what `check` and `verify` share."""

import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import psutil

from snoozeboard_cli.local.gpus import LocalExecutor
from snoozeboard_cli.signals import stop_signal
from snoozeboard_core.operations.sandboxes import open_sandbox
from snoozeboard_core.pipeline.executor import Executor, Source
from snoozeboard_core.pipeline.stages import Pipeline
from snoozeboard_core.settings import Settings
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.contract import OnLog, Sandbox
from snoozeboard_sandbox.errors import PlatformFault


def _installation_id(settings: Settings) -> str:
    """Return an id other than the server's, whose workers would take our containers for strays."""
    path = settings.home / "trials.id"
    if not path.exists():
        draft = settings.scratch / secrets.token_hex(8)
        draft.write_text(draft.name)
        draft.replace(path)
    return path.read_text()


def _owner(process: psutil.Process) -> str:
    return f"{process.pid}-{process.create_time():.0f}"


def _alive(owner: str) -> bool:
    try:
        process = psutil.Process(int(owner.partition("-")[0]))
        return _owner(process) == owner and process.status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, ValueError):
        return False


def _tidy(sandbox: Sandbox, settings: Settings, *, own: str) -> None:
    """Remove this command's images, and whatever a killed one left. Installed packages stay, as a cache."""
    with suppress(PlatformFault):
        sandbox.reap(_alive)
        sandbox.prune(
            lambda key: not key.startswith(own) and _alive("-".join(key.split("-")[:2])),
            older_than_seconds=settings.keep_images_days * 86400,
        )


@contextmanager
def local_executor(settings: Settings, on_log: OnLog, *, counting: bool = True) -> Iterator[Executor]:
    """Give an executor that stops on a signal, and cleans up. Counting needs the runtime image."""
    settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
    settings.scratch.mkdir(mode=0o700, exist_ok=True)
    sandbox = open_sandbox(
        settings, installation=_installation_id(settings), counting=counting, emulates=True
    )
    owner = _owner(psutil.Process())
    with tempfile.TemporaryDirectory(dir=settings.scratch, ignore_cleanup_errors=True) as folder:
        try:
            yield LocalExecutor(
                sandbox=sandbox,
                scratch=Path(folder),
                owner=owner,
                stop=stop_signal(),
                devices=settings.worker_gpus,
                on_log=on_log,
            )
        finally:
            _tidy(sandbox, settings, own=owner)


def entry_source(pipeline: Pipeline, entry: Path, settings: Settings, on_log: OnLog) -> Source:
    """Check an entry as an upload is checked, after packing it if it is a folder. Raises `EntryFault`."""
    any_code, builds = not pipeline.plan.needs_script, pipeline.file.builds(cache="checks")
    if entry.is_dir():
        folder, entry = entry, pipeline.executor.scratch / "entry.zip"
        if left_out := archive.pack(folder, entry, vectors=any_code):
            on_log(f"== Left out: {', '.join(left_out[:10])}{' and more' * (len(left_out) > 10)}\n")
    found = archive.inspect(entry, settings.archive_limits, any_code=any_code, dockerfile=bool(builds))
    for warning in found.warnings:
        on_log(f"== {warning}\n")
    source = pipeline.source(entry, key=pipeline.executor.owner, builds=builds)
    return replace(source, archive_limits=settings.archive_limits)

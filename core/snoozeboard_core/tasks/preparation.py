"""From an entry's archive to an entry that is ready to run, for any task that takes code."""

import re
import shutil
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from snoozeboard_core.tasks.diagnosis import Circumstances, last_exception, likely_cause
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.archive import ArchiveLimits
from snoozeboard_sandbox.archive.manifest import is_dockerfile
from snoozeboard_sandbox.contract import Builds, Execution, OnLog, Outcome, Prepared, Sandbox, discard
from snoozeboard_sandbox.errors import BuildFault, EntryFault
from snoozeboard_sandbox.limits import Limits, size

_TAIL = 8000  # characters of a log in which to look for the cause
_UNKNOWN = Circumstances()


@dataclass(frozen=True, kw_only=True)
class Workbench:
    """Where a job's sandboxes run. `limits` are those of a run on records."""

    sandbox: Sandbox
    limits: Limits
    scratch: Path
    owner: str
    stop: threading.Event | None = None


@dataclass(frozen=True, kw_only=True)
class Source:
    """An archive, and how to prepare it."""

    archive: Path
    archive_limits: ArchiveLimits
    limits: Limits
    key: str
    snapshot: Path
    pins: Mapping[str, str] | None = None
    any_code: bool = False
    overlay: Path | None = None  # a folder
    builds: Builds | None = None


def with_cause(message: str, log: str, known: Circumstances = _UNKNOWN) -> str:
    cause = likely_cause(log[-_TAIL:], known)
    return f"{message} Likely cause: {cause}" if cause else message


def explained(message: str, outcome: Outcome, log: str, known: Circumstances = _UNKNOWN) -> str:
    """A limit is cause enough, whatever the log says. A spoiled output may come from an exception."""
    if outcome in (Outcome.CRASHED, Outcome.NO_OUTPUT):
        return with_cause(message, log, known)
    return with_exception(message, log, known) if outcome is Outcome.INVALID_OUTPUT else message


def survived(log: str, known: Circumstances) -> str | None:
    """The cause of the last exception of a script that still ended with status 0."""
    return last_exception(log[-_TAIL:], known)


def with_exception(message: str, log: str, known: Circumstances) -> str:
    cause = survived(log, known)
    return f"{message} Likely cause: {cause}" if cause else message


def prepare(bench: Workbench, source: Source, on_log: OnLog = discard) -> Prepared:
    """Unpack, install packages and run setup.sh. Raises `EntryFault`, with the likely cause."""
    folder = bench.scratch / "entry"
    sandbox = bench.sandbox.building(source.builds) if source.builds else bench.sandbox
    known = Circumstances(
        may_build=source.builds is not None, gpus=source.limits.gpus, local=sandbox.name == "local"
    )
    tail = ""

    def log(text: str) -> None:
        nonlocal tail
        tail = (tail + text)[-_TAIL:]
        on_log(text)

    try:
        archive.unpack(
            source.archive,
            folder,
            source.archive_limits,
            any_code=source.any_code,
            dockerfile=source.builds is not None,
        )
        has_dockerfile = any(is_dockerfile(path.name) and path.is_file() for path in folder.iterdir())
        known = replace(known, from_dockerfile=source.builds is not None and has_dockerfile)
        return sandbox.prepare(
            folder,
            key=source.key,
            snapshot=source.snapshot,
            limits=source.limits,
            owner=bench.owner,
            pins=source.pins,
            on_log=log,
            stop=bench.stop,
            overlay=source.overlay,
        )
    except BuildFault as error:
        raise BuildFault(with_cause(str(error), tail, replace(known, building=True))) from None
    except EntryFault as error:
        # The archive's, the installers' and the limits' messages have their own remedies.
        if not re.match(r"setup\.sh (exited|was killed)", str(error)):
            raise
        raise EntryFault(with_cause(str(error), tail.rpartition("Running setup.sh\n")[2], known)) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def usage(used: Execution, limits: Limits) -> str:
    """The time and memory taken, against their limits."""
    return (
        f"{used.cpu_seconds:.1f} s of CPU ({used.limit_share:.1%} of the limit), "
        f"{used.wall_seconds:.1f} of {limits.wall_seconds:g} s of wall time, "
        f"{size(used.peak_memory_bytes)} of {size(limits.memory)} of memory"
    )

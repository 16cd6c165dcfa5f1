"""The pipeline's two calls to a sandbox: preparing an archive, and running a command."""

import re
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from snoozeboard_core.pipeline.diagnosis.causes import TAIL, with_cause
from snoozeboard_core.pipeline.diagnosis.remedies import Circumstances
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.archive import ArchiveLimits
from snoozeboard_sandbox.archive.manifest import is_dockerfile
from snoozeboard_sandbox.contract import Builds, Command, Execution, OnLog, Prepared, Sandbox, discard
from snoozeboard_sandbox.errors import BuildFault, EntryFault, Stopped
from snoozeboard_sandbox.limits import Limits


@dataclass(frozen=True, kw_only=True)
class Source:
    """A source is an archive, with how to prepare it."""

    archive: Path
    key: str
    limits: Limits
    archive_limits: ArchiveLimits = field(default_factory=ArchiveLimits)
    needs_script: bool = False
    pins: Mapping[str, str] | None = None
    overlay: Path | None = None  # a folder
    builds: Builds | None = None


@dataclass(frozen=True, kw_only=True)
class Executor:
    """An executor calls a sandbox for one job or local command, in its own scratch folder."""

    sandbox: Sandbox
    scratch: Path
    owner: str
    stop: threading.Event = field(default_factory=threading.Event)

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def new_file(self) -> Path:
        """Return a path that nothing has used. A stored file may be a link to it, so none is used twice."""
        return self.scratch / secrets.token_hex(8)

    @contextmanager
    def temporary_folder(self) -> Iterator[Path]:
        folder = self.new_folder()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def snapshot(self, key: str) -> Path:
        """Return where `prepare` writes the snapshot of the source with this key."""
        return self.scratch / f"{key}.snapshot"

    @contextmanager
    def allotted(self, limits: Limits) -> Iterator[tuple[Sandbox, Limits]]:
        """Give the sandbox and the limits for one call. A job has its GPUs already, so nothing changes."""
        yield self.sandbox, limits

    def execute(
        self, prepared: Prepared, command: Command, result: Path, limits: Limits, on_log: OnLog = discard
    ) -> Execution:
        with self.allotted(limits) as (sandbox, limits):
            return sandbox.execute(
                prepared,
                command,
                result=result,
                limits=limits,
                owner=self.owner,
                on_log=on_log,
                stop=self.stop,
            )

    def prepare(self, source: Source, on_log: OnLog = discard) -> Prepared:
        """Unpack, install packages and run setup.sh. Raises `EntryFault`, with the likely cause."""
        folder, may_build = self.scratch / "entry", source.builds is not None
        known = Circumstances(
            may_build=may_build, gpus=source.limits.gpus, local=self.sandbox.name == "local"
        )
        tail = ""

        def log(text: str) -> None:
            nonlocal tail
            tail = (tail + text)[-TAIL:]
            on_log(text)

        try:
            archive.unpack(
                source.archive,
                folder,
                source.archive_limits,
                any_code=not source.needs_script,
                dockerfile=may_build,
            )
            has_dockerfile = any(is_dockerfile(path.name) and path.is_file() for path in folder.iterdir())
            known = replace(known, from_dockerfile=may_build and has_dockerfile)
            with self.allotted(source.limits) as (sandbox, limits):
                return (sandbox.building(source.builds) if source.builds else sandbox).prepare(
                    folder,
                    key=source.key,
                    snapshot=self.snapshot(source.key),
                    limits=limits,
                    owner=self.owner,
                    pins=source.pins,
                    on_log=log,
                    stop=self.stop,
                    overlay=source.overlay,
                )
        except BuildFault as error:
            raise BuildFault(with_cause(str(error), tail, replace(known, building=True))) from None
        except EntryFault as error:
            # The archive's, the installers' and the limits' messages have their own remedies.
            if not re.match(r"setup\.sh (exited|was killed)", str(error)):
                raise
            raise EntryFault(
                with_cause(str(error), tail.rpartition("Running setup.sh\n")[2], known)
            ) from None
        finally:
            shutil.rmtree(folder, ignore_errors=True)

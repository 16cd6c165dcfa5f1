"""What every part of the pipeline works with."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenge_file.plan import Plan
from snoozeboard_core.pipeline import code_folders
from snoozeboard_core.pipeline.artifacts import Artifacts
from snoozeboard_core.pipeline.executor import Executor, Source
from snoozeboard_core.pipeline.results import Output
from snoozeboard_sandbox.contract import Builds
from snoozeboard_sandbox.errors import PlatformFault


@dataclass(frozen=True)
class Context:
    file: ChallengeFile
    executor: Executor
    artifacts: Artifacts

    @property
    def plan(self) -> Plan:
        return self.file.plan

    def code(self, name: str) -> Path | None:
        """Return the zip of one of the organisers' folders of code, or None if they have no such folder."""
        if (content := self.artifacts.material(name)) is None:
            return None
        (path := self.executor.new_file()).write_bytes(content)
        return path

    def source(self, archive: Path, *, key: str, builds: Builds | None) -> Source:
        """Say how an entry's archive is prepared, under the organisers' overlay if they have one."""
        overlay = self.code(code_folders.OVERLAY)
        return Source(
            archive=archive,
            key=key,
            limits=self.file.prepare_limits,
            needs_script=self.plan.needs_script,
            overlay=overlay and code_folders.unpack(overlay, self.executor.new_folder() / "overlay"),
            builds=builds,
        )

    @contextmanager
    def opened(self, output: Output) -> Iterator[Path]:
        """Give the file with an output's content."""
        if output.path:
            yield output.path
        elif output.key:
            with self.artifacts.open(output.key) as path:
                yield path
        else:
            raise PlatformFault(f"The outputs for {output.unit} are no longer stored.")

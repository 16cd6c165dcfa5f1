"""The pipeline's artifacts for a local command, which are in the challenge's own folders."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenges.surveys.base import Survey
from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.data.record_files import input_paths
from snoozeboard_core.data.views import Views
from snoozeboard_core.pipeline.artifacts import MANIFEST, Artifacts, Prepare
from snoozeboard_core.pipeline.executor import Executor
from snoozeboard_core.tables import Record
from snoozeboard_sandbox.contract import Prepared


class FolderArtifacts(Artifacts):
    """These artifacts last for one command. `pins` are the versions to install for the evaluator."""

    def __init__(
        self, file: ChallengeFile, survey: Survey, executor: Executor, pins: Mapping[str, str] | None = None
    ) -> None:
        self._file, self._survey, self._executor, self._pins = file, survey, executor, pins
        self.digests = {name: each.digest for name, each in survey.materials.items()}

    def material(self, name: str) -> bytes | None:
        return self._survey.materials[name].content if name in self.digests else None

    @cached_property
    def manifest(self) -> Manifest:
        return Manifest.from_bytes(self.material(MANIFEST) or b"")

    @cached_property
    def views(self) -> Views:
        return Views(
            self._executor.scratch / "views", self._file.data, self.manifest, stop=self._executor.stop
        )

    @cached_property
    def records(self) -> Mapping[str, Record]:
        return {record.name: record for record in self._survey.records}

    def inputs(self, record: Record) -> list[Path]:
        return input_paths(record)

    def evaluator(self, prepare: Prepare) -> Prepared:
        return prepare(f"{self._executor.owner}-evaluator", self._pins)

"""The stages that every entry of every task goes through."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from snoozeboard_core.pipeline.context import Context
from snoozeboard_core.pipeline.formats import FORMATS
from snoozeboard_core.pipeline.formats.base import Format
from snoozeboard_core.pipeline.results import Output
from snoozeboard_core.pipeline.scorers import SCORERS
from snoozeboard_core.pipeline.scorers.base import Scorer
from snoozeboard_core.tables import TRAINING
from snoozeboard_sandbox import folders
from snoozeboard_sandbox.contract import Command, OnLog, Prepared, discard
from snoozeboard_sandbox.digests import file_digest
from snoozeboard_sandbox.limits import Limits

MOST_MODEL_FILES = 300_000


class Pipeline(Context):
    """The pipeline's stages are `executor.prepare`, `train`, `run`, `scorer.score` and `format.compare`."""

    @cached_property
    def format(self) -> Format:
        return FORMATS[self.plan.data](self.file, self.executor, self.artifacts)

    @cached_property
    def scorer(self) -> Scorer:
        return SCORERS[self.plan.scorer.name](self.file, self.executor, self.artifacts)

    def train(
        self, prepared: Prepared, names: Sequence[str] | None, limits: Limits, on_log: OnLog = discard
    ) -> Output:
        """Train on these public records, or on all the public data. The output is the packed model."""
        assert self.plan.train
        model = self.executor.new_file()
        with self.artifacts.views.labels(names, hidden=False) as data:
            command = Command(
                line=self.plan.train.command,
                title="The training command",
                reads={"data": data},
                fills="model",
                most_files=MOST_MODEL_FILES,
                links=True,
            )
            ran = Output.from_execution(
                TRAINING, self.executor.execute(prepared, command, model, limits, on_log)
            )
        return replace(ran, path=model, digest=file_digest(model)) if ran.ok else ran

    def unpack_model(self, trained: Output) -> Path:
        with self.opened(trained) as packed:
            folders.unpack(packed, folder := self.executor.new_folder() / "model")
        return folder

    def run(
        self,
        prepared: Prepared,
        model: Path | None,
        unit: str,
        names: Sequence[str],
        *,
        hidden: bool,
        limits: Limits,
        keep: bool = True,
        on_log: OnLog = discard,
    ) -> Output:
        """Run an entry in one sandbox, on the records of one unit, and read what it wrote."""
        result = self.executor.new_file()
        try:
            with self.format.command(names, model, hidden=hidden) as command:
                execution = self.executor.execute(prepared, command, result, limits, on_log)
            return self.format.read(
                Output.from_execution(unit, execution, names), result, hidden=hidden, keep=keep
            )
        finally:
            result.unlink(missing_ok=True)

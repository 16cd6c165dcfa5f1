"""Training, running and evaluating, each as one command in a sandbox. Workers and local checks share this."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from snoozeboard_core.challenge_file import ChallengeFile, program
from snoozeboard_core.challenge_file.program import Evaluate, RunSection
from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.data.output_table import Source as Origin
from snoozeboard_core.data.outputs import Outputs
from snoozeboard_core.data.views import Views
from snoozeboard_core.tasks import preparation
from snoozeboard_core.tasks.preparation import Source, Workbench
from snoozeboard_core.tasks.program import code_folders
from snoozeboard_sandbox import folders
from snoozeboard_sandbox.archive import ArchiveLimits
from snoozeboard_sandbox.contract import Command, Execution, OnLog, Outcome, Prepared, discard
from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.limits import MIB, Limits, size
from snoozeboard_scoring.errors import InvalidData, InvalidOutput
from snoozeboard_scoring.metrics.score_files import read_metrics

MOST_MODEL_FILES = 300_000
SPARE_OUTPUT_FILES = 10_000  # beyond ten for each that is wanted
LARGEST_SCORE_FILE = 16 * MIB
_SCORE_FILE = "scores.txt"
_LOG_TAIL = 1000

Metrics = dict[str, float | None]


@dataclass(frozen=True)
class Evaluation:
    """Without `metrics`, the execution's detail says why."""

    execution: Execution
    metrics: Metrics | None


def _failed(execution: Execution, outcome: Outcome, detail: str) -> Execution:
    return replace(execution, outcome=outcome, detail=detail)


def with_log(execution: Execution) -> str:
    """For organisers only."""
    tail = execution.log[-_LOG_TAIL:].strip()
    return f"{execution.detail} Its log ends:\n{tail}" if tail else str(execution.detail)


@dataclass(frozen=True, kw_only=True)
class Pipeline:
    bench: Workbench
    file: ChallengeFile
    manifest: Manifest
    views: Views
    code: Callable[[str], bytes | None]  # the organisers', by name
    evaluator: Callable[["Pipeline"], Prepared]  # asked at most once

    @property
    def run_section(self) -> RunSection:
        assert self.file.run
        return self.file.run

    @property
    def evaluate_section(self) -> Evaluate:
        assert self.file.evaluate
        return self.file.evaluate

    @cached_property
    def prepared_evaluator(self) -> Prepared:
        return self.evaluator(self)

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.bench.scratch))

    @contextmanager
    def _folder(self) -> Iterator[Path]:
        try:
            yield (folder := self.new_folder())
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _zip(self, name: str) -> Path | None:
        if (content := self.code(name)) is None:
            return None
        (path := self.new_folder() / "code.zip").write_bytes(content)
        return path

    def of_entry(self, source: Source) -> Source:
        overlay = self._zip(code_folders.OVERLAY)
        laid = overlay and code_folders.unpack(overlay, overlay.with_name("overlay"))
        return replace(source, any_code=True, overlay=laid)

    def source_of(self, name: str, *, key: str) -> Source | None:
        """The organisers' evaluator or baseline, if they have one."""
        if (archive := self._zip(name)) is None:
            return None
        source = Source(
            archive=archive,
            archive_limits=ArchiveLimits(),
            limits=self.file.prepare_limits,
            key=key,
            snapshot=archive.with_name("snapshot"),
            any_code=True,
            builds=self.file.builds(
                cache=f"{name} of {self.file.slug}", evaluator=name == code_folders.EVALUATOR
            ),
        )
        return self.of_entry(source) if name == code_folders.BASELINE else source

    def prepare_evaluator(self, *, key: str, pins: Mapping[str, str] | None = None) -> tuple[Prepared, Path]:
        """With its snapshot. An evaluator that cannot be prepared is no fault of any entry."""
        source = self.source_of(code_folders.EVALUATOR, key=key)
        assert source
        log: list[str] = []
        try:
            return preparation.prepare(self.bench, replace(source, pins=pins), log.append), source.snapshot
        except EntryFault as fault:
            raise PlatformFault(
                f"The evaluator cannot be prepared. {fault}\n{''.join(log)[-_LOG_TAIL:]}"
            ) from None

    def _execute(
        self, prepared: Prepared, command: Command, result: Path, limits: Limits, on_log: OnLog
    ) -> Execution:
        bench = self.bench
        return bench.sandbox.execute(
            prepared, command, result=result, limits=limits, owner=bench.owner, on_log=on_log, stop=bench.stop
        )

    def train(
        self,
        prepared: Prepared,
        names: Sequence[str] | None,
        *,
        model: Path,
        limits: Limits | None = None,
        on_log: OnLog = discard,
    ) -> Execution:
        """On these public records, or on all the public data. On `OK`, `model` is a packed folder."""
        assert self.file.train
        with self.views.labels(names, hidden=False) as data:
            command = Command(
                line=self.file.train.command,
                title="The training command",
                reads={"data": data},
                fills="model",
                most_files=MOST_MODEL_FILES,
                links=True,
            )
            return self._execute(prepared, command, model, limits or self.file.train.limits, on_log)

    def unpacked(self, model: Path) -> Path:
        folders.unpack(model, folder := self.new_folder() / "model")
        return folder

    def new_outputs(self) -> Outputs:
        return Outputs(self.run_section, self.new_folder(), self.manifest)

    def units(self, names: Sequence[str]) -> list[Sequence[str]]:
        """The records of each sandbox."""
        return [names] if self.run_section.per == "set" else [[name] for name in names]

    def _writing_outputs(
        self, line: str, title: str, reads: Mapping[str, Path], names: Sequence[str]
    ) -> Command:
        each = 1000 if any("*" in path or path.endswith("/") for path in self.run_section.outputs) else 10
        most = SPARE_OUTPUT_FILES + each * len(names) * len(self.run_section.outputs)
        return Command(line=line, title=title, reads=reads, fills="outputs", most_files=most)

    def take(
        self, packed: Path, names: Sequence[str], outputs: Outputs, alias: Callable[[str], str] | None = None
    ) -> None:
        """Add stored outputs, or a command's, which knew the records by `alias`. Raises `InvalidOutput`."""
        with self._folder() as folder:
            folders.unpack(packed, folder / "outputs")
            known_as = {alias(name) if alias else name: name for name in names}
            outputs.take(folder / "outputs", known_as, Origin.ENTRY if alias else Origin.STORE)

    def _covering(
        self,
        execution: Execution,
        title: str,
        packed: Path,
        names: Sequence[str],
        outputs: Outputs,
        *,
        hidden: bool,
    ) -> Execution:
        """An exit status of 0 proves nothing."""
        if execution.outcome is not Outcome.OK:
            return execution
        alias = self.manifest.shown(hidden=hidden).alias
        try:
            self.take(packed, names, outputs, alias)
        except InvalidOutput as error:
            return _failed(execution, Outcome.INVALID_OUTPUT, str(error))
        if missing := outputs.missing(names):
            share = f"{len(missing):,} of {len(names):,} records" if len(names) > 1 else "its record"
            detail = (
                f"{title} ended without an output for {share}: {outputs.describe_missing(missing, alias)}."
            )
            return _failed(execution, Outcome.NO_OUTPUT, detail)
        return execution

    def run(
        self,
        prepared: Prepared,
        model: Path | None,
        names: Sequence[str],
        outputs: Outputs,
        *,
        hidden: bool,
        on_log: OnLog = discard,
    ) -> Execution:
        """One sandbox. A command that fails gives no outputs, since its last one may be cut short."""
        with self._folder() as folder:
            with self.views.inputs(names, hidden=hidden) as data:
                reads = {"data": data} | ({"model": model} if model else {})
                command = self._writing_outputs(self.run_section.command, "The run command", reads, names)
                if self.run_section.per == "record":
                    command = replace(
                        command, words={"record": self.manifest.shown(hidden=hidden).alias(names[0])}
                    )
                execution = self._execute(prepared, command, folder / "packed", self.bench.limits, on_log)
            return self._covering(execution, command.title, folder / "packed", names, outputs, hidden=hidden)

    def pack(self, outputs: Outputs, names: Sequence[str], packed: Path) -> None:
        with self._folder() as folder:
            folders.pack(outputs.write(folder / "outputs", names), packed)

    def _public_for(self, line: str, stack: ExitStack) -> dict[str, Path]:
        wanted = program.uses(line, "public")
        return {"public": stack.enter_context(self.views.labels(hidden=False))} if wanted else {}

    def fall_back(self, names: Sequence[str], outputs: Outputs, *, hidden: bool) -> None:
        """Add the organisers' outputs for these. Raises `InvalidOutput` if they cannot join the entry's."""
        line, ours = self.evaluate_section.fallback, self.new_outputs()
        assert line
        with self._folder() as folder:
            with ExitStack() as stack:
                view = self.views.inputs(names, hidden=hidden, once=True)
                reads = {"data": stack.enter_context(view)} | self._public_for(line, stack)
                command = self._writing_outputs(line, "The fallback command", reads, names)
                limits = self.evaluate_section.limits
                execution = self._execute(
                    self.prepared_evaluator, command, folder / "packed", limits, discard
                )
            execution = self._covering(
                execution, command.title, folder / "packed", names, ours, hidden=hidden
            )
            if execution.outcome is not Outcome.OK:
                raise PlatformFault(with_log(execution))
            outputs.take(
                ours.write(folder / "outputs", names), {name: name for name in names}, Origin.FALLBACK
            )

    def with_fallback(
        self, outputs: Outputs, names: Sequence[str], replaced: Sequence[str], *, hidden: bool
    ) -> Outputs:
        """A copy in which the fallback stands in for some records. Raises `InvalidOutput`."""
        mixed, kept = self.new_outputs(), sorted(set(names) - set(replaced))
        with self._folder() as folder:
            if kept:
                mixed.take(
                    outputs.write(folder / "outputs", kept), {name: name for name in kept}, Origin.STORE
                )
        self.fall_back(replaced, mixed, hidden=hidden)
        return mixed

    def evaluate(
        self,
        outputs: Outputs,
        names: Sequence[str],
        *,
        hidden: bool,
        once: bool = False,
        seconds: float | None = None,
        on_log: OnLog = discard,
    ) -> Evaluation:
        """Records that are evaluated only `once` leave no view."""
        assert not outputs.missing(names)
        ordered = sorted(names, key=self.manifest.labelled(hidden=hidden).places.__getitem__)
        with self._folder() as folder, self.views.labels(names, hidden=hidden, once=once) as labels:
            return self._evaluate(labels, outputs.write(folder / "outputs", ordered), seconds, on_log)

    def evaluate_on_inputs(self, outputs: Outputs, names: Sequence[str]) -> Evaluation:
        """Give the evaluator what entries see of public records, and the shared files, in place of labels."""
        shown, as_written = self.manifest.shown(hidden=False), self.new_outputs()
        aliases = {name: shown.alias(name) for name in shown.shuffled(names)}
        with self._folder() as folder, self.views.labels(names, hidden=False) as labels:
            with self.views.inputs(names, hidden=False) as inputs:
                shutil.copytree(inputs, folder / "labels")
            for file in self.manifest.labelled(hidden=False).by_record[None]:
                if not file.has_rows:
                    (folder / "labels" / file.path).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy(labels / file.path, folder / "labels" / file.path)
            as_written.take(outputs.write(folder / "true", names), aliases, Origin.STORE)
            written = as_written.write(folder / "outputs", aliases.values())
            return self._evaluate(folder / "labels", written, None, discard)

    def _evaluate(self, labels: Path, outputs: Path, seconds: float | None, on_log: OnLog) -> Evaluation:
        section = self.evaluate_section
        limits = replace(
            section.limits, wall_seconds=min(section.limits.wall_seconds, seconds or float("inf"))
        )
        with self._folder() as folder, ExitStack() as stack:
            command = Command(
                line=section.command,
                title="The evaluator",
                reads={"labels": labels, "outputs": outputs} | self._public_for(section.command, stack),
                fills="scores",
                file=_SCORE_FILE,
                most_files=SPARE_OUTPUT_FILES,
            )
            execution = self._execute(self.prepared_evaluator, command, folder / "packed", limits, on_log)
            if execution.outcome is not Outcome.OK:
                return Evaluation(execution, None)
            folders.unpack(folder / "packed", folder / "scores")
            return self._read(execution, folder / "scores" / _SCORE_FILE)

    def _read(self, execution: Execution, path: Path) -> Evaluation:
        if not path.is_file():
            return Evaluation(
                _failed(execution, Outcome.NO_OUTPUT, "The evaluator wrote no score file."), None
            )
        try:
            if path.stat().st_size > LARGEST_SCORE_FILE:
                raise InvalidData(f"The score file is larger than {size(LARGEST_SCORE_FILE)}.")
            patterns = {metric.name: metric.pattern for metric in self.file.metrics}
            return Evaluation(execution, read_metrics(path.read_bytes(), patterns))
        except InvalidData as error:
            return Evaluation(_failed(execution, Outcome.INVALID_OUTPUT, str(error)), None)

"""A dry run: every stage on a few public records. The server, `check` and `challenge test` all run this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from snoozeboard_core.data.outputs import Outputs
from snoozeboard_core.tables import EVALUATION, TRAINING
from snoozeboard_core.tasks.diagnosis import Circumstances
from snoozeboard_core.tasks.preparation import Source, explained, prepare, survived, usage, with_exception
from snoozeboard_core.tasks.program import code_folders
from snoozeboard_core.tasks.program.pipeline import Evaluation, Metrics, Pipeline, with_log
from snoozeboard_core.text import counted, some
from snoozeboard_sandbox.contract import Execution, OnLog, Outcome, Prepared, discard
from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.limits import Limits
from snoozeboard_scoring.errors import InvalidOutput

DRY_SET = "(public set)"
_LARGEST_BLANK = 4096  # bytes


@dataclass
class Rehearsal:
    prepared: Prepared | None = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    executions: dict[str, Execution] = field(default_factory=dict)  # by record, or by what else ran
    outputs: Outputs | None = None
    metrics: Metrics | None = None
    steady: bool | None = None  # whether the repeats gave the same outputs


def describe(name: str, execution: Execution, limits: Limits) -> str:
    return f"{name}: {execution.outcome}, {usage(execution, limits)}. {execution.detail or ''}".strip()


def failure(stage: str, execution: Execution, known: Circumstances | None = None) -> str:
    message = f"{stage}: {execution.outcome}. {execution.detail}"
    return explained(message, execution.outcome, execution.log, known or Circumstances())


def _is_blank(path: Path) -> bool:
    return path.stat().st_size <= _LARGEST_BLANK and not path.read_bytes().strip()


def figures(metrics: Metrics) -> str:
    return ", ".join(
        f"{name} {'undefined' if value is None else f'{value:.10g}'}" for name, value in metrics.items()
    )


class _Stages:
    def __init__(self, pipeline: Pipeline, report: Rehearsal, on_log: OnLog, source: Source) -> None:
        self._pipeline, self._report, self._on_log = pipeline, report, on_log
        self._may_build = source.builds is not None
        self._survived = ""  # the first exception after which a command still ended with status 0

    def _circumstances(self, prepared: Prepared, limits: Limits) -> Circumstances:
        return Circumstances.of(prepared, gpus=limits.gpus, may_build=self._may_build)

    def _ended(self, name: str, execution: Execution, limits: Limits) -> None:
        self._report.executions[name] = execution
        self._on_log(f"\n== {describe(name.strip('()'), execution, limits)}\n")

    def _require(self, stage: str, execution: Execution, known: Circumstances) -> None:
        if execution.outcome is not Outcome.OK:
            raise EntryFault(failure(stage, execution, known) + self._survived)
        if not self._survived and (cause := survived(execution.log, known)):
            self._survived = (
                f"\nEarlier, a command printed an exception but ended with status 0. {stage}: {cause}"
            )

    def _all_blank(self, outputs: Outputs, names: Sequence[str]) -> bool:
        folder = outputs.write(self._pipeline.new_folder() / "outputs", names)
        return all(_is_blank(path) for path in folder.rglob("*") if path.is_file())

    def train(self, prepared: Prepared) -> Path | None:
        pipeline, names = self._pipeline, self._pipeline.manifest.dry_training
        if pipeline.file.train is None:
            return None
        self._on_log(f"\n== Training on {counted(len(names), 'public record')}\n")
        execution = pipeline.train(
            prepared, names, model=(model := pipeline.new_folder() / "packed"), on_log=self._on_log
        )
        self._ended(TRAINING, execution, pipeline.file.train.limits)
        self._require(
            "Training on a few records", execution, self._circumstances(prepared, pipeline.file.train.limits)
        )
        return pipeline.unpacked(model)

    def run(self, prepared: Prepared, model: Path | None, names: Sequence[str], *, hidden: bool) -> Outputs:
        pipeline, outputs = self._pipeline, self._pipeline.new_outputs()
        whole = pipeline.run_section.per == "set"
        known = self._circumstances(prepared, pipeline.bench.limits)
        earlier, alias = self._survived, pipeline.manifest.shown(hidden=hidden).alias
        raised: tuple[str, str] | None = None  # the name and the stage of the first run with a traceback
        for unit in pipeline.units(names):
            self._on_log(
                f"\n== Running on {counted(len(unit), 'public record') if whole else alias(unit[0])}\n"
            )
            execution = pipeline.run(prepared, model, unit, outputs, hidden=hidden, on_log=self._on_log)
            name, stage = (
                (DRY_SET, "Public records") if whole else (unit[0], f"Public record {alias(unit[0])}")
            )
            self._ended(name, execution, pipeline.bench.limits)
            self._require(stage, execution, known)
            if raised is None and survived(execution.log, known):
                raised = name, stage
        # An empty file may be an answer, such as a night with no events. So all of them must be empty.
        if raised and self._all_blank(outputs, names):
            name, stage = raised
            detail = "The run command ended with status 0 after an exception, and its outputs are empty."
            execution = replace(self._report.executions[name], outcome=Outcome.NO_OUTPUT, detail=detail)
            self._report.executions[name] = execution
            message = with_exception(f"{stage}: {execution.outcome}. {detail}", execution.log, known)
            raise EntryFault(message + earlier)
        return outputs

    def repeat(self, prepared: Prepared, model: Path | None, first: Outputs, times: int | None) -> None:
        pipeline = self._pipeline
        units = pipeline.units(pipeline.manifest.dry_run)
        for unit in units[:1] if times is None else units * (times - 1):
            self._on_log("\n== Running again, to compare\n")
            pipeline.run(prepared, model, unit, again := pipeline.new_outputs(), hidden=False)
            differing = [name for name in unit if again.digests.get(name) != first.digests[name]]
            self._report.steady = not differing
            if differing:
                warning = (
                    f"A second run gave different outputs for {some(differing)}. Seed every random generator."
                )
                self._report.warnings.append(warning)
                self._on_log(f"== {warning}\n")
                return

    def _evaluated(self, outputs: Outputs) -> Evaluation:
        pipeline = self._pipeline
        found = pipeline.evaluate(outputs, pipeline.manifest.dry_run, hidden=False, on_log=self._on_log)
        self._ended(EVALUATION, found.execution, pipeline.evaluate_section.limits)
        return found

    def mix(self, outputs: Outputs) -> None:
        """Rows that cannot stand beside the fallback's would cost the entry its score on hidden records."""
        pipeline, names = self._pipeline, self._pipeline.manifest.dry_run
        if not (pipeline.run_section.one_table and pipeline.evaluate_section.fallback):
            return
        try:
            mixed = pipeline.with_fallback(outputs, names, names[-1:], hidden=False)
            fits = pipeline.evaluate(mixed, names, hidden=False).metrics is not None
        except InvalidOutput:
            fits = False
        except PlatformFault:
            return  # it holds up no entry that has every output
        if not fits:
            warning = (
                "Your rows cannot be scored together with those of the organisers' fallback. "
                "If you leave out a hidden record, the entry will have no score."
            )
            self._report.warnings.append(warning)
            self._on_log(f"== {warning}\n")

    def evaluate(self, outputs: Outputs, control: Callable[[], object]) -> None:
        pipeline, report = self._pipeline, self._report
        self._on_log("\n== Evaluating\n")
        if (found := self._evaluated(outputs)).metrics is None and control():
            self._on_log("\n== The evaluator works on the organisers' own outputs. Trying yours again\n")
            found = self._evaluated(outputs)
        if found.metrics is None:
            raise EntryFault(
                f"The evaluator could not score the outputs for the public records. {found.execution.detail} "
                f"Check their format against the challenge's instructions.{self._survived}"
            )
        report.metrics = found.metrics
        if found.metrics[name := pipeline.file.metrics[0].name] is None:
            report.warnings.append(f"{name} is undefined on these public records.")


def rehearse(
    pipeline: Pipeline,
    source: Source,
    *,
    control: Callable[[], object] = lambda: None,
    repeat: int | None = None,
    on_log: OnLog = discard,
) -> Rehearsal:
    """An entry's fault is in the report, and the platform's is raised.

    `control` is called if the evaluator fails, and raises if that is not the entry's fault. `repeat` runs
    every record that many times. Without it, the first sandbox is repeated once.
    """
    stages = _Stages(pipeline, report := Rehearsal(), on_log, source)
    on_log(f"== Preparing, in the {pipeline.bench.sandbox.name} sandbox\n")
    try:
        report.prepared = prepare(pipeline.bench, source, on_log)
        model = stages.train(report.prepared)
        report.outputs = stages.run(report.prepared, model, pipeline.manifest.dry_run, hidden=False)
        stages.evaluate(report.outputs, control)
        stages.mix(report.outputs)
        stages.repeat(report.prepared, model, report.outputs, repeat)
        on_log(f"\n== Passed. On these records: {figures(report.metrics or {})}\n")
    except EntryFault as fault:
        report.error = str(fault)
        on_log(f"\n== Failed. {report.error}\n")
    return report


def of_baseline(pipeline: Pipeline, names: Sequence[str], *, hidden: bool, key: str) -> Outputs | None:
    """The baseline's outputs, if it gives any. It trains only as in a dry run."""
    if (source := pipeline.source_of(code_folders.BASELINE, key=key)) is None:
        return None
    stages = _Stages(pipeline, Rehearsal(), discard, source)
    try:
        prepared = prepare(pipeline.bench, source)
        return stages.run(prepared, stages.train(prepared), names, hidden=hidden)
    except EntryFault as fault:
        if pipeline.evaluate_section.fallback:
            return None
        raise PlatformFault(f"The evaluator failed, and so did the baseline. {fault}") from None


def control(
    pipeline: Pipeline,
    baseline: Outputs | None,
    names: Sequence[str],
    *,
    missing: Sequence[str],
    hidden: bool,
) -> bool:
    """Try the evaluator on the baseline's outputs, or else the fallback's. False if there are neither.

    Where the entry had an output `missing`, the fallback stands in here too. Raises `PlatformFault` if the
    evaluator fails on these as well.
    """
    if baseline is None and not pipeline.evaluate_section.fallback:
        return False
    if baseline is None:
        whose = "the fallback's"
    else:
        whose = "the baseline's and the fallback's" if missing else "the baseline's"
    outputs, replaced = (baseline, missing) if baseline else (pipeline.new_outputs(), names)
    try:
        outputs = pipeline.with_fallback(outputs, names, replaced, hidden=hidden) if replaced else outputs
    except InvalidOutput as error:
        raise PlatformFault(f"The baseline's outputs cannot be joined with the fallback's: {error}") from None
    found = pipeline.evaluate(outputs, names, hidden=hidden)
    if found.metrics is None:
        raise PlatformFault(f"The evaluator fails on {whose} outputs too. {with_log(found.execution)}")
    return True

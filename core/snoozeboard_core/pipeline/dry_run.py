"""A dry run: every stage on a few public records. Jobs, `check` and `challenge test` all run this."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from snoozeboard_core.pipeline import code_folders
from snoozeboard_core.pipeline.diagnosis.causes import explain, last_exception, with_exception
from snoozeboard_core.pipeline.diagnosis.remedies import Circumstances
from snoozeboard_core.pipeline.executor import Source
from snoozeboard_core.pipeline.formats.files import Files
from snoozeboard_core.pipeline.results import Output, Scores
from snoozeboard_core.pipeline.stages import Pipeline
from snoozeboard_core.text import counted
from snoozeboard_sandbox.contract import OnLog, Outcome, Prepared, discard
from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.limits import Limits


@dataclass
class Report:
    prepared: Prepared | None = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    commands: dict[str, Output] = field(default_factory=dict)  # by unit, with training and evaluation
    scores: Scores | None = None
    steady: bool | None = None  # whether the repeats gave the same outputs

    @property
    def outputs(self) -> list[Output]:
        return [output for output in self.commands.values() if output.records]


@dataclass
class DryRun:
    pipeline: Pipeline
    source: Source
    limits: Limits
    on_log: OnLog = discard
    keep: bool = True  # whether every output is kept, or only what scoring and the repeats need
    report: Report = field(default_factory=Report)
    _survived: str = ""  # the first exception after which a command still ended with status 0

    def perform(self, *, repeat: int | None = None, with_control: bool = False) -> Report:
        """Return a report, which has any fault of the entry. A fault of the platform is raised.

        `repeat` runs every unit that many times. Without it, one unit is repeated once.
        `with_control` tries a scorer that has failed on the baseline, before the entry is blamed.
        """
        pipeline, report = self.pipeline, self.report
        names = pipeline.format.dry_run_records()
        units = pipeline.plan.units(names, "public")
        repeats = [*units] * (repeat - 1) if repeat else [pipeline.format.unit_to_repeat([*units])]
        self.on_log(f"== Preparing, in the {pipeline.executor.sandbox.name} sandbox\n")
        try:
            report.prepared = prepared = pipeline.executor.prepare(self.source, self.on_log)
            model = self.train(prepared)
            self.run(prepared, model, names, hidden=False, keep=set(units if self.keep else repeats))
            scores = self._score(names, with_control=with_control)
            self._repeat(prepared, model, repeats)
            self.on_log(f"\n== Passed. {pipeline.scorer.summarise(scores)}\n")
        except EntryFault as fault:
            report.error = str(fault)
            self.on_log(f"\n== Failed. {fault}\n")
            if pipeline.plan.runs_on_after_failure:
                tried = [output.unit for output in report.outputs]
                report.scores = pipeline.scorer.score(report.outputs, tried, hidden=False)
        return report

    def _warn(self, warning: str) -> None:
        self.report.warnings.append(warning)
        self.on_log(f"== {warning}\n")

    def _note(self, output: Output, limits: Limits) -> None:
        self.report.commands[output.unit] = output
        self.on_log(f"\n== {output.describe(limits)}\n")

    def _circumstances(self, prepared: Prepared, limits: Limits) -> Circumstances:
        return Circumstances.after(prepared, gpus=limits.gpus, may_build=self.source.builds is not None)

    def _fault(self, stage: str, output: Output, known: Circumstances) -> str | None:
        """Return the message for a command that has failed. Remember an exception that one has survived."""
        if not output.ok:
            return explain(stage, output, known) + self._survived
        if not self._survived and (cause := last_exception(output.log, known)):
            self._survived = (
                f"\nEarlier, a command printed an exception but ended with status 0. {stage}: {cause}"
            )
        return None

    def train(self, prepared: Prepared) -> Path | None:
        if (section := self.pipeline.plan.train) is None:
            return None
        names = self.pipeline.artifacts.manifest.dry_training
        self.on_log(f"\n== Training on {counted(len(names), 'public record')}\n")
        trained = self.pipeline.train(prepared, names, section.limits, self.on_log)
        self._note(trained, section.limits)
        if fault := self._fault(
            "Training on a few records", trained, self._circumstances(prepared, section.limits)
        ):
            raise EntryFault(fault)
        return self.pipeline.unpack_model(trained)

    def run(
        self, prepared: Prepared, model: Path | None, names: Sequence[str], *, hidden: bool, keep: set[str]
    ) -> None:
        pipeline, plan = self.pipeline, self.pipeline.plan
        known, units = self._circumstances(prepared, self.limits), plan.units(names, "public")
        shown = {name: pipeline.format.shown_name(name, hidden=hidden) for name in names}
        stages = {
            unit: f"Public record {shown[unit]}" if plan.by_record else "Public records" for unit in units
        }
        first_fault, earlier = None, self._survived
        for number, (unit, records) in enumerate(units.items(), 1):
            if plan.by_record:
                self.on_log(f"\n== Running {shown[unit]} ({number} of {len(units)})\n")
            else:
                self.on_log(f"\n== Running on {counted(len(records), 'public record')}\n")
            output = pipeline.run(
                prepared,
                model,
                unit,
                records,
                hidden=hidden,
                limits=self.limits,
                keep=unit in keep,
                on_log=self.on_log,
            )
            self._note(output, self.limits)
            first_fault = first_fault or self._fault(stages[unit], output, known)
            if output.ok and output.detail:
                self.report.warnings.append(with_exception(output.detail, output.log, known))
            # After a time limit, each further record could take hours to say the same.
            too_slow = output.outcome in (Outcome.CPU_LIMIT, Outcome.TIME_LIMIT)
            if too_slow or (first_fault and not plan.runs_on_after_failure):
                break
        if first_fault:
            raise EntryFault(first_fault)

        outputs = self.report.outputs
        if misfit := pipeline.format.find_misfit(outputs):
            self._note(misfit, self.limits)
            raise EntryFault(self._fault(stages[misfit.unit], misfit, known))
        # An empty file may be an answer, such as a night with no events. So all of them must be empty.
        raised = next((output for output in outputs if last_exception(output.log, known)), None)
        if raised and pipeline.format.all_blank(outputs):
            detail = "The run command ended with status 0 after an exception, and its outputs are empty."
            self.report.commands[raised.unit] = raised.failed(Outcome.NO_OUTPUT, detail)
            message = f"{stages[raised.unit]}: {Outcome.NO_OUTPUT}. {detail}"
            raise EntryFault(with_exception(message, raised.log, known) + earlier)

    def _score_once(self, names: Sequence[str]) -> Scores:
        scores = self.pipeline.scorer.score(self.report.outputs, names, hidden=False, on_log=self.on_log)
        if scores.command and (section := self.pipeline.plan.evaluate):
            self._note(scores.command, section.limits)
        return scores

    def _score(self, names: Sequence[str], *, with_control: bool) -> Scores:
        pipeline, outputs = self.pipeline, self.report.outputs
        if pipeline.plan.evaluate:
            self.on_log("\n== Evaluating\n")
        scores = self._score_once(names)
        if scores.in_doubt and with_control and control(pipeline, outputs, names, self.limits, hidden=False):
            self.on_log("\n== The evaluator works on the organisers' own outputs. Trying yours again\n")
            scores = self._score_once(names)
        if scores.error:
            cause = scores.command.detail if scores.command else scores.error
            raise EntryFault(
                f"The evaluator could not score the outputs for the public records. {cause} "
                f"Check their format against the challenge's instructions.{self._survived}"
            )
        self.report.scores = scores
        for warning in pipeline.scorer.dry_run_warnings(outputs, scores):
            self._warn(warning)
        return scores

    def _repeat(self, prepared: Prepared, model: Path | None, units: Sequence[str]) -> None:
        for first in map(self.report.commands.__getitem__, units):
            self.on_log("\n== Running again, to compare\n")
            again = self.pipeline.run(
                prepared, model, first.unit, first.records, hidden=False, limits=self.limits
            )
            difference = self.pipeline.format.describe_difference(first, again)
            if again.path:
                again.path.unlink()
            self.report.steady = difference is None
            if difference:
                self._warn(f"A second run {difference}. Seed every random generator.")
                return


def control(
    pipeline: Pipeline, outputs: Sequence[Output], names: Sequence[str], limits: Limits, *, hidden: bool
) -> bool:
    """Return True if the scorer that failed on `outputs` works on the baseline's, or on the fallback's.

    Return False if there are neither, and raise `PlatformFault` if it fails on those too.
    """

    def run_baseline(key: str) -> Output | None:
        if (archive := pipeline.code(code_folders.BASELINE)) is None:
            return None
        builds = pipeline.file.builds(cache=f"{code_folders.BASELINE} of {pipeline.file.slug}")
        baseline = DryRun(pipeline, pipeline.source(archive, key=key, builds=builds), limits)
        try:
            prepared = pipeline.executor.prepare(baseline.source)
            baseline.run(prepared, baseline.train(prepared), names, hidden=hidden, keep=set())
        except EntryFault as fault:
            if pipeline.plan.evaluate and pipeline.plan.evaluate.fallback:
                return None
            raise PlatformFault(f"The evaluator failed, and so did the baseline. {fault}") from None
        files = Files(pipeline.file, pipeline.executor, pipeline.artifacts)
        return files.packed(Output(unit="(baseline)", records=names), files.gather(baseline.report.outputs))

    return pipeline.scorer.control(
        pipeline.artifacts.baseline(names, run_baseline), outputs, names, hidden=hidden
    )

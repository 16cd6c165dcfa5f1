"""A `program` challenge on this machine: a dry run, the organiser's rehearsal, and a whole score."""

import dataclasses
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from snoozeboard_cli.local.capsule import Capsule, prepared_entry
from snoozeboard_cli.local.running import trial
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.data.views import Views
from snoozeboard_core.errors import Problems
from snoozeboard_core.reproducibility import capsules
from snoozeboard_core.settings import Settings
from snoozeboard_core.tables import EVALUATION, TRAINING
from snoozeboard_core.tasks.interface import Kept
from snoozeboard_core.tasks.preparation import Source
from snoozeboard_core.tasks.program import rehearsal, survey
from snoozeboard_core.tasks.program.pipeline import Metrics, Pipeline, with_log
from snoozeboard_core.tasks.program.rehearsal import Rehearsal
from snoozeboard_sandbox.contract import OnLog, Outcome, Prepared
from snoozeboard_sandbox.digests import file_digest
from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.limits import Limits
from snoozeboard_scoring.errors import InvalidOutput


def public_materials(
    file: ChallengeFile,
    path: Path,
    *,
    folder: Path | None = None,
    first: int | None = None,
) -> tuple[ChallengeFile, dict[str, Kept]]:
    """A `folder` takes the place of the challenge's public records."""
    changes: dict[str, object] = {"public": str(folder.resolve()), "shown_public": None} if folder else {}
    data = file.data.model_copy(update=changes | ({"dry_run": first} if first else {}))
    file, problems = file.model_copy(update={"data": data}), list[str]()
    materials = survey.of_public(file, base=path.parent, problems=problems)
    if problems:
        raise Problems(path, problems)
    return file, materials


@dataclass
class Reproduced:
    prepared: Prepared
    model: str | None
    digests: dict[str, str | None]  # of the entry's outputs, by record
    metrics: Metrics | None
    evaluator: Prepared | None = None


@dataclass(frozen=True, kw_only=True)
class Trial:
    file: ChallengeFile
    materials: Mapping[str, Kept]
    settings: Settings
    stop: threading.Event
    on_log: OnLog
    capsule: Capsule | None = None  # whose images and model take the place of preparing and training

    @cached_property
    def manifest(self) -> Manifest:
        return Manifest.from_bytes(self.materials[survey.MANIFEST].content or b"")

    @contextmanager
    def _pipeline(
        self,
        entry: Path,
        *,
        pins: Mapping[str, str] | None = None,
        evaluator_pins: Mapping[str, str] | None = None,
    ) -> Iterator[tuple[Pipeline, Source]]:
        opened = trial(
            entry,
            settings=self.settings,
            file=self.file,
            stop=self.stop,
            on_log=self.on_log,
            pins=pins,
            needs_runtime=self.capsule is None,
        )
        with opened as (bench, source):

            def evaluator(own: Pipeline) -> Prepared:
                key = f"{source.key}-evaluator"
                if self.capsule:
                    return self.capsule.restore(capsules.EVALUATOR, bench, key=key, on_log=self.on_log)
                return own.prepare_evaluator(key=key, pins=evaluator_pins)[0]

            pipeline = Pipeline(
                bench=bench,
                file=self.file,
                manifest=self.manifest,
                views=Views(bench.scratch / "views", self.file.data, self.manifest, stop=self.stop),
                code=lambda name: self.materials[name].content if name in self.materials else None,
                evaluator=evaluator,
            )
            yield pipeline, pipeline.of_entry(source)

    def check(self, entry: Path, *, repeat: int | None) -> Rehearsal:
        try:
            with self._pipeline(entry) as (pipeline, source):
                return rehearsal.rehearse(pipeline, source, repeat=repeat, on_log=self.on_log)
        except EntryFault as fault:
            self.on_log(f"== Failed. {fault}\n")
            return Rehearsal(error=str(fault))

    def test(self, baseline: Path) -> list[str]:
        """What is wrong with the challenge."""
        with self._pipeline(baseline) as (pipeline, source):
            report = rehearsal.rehearse(pipeline, source, on_log=self.on_log)
            if report.error:
                return [f"The baseline fails its dry run. {report.error}"]
            return [*self._of_fallback(pipeline, report), *self._of_labels(pipeline, report)]

    def _of_fallback(self, pipeline: Pipeline, report: Rehearsal) -> Iterator[str]:
        assert report.outputs
        names = pipeline.manifest.dry_run
        cases = {"the fallback": names, "the baseline with the fallback for one record": names[-1:]}
        for what, replaced in cases.items() if pipeline.evaluate_section.fallback else ():
            self.on_log(f"\n== Scoring {what}\n")
            try:
                outputs = pipeline.with_fallback(report.outputs, names, replaced, hidden=False)
            except (PlatformFault, InvalidOutput) as fault:
                yield str(fault)
                return
            if (found := pipeline.evaluate(outputs, names, hidden=False)).metrics is None:
                yield f"The evaluator fails on {what}. {with_log(found.execution)}"
                return
            self.on_log(f"== {rehearsal.figures(found.metrics)}\n")

    def _of_labels(self, pipeline: Pipeline, report: Rehearsal) -> Iterator[str]:
        assert report.outputs
        assert report.metrics
        self.on_log("\n== Giving the evaluator what an entry sees, in place of the labels\n")
        evaluation = pipeline.evaluate_on_inputs(report.outputs, pipeline.manifest.dry_run)
        if (found := evaluation.metrics) is None:
            last = "".join(evaluation.execution.log.strip().splitlines()[-1:]) or evaluation.execution.detail
            self.on_log(
                f"== The evaluator fails with that: {last}\n"
                "== If that is for want of a label, good. If not, this shows nothing.\n"
            )
            return
        ranked = [metric.name for metric in self.file.kind.scorer.rankings]
        same = [name for name in ranked if found[name] == report.metrics[name]]
        if found == report.metrics or any(found[name] is not None for name in same):
            yield (
                f"The evaluator computes {', '.join(same)} from the inputs alone, so entries can see the "
                "labels. Narrow inputs, fields or columns under [data]."
            )
        elif any(found[name] is not None for name in ranked):
            yield (
                f"The evaluator gives a score from the inputs alone ({rehearsal.figures(found)}). Either "
                "entries can see some labels, or the evaluator assumes a value for missing labels. In that "
                "case, make it fail instead."
            )
        else:
            self.on_log("== The evaluator's scores are undefined with that.\n")

    def _model(self, pipeline: Pipeline, prepared: Prepared, limits: Limits | None) -> Path:
        packed = pipeline.new_folder() / "model"
        if self.capsule:
            return self.capsule.extract(capsules.MODEL, packed)
        self.on_log("== Training on all the public data\n")
        trained = pipeline.train(prepared, None, model=packed, limits=limits, on_log=self.on_log)
        if trained.outcome is not Outcome.OK:
            raise EntryFault(f"The entry cannot be trained again. {trained.detail}")
        return packed

    def reproduce(
        self,
        entry: Path,
        names: Sequence[str],
        *,
        limits: Limits,
        pins: Mapping[str, str],
        evaluator_pins: Mapping[str, str] | None,
        train_limits: Limits | None,
    ) -> Reproduced:
        """Prepare, train, run and evaluate, as the server did."""
        with self._pipeline(entry, pins=pins, evaluator_pins=evaluator_pins) as (pipeline, source):
            pipeline = replace(pipeline, bench=replace(pipeline.bench, limits=limits))
            prepared, model, digest = (
                prepared_entry(pipeline.bench, source, self.capsule, self.on_log),
                None,
                None,
            )
            if self.file.train:
                packed = self._model(pipeline, prepared, train_limits)
                model, digest = pipeline.unpacked(packed), file_digest(packed)
            outputs = pipeline.new_outputs()
            for unit in pipeline.units(names):
                execution = pipeline.run(prepared, model, unit, outputs, hidden=True)
                self.on_log(
                    f"== {rehearsal.describe(unit[0] if len(unit) == 1 else 'the set', execution, limits)}\n"
                )
            found = Reproduced(prepared, digest, {name: outputs.digests.get(name) for name in names}, None)
            try:
                if (missing := outputs.missing(names)) and pipeline.evaluate_section.fallback:
                    pipeline.fall_back(missing, outputs, hidden=True)
            except InvalidOutput:
                return found
            if not outputs.missing(names):
                found.metrics = pipeline.evaluate(outputs, names, hidden=True, on_log=self.on_log).metrics
                found.evaluator = pipeline.prepared_evaluator
            return found


def as_json(report: Rehearsal, *, file: ChallengeFile, sandbox: str, log: str) -> dict[str, Any]:
    ran = [{"name": name, **dataclasses.asdict(each)} for name, each in report.executions.items()]
    return {
        "status": "failed" if report.error else "passed",
        "error": report.error,
        "warnings": report.warnings,
        "score": report.metrics and report.metrics[file.metrics[0].name],
        "metrics": report.metrics or {},
        "deterministic": report.steady,
        "sandbox": sandbox,
        "limits": dataclasses.asdict(file.record_limits),
        "packages": report.prepared.packages if report.prepared else {},
        "stages": ran,
        "records": [each for each in ran if each["name"] not in (TRAINING, EVALUATION, rehearsal.DRY_SET)],
        "log": log,
    }

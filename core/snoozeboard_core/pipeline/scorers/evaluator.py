"""The organisers' own evaluator, which runs in a sandbox, and their fallback for missing outputs."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from snoozeboard_core.challenge_file.commands import Evaluate, uses
from snoozeboard_core.data.output_table import Origin
from snoozeboard_core.data.outputs import Outputs
from snoozeboard_core.pipeline.artifacts import SCORING
from snoozeboard_core.pipeline.code_folders import EVALUATOR
from snoozeboard_core.pipeline.executor import Source
from snoozeboard_core.pipeline.formats.files import SPARE_FILES, Files
from snoozeboard_core.pipeline.results import (
    LOG_TAIL,
    UNSCORED,
    UNUSABLE,
    Metrics,
    Output,
    Scores,
    describe_image,
)
from snoozeboard_core.pipeline.scorers.base import Scorer
from snoozeboard_core.tables import EVALUATION
from snoozeboard_sandbox import folders
from snoozeboard_sandbox.contract import Command, OnLog, Outcome, Prepared, discard
from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.limits import MIB, size
from snoozeboard_scoring.errors import InvalidData, InvalidOutput
from snoozeboard_scoring.metrics import half_samples
from snoozeboard_scoring.metrics.bootstrap import FEWEST_RECORDS
from snoozeboard_scoring.metrics.score_files import read_metrics

LARGEST_SCORE_FILE = 16 * MIB
_SCORE_FILE = "scores.txt"
_MISSING = (
    "The entry gave no output for {:,} of {:,} hidden records: it skipped them, failed or exceeded a limit. "
    f"{UNSCORED} Try it on more of the public records."
)

Evaluation = tuple[Output, Metrics | None]  # without metrics, the output's detail says why


class Evaluator(Scorer):
    @property
    def section(self) -> Evaluate:
        assert self.plan.evaluate
        return self.plan.evaluate

    @cached_property
    def files(self) -> Files:
        return Files(self.file, self.executor, self.artifacts)

    @cached_property
    def _prepared(self) -> Prepared:
        return self.artifacts.evaluator(self._prepare)

    def _prepare(self, key: str, pins: Mapping[str, str] | None) -> Prepared:
        """Prepare the evaluator. If that fails, it is no fault of any entry."""
        archive, log = self.code(EVALUATOR), list[str]()
        assert archive
        builds = self.file.builds(cache=f"{EVALUATOR} of {self.file.slug}", evaluator=True)
        source = Source(archive=archive, key=key, limits=self.file.prepare_limits, pins=pins, builds=builds)
        try:
            return self.executor.prepare(source, log.append)
        except EntryFault as fault:
            raise PlatformFault(
                f"The evaluator cannot be prepared. {fault}\n{''.join(log)[-LOG_TAIL:]}"
            ) from None

    def score(
        self,
        outputs: Sequence[Output],
        names: Sequence[str],
        *,
        hidden: bool,
        resample: bool = False,
        on_log: OnLog = discard,
    ) -> Scores:
        gathered, digests = self.files.gather(outputs), self.artifacts.digests
        about: dict[str, Any] = {
            "code": digests[EVALUATOR],
            "settings": digests[SCORING],
            "packages": {},
            "image": {},
        }
        scores = Scores(
            score=None,
            metrics=dict.fromkeys(metric.name for metric in self.plan.scorer.metrics),
            digests={name: gathered.digests.get(name) for name in names},
            outcomes={name: Outcome.OK if name in gathered.digests else Outcome.NO_OUTPUT for name in names},
            halves={"records": len(names), "metrics": []},
            receipt={EVALUATOR: about},
        )
        scores.error = self._complete(gathered, names, hidden=hidden)
        if scores.error:
            return scores
        scores.command, metrics = self.evaluate(gathered, names, hidden=hidden, on_log=on_log)
        about |= {"packages": self._prepared.packages, "image": describe_image(self._prepared)}
        if metrics is None:
            scores.error = UNUSABLE
            return scores
        scores.metrics, scores.score = metrics, metrics[self.plan.scorer.score.name]
        if hidden and self._wants_halves(metrics, names):
            if resample:
                scores.halves = self._score_halves(gathered, names, {}, math.inf)
            scores.resample_later = not resample
        return scores

    def _complete(self, outputs: Outputs, names: Sequence[str], *, hidden: bool) -> str | None:
        """Fill in the fallback where needed. Return why the outputs cannot be scored, for the team."""
        if missing := outputs.missing(names):
            if not self.section.fallback:
                return _MISSING.format(len(missing), len(names))
            try:
                self._fall_back(missing, outputs, hidden=hidden)
            except InvalidOutput:
                return UNUSABLE
        return None

    def _public_data(self, line: str, stack: ExitStack) -> dict[str, Path]:
        wanted = uses(line, "public")
        return {"public": stack.enter_context(self.artifacts.views.labels(hidden=False))} if wanted else {}

    def _fall_back(self, names: Sequence[str], outputs: Outputs, *, hidden: bool) -> None:
        """Add the organisers' outputs for these. Raises `InvalidOutput` if they cannot join the entry's."""
        line, ours = self.section.fallback, self.files.new_outputs()
        assert line
        with self.executor.temporary_folder() as folder:
            with ExitStack() as stack:
                view = self.artifacts.views.inputs(names, hidden=hidden, once=True)
                reads = {"data": stack.enter_context(view)} | self._public_data(line, stack)
                command = self.files.writing_outputs(line, "The fallback command", reads, len(names))
                execution = self.executor.execute(
                    self._prepared, command, folder / "packed", self.section.limits
                )
            ran = Output.from_execution("(fallback)", execution, names)
            ran = self.files.take(ran, folder / "packed", ours, hidden=hidden, title=command.title)
            if not ran.ok:
                raise PlatformFault(ran.detail_with_log())
            outputs.take(
                ours.write(folder / "outputs", names), {name: name for name in names}, Origin.FALLBACK
            )

    def evaluate_with_fallback(
        self, outputs: Sequence[Output], names: Sequence[str], replaced: Sequence[str], *, hidden: bool
    ) -> Evaluation:
        """Evaluate outputs with the fallback standing in for some records. Raises `InvalidOutput`."""
        mixed, kept = self.files.new_outputs(), sorted(set(names) - set(replaced))
        if kept:
            folder = self.files.gather(outputs).write(self.executor.new_folder() / "outputs", kept)
            mixed.take(folder, {name: name for name in kept}, Origin.STORE)
        if replaced:
            self._fall_back(replaced, mixed, hidden=hidden)
        return self.evaluate(mixed, names, hidden=hidden)

    def evaluate(
        self,
        outputs: Outputs,
        names: Sequence[str],
        *,
        hidden: bool,
        seconds: float | None = None,
        on_log: OnLog = discard,
    ) -> Evaluation:
        """Run the evaluator on these records. Only a half-sample has `seconds`, and it leaves no view."""
        assert not outputs.missing(names)
        ordered = sorted(names, key=self.artifacts.manifest.labelled(hidden=hidden).places.__getitem__)
        view = self.artifacts.views.labels(names, hidden=hidden, once=seconds is not None)
        with self.executor.temporary_folder() as folder, view as labels:
            return self.evaluate_folders(labels, outputs.write(folder / "outputs", ordered), seconds, on_log)

    def evaluate_folders(
        self, labels: Path, outputs: Path, seconds: float | None = None, on_log: OnLog = discard
    ) -> Evaluation:
        limits = self.section.limits
        limits = replace(limits, wall_seconds=min(limits.wall_seconds, seconds or math.inf))
        with self.executor.temporary_folder() as folder, ExitStack() as stack:
            command = Command(
                line=self.section.command,
                title="The evaluator",
                reads={"labels": labels, "outputs": outputs} | self._public_data(self.section.command, stack),
                fills="scores",
                file=_SCORE_FILE,
                most_files=SPARE_FILES,
            )
            execution = self.executor.execute(self._prepared, command, folder / "packed", limits, on_log)
            ran = Output.from_execution(EVALUATION, execution)
            if not ran.ok:
                return ran, None
            folders.unpack(folder / "packed", folder / "scores")
            return self._read(ran, folder / "scores" / _SCORE_FILE)

    def _read(self, ran: Output, path: Path) -> Evaluation:
        if not path.is_file():
            return ran.failed(Outcome.NO_OUTPUT, "The evaluator wrote no score file."), None
        try:
            if path.stat().st_size > LARGEST_SCORE_FILE:
                raise InvalidData(f"The score file is larger than {size(LARGEST_SCORE_FILE)}.")
            return ran, read_metrics(
                path.read_bytes(), {each.name: each.pattern for each in self.file.metrics}
            )
        except InvalidData as error:
            return ran.failed(Outcome.INVALID_OUTPUT, str(error)), None

    def _groups(self, names: Sequence[str]) -> list[list[str]]:
        """Return the records that a resample takes together. Without `group`, each is by itself."""
        return self.artifacts.manifest.labelled(hidden=True).grouped(names)

    def _wants_halves(self, metrics: Metrics, names: Sequence[str]) -> bool:
        ranked = any(metrics[each.name] is not None for each in self.plan.scorer.rankings)
        allowed = self.section.resamples > 0 and self.section.resample_seconds > 0
        return ranked and allowed and len(self._groups(names)) >= FEWEST_RECORDS

    def _score_halves(
        self, outputs: Outputs | None, names: Sequence[str], progress: dict[str, Any], seconds: float
    ) -> dict[str, Any] | None:
        """Score half-samples until their number or time is used up. Return None if `seconds` pass first."""
        groups, began, budget = self._groups(names), time.monotonic(), self.section.resample_seconds
        halves = progress.setdefault("metrics", [])
        progress.setdefault("seconds", 0.0)
        while outputs and len(halves) < self.section.resamples and progress["seconds"] < budget:
            if (now := time.monotonic()) - began > seconds:
                return None
            half = half_samples.half(groups, seed=self.file.scoring.seed, number=len(halves))
            ran, metrics = self.evaluate(outputs, half, hidden=True, seconds=budget - progress["seconds"])
            progress["seconds"] += time.monotonic() - now
            if ran.outcome is not Outcome.TIME_LIMIT or progress["seconds"] < budget:
                halves.append(metrics)
        return {"records": len(groups), "metrics": halves}

    def resample(
        self, outputs: Sequence[Output], names: Sequence[str], progress: dict[str, Any], *, seconds: float
    ) -> dict[str, Any] | None:
        gathered = self.files.gather(outputs)
        unusable = self._complete(gathered, names, hidden=True)
        return self._score_halves(None if unusable else gathered, names, progress, seconds)

    def control(
        self, baseline: Output | None, outputs: Sequence[Output], names: Sequence[str], *, hidden: bool
    ) -> bool:
        """Try the baseline's outputs, or else the fallback's. Raises `PlatformFault` if it fails on them too.

        Where the entry has no output, the fallback stands in for the baseline as well.
        """
        if baseline:
            replaced = self.files.gather(outputs).missing(names) if self.section.fallback else []
            whose = "the baseline's and the fallback's" if replaced else "the baseline's"
        elif self.section.fallback:
            replaced, whose = list(names), "the fallback's"
        else:
            return False
        try:
            ran, metrics = self.evaluate_with_fallback(
                [baseline] if baseline else [], names, replaced, hidden=hidden
            )
        except InvalidOutput as error:
            raise PlatformFault(
                f"The baseline's outputs cannot be joined with the fallback's: {error}"
            ) from None
        if metrics is None:
            raise PlatformFault(f"The evaluator fails on {whose} outputs too. {ran.detail_with_log()}")
        return True

    def _fits_fallback(self, outputs: Sequence[Output]) -> bool:
        names = self.files.dry_run_records()
        try:
            return self.evaluate_with_fallback(outputs, names, names[-1:], hidden=False)[1] is not None
        except InvalidOutput:
            return False
        except PlatformFault:
            return True  # a broken fallback holds up no entry that has every output

    def dry_run_warnings(self, outputs: Sequence[Output], scores: Scores) -> Iterator[str]:
        if scores.score is None:
            yield f"{self.plan.scorer.score.name} is undefined on these public records."
        if self.files.section.one_table and self.section.fallback and not self._fits_fallback(outputs):
            yield (
                "Your rows cannot be scored together with those of the organisers' fallback. "
                "If you leave out a hidden record, the entry will have no score."
            )

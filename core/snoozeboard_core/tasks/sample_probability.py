"""The task of 2018: code gives a probability for each sample, and gross AUPRC ranks it."""

from collections.abc import Mapping
from typing import Any

from snoozeboard_core.challenge_file import ChallengeFile, Feedback
from snoozeboard_core.challenge_file.commands import RunSection
from snoozeboard_core.challenge_file.plan import EntryKind, Metric, Plan, ScorerPlan
from snoozeboard_core.challenge_file.sections import SAFE_DECIMALS
from snoozeboard_core.tasks.starter import starter_zip
from snoozeboard_scoring.metrics import bootstrap

_RUN = RunSection(command="bash next.sh {record}", per="record", output="{record}.vec")
_METRICS = (
    Metric("auprc", "AUPRC", "Area under the precision-recall curve"),
    Metric("auroc", "AUROC", "Area under the ROC curve"),
    Metric(
        "brier", "Brier", "Mean squared error of the probabilities. Lower is better", lower_is_better=True
    ),
    Metric("ece", "Calibration error", lower_is_better=True),
    Metric("precision", "Precision at 0.5"),
    Metric("recall", "Recall at 0.5"),
    Metric("f1", "F1 at 0.5"),
    Metric("accuracy", "Accuracy at 0.5"),
    Metric("best_f1", "Best F1"),
    Metric("best_f1_threshold", "Best threshold"),
)


class SampleProbability(ChallengeFile):
    def make_plan(self) -> Plan:
        penalised = self.scoring.calibration_weight or self.scoring.cpu_weight
        return Plan(
            takes=(EntryKind.CODE, EntryKind.VECTORS),
            data="wfdb",
            run=_RUN,
            scorer=ScorerPlan(
                name="tallies",
                score=Metric("score", "Score" if penalised else "AUPRC"),
                possible_scores=bootstrap.possible_scores(self.scoring.penalties),
                metrics=_METRICS,
                has_curves=True,
            ),
            needs_script=True,
            has_starter=True,
            runs_on_after_failure=True,
            summary="Send code that gives a probability for each sample",
            dry_run="only try it on public records",
        )

    @classmethod
    def complete_feedback(cls, feedback: Feedback, keys: Mapping[str, Any]) -> Feedback:
        return feedback.naming_only(metric.name for metric in _METRICS)

    def starter(self, baseline: bytes | None) -> bytes:
        return starter_zip()

    def probing_risk(self, decimals: int | None) -> str | None:
        if decimals is not None and decimals <= SAFE_DECIMALS:
            return None
        shown = "is exact" if decimals is None else f"has {decimals} decimals"
        return (
            f"Feedback {shown}: the digits of one entry's Brier score can reveal hidden labels. "
            'Set decimals = 3 and metrics = ["auprc"] under [feedback].'
        )

    def instructions(self) -> str:
        *first, last = (f"`NAME{ending}`" for ending in self.data.inputs)
        inputs = f"{', '.join(first)} and {last}" if first else last
        weights = {
            "the Brier score": self.scoring.calibration_weight,
            "the share of the CPU limit used": self.scoring.cpu_weight,
        }
        less = "".join(
            f", less {weight:g} \N{MULTIPLICATION SIGN} {what}" for what, weight in weights.items() if weight
        )
        vectors = "You may instead send an archive with no code, and a `NAME.vec` for each hidden record."
        return f"""
A zip or tar.gz with a script `next.sh`. It is run as `bash next.sh NAME` for each record, with no network,
beside {inputs}. It writes `NAME.vec`, with one line per sample, holding its probability.

List Python packages in `requirements.txt` and Debian packages in `dependencies.txt`. An optional `setup.sh`
runs once beforehand.

{vectors if self.rules.allow_vectors else ""}

The score is the gross AUPRC{less}. A record on which your code fails counts as zeros.
"""

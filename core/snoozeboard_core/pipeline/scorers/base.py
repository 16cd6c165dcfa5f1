"""What the pipeline asks of a scorer. Only `score` must be written."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

from snoozeboard_core.pipeline.context import Context
from snoozeboard_core.pipeline.results import Metrics, Output, Scores
from snoozeboard_sandbox.contract import OnLog, discard


def list_figures(metrics: Metrics) -> str:
    return ", ".join(
        f"{name} {'undefined' if value is None else f'{value:.10g}'}" for name, value in metrics.items()
    )


class Scorer(Context, ABC):
    @abstractmethod
    def score(
        self,
        outputs: Sequence[Output],
        names: Sequence[str],
        *,
        hidden: bool,
        resample: bool = False,
        on_log: OnLog = discard,
    ) -> Scores:
        """Score these records. With `resample`, also find how far the score would move with other records."""

    def resample(
        self, outputs: Sequence[Output], names: Sequence[str], progress: dict[str, Any], *, seconds: float
    ) -> dict[str, Any] | None:
        """Work for about this long on scores that said `resample_later`, and return their halves when done.

        `progress` is empty at first, and is stored between calls.
        """
        raise NotImplementedError

    def control(
        self, baseline: Output | None, outputs: Sequence[Output], names: Sequence[str], *, hidden: bool
    ) -> bool:
        """Return True if this scorer, having failed on `outputs`, works on the organisers' own."""
        return False

    def summarise(self, scores: Scores) -> str:
        """Return the last words of a dry run that has passed."""
        return f"On these records: {list_figures(scores.metrics)}"

    def dry_run_warnings(self, outputs: Sequence[Output], scores: Scores) -> Iterator[str]:
        return iter(())

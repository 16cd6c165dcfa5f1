"""What the pipeline returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from snoozeboard_sandbox.contract import Execution, Outcome, Prepared
from snoozeboard_sandbox.digests import json_digest
from snoozeboard_sandbox.limits import Limits, size

LOG_TAIL = 1000  # characters of a log that a fault quotes
UNSCORED = "It has no score, and counts towards your quota."
UNUSABLE = (
    f"The evaluator cannot score this entry's outputs for the hidden records. {UNSCORED} Check their format."
)

Metrics = dict[str, float | None]


@dataclass(frozen=True, kw_only=True)
class Output:
    """An output is what one command or uploaded file gave. Its content is at `path`, or under `key`."""

    unit: str  # a record, a whole set, or what else ran
    records: Sequence[str] = ()
    outcome: Outcome = Outcome.OK
    detail: str | None = None  # the cause of a failure, or a warning
    execution: Execution | None = None
    limit_share: float | None = None
    digest: str | None = None  # None if it gave nothing
    path: Path | None = None
    key: str | None = None
    # The rest is for a vector, which is tallied at once.
    tally: bytes = b""
    counted_with: str = ""  # the labels and binning behind the tally
    auprc: float | None = None
    auroc: float | None = None
    empty: bool = False  # the file held no value, so it counts as zeros

    @classmethod
    def from_execution(cls, unit: str, execution: Execution, records: Sequence[str] = ()) -> Self:
        return cls(
            unit=unit,
            records=records,
            outcome=execution.outcome,
            detail=execution.detail,
            execution=execution,
            limit_share=execution.limit_share,
        )

    @property
    def ok(self) -> bool:
        return self.outcome is Outcome.OK

    @property
    def expired(self) -> bool:
        """Return True if there was content, and only its digest is left."""
        return bool(self.digest) and not (self.path or self.key)

    @property
    def log(self) -> str:
        return self.execution.log if self.execution else ""

    def failed(self, outcome: Outcome, detail: str) -> Self:
        return replace(self, outcome=outcome, detail=detail)

    def describe(self, limits: Limits) -> str:
        """Return one line with the outcome, and the time and memory taken against their limits."""
        line = f"{self.unit.strip('()')}: {self.outcome}"
        if used := self.execution:
            line += (
                f", {used.cpu_seconds:.1f} s of CPU ({used.limit_share:.1%} of the limit), "
                f"{used.wall_seconds:.1f} of {limits.wall_seconds:g} s of wall time, "
                f"{size(used.peak_memory_bytes)} of {size(limits.memory)} of memory"
            )
        return f"{line}. {self.detail or ''}".strip()

    def detail_with_log(self) -> str:
        """Return the cause of a failure and the end of the log, which only organisers may see."""
        tail = self.log[-LOG_TAIL:].strip()
        return f"{self.detail} Its log ends:\n{tail}" if tail else str(self.detail)


@dataclass(kw_only=True)
class Scores:
    """These are an entry's figures on a set. With an `error`, which is for its team, all are undefined."""

    score: float | None
    metrics: Metrics
    digests: dict[str, str | None] = field(default_factory=dict)  # of the entry's own outputs, by record
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    error: str | None = None
    interval: tuple[float, float] | None = None
    replicates: NDArray[np.float64] | None = None
    halves: dict[str, Any] | None = None  # each metric on half-samples, in place of those two
    resample_later: bool = False
    tally: bytes | None = None
    hours: float | None = None  # the length of the records
    recounted: Sequence[Output] = ()  # the outputs whose tallies were out of date
    command: Output | None = None  # the scorer's own, if it ran one
    receipt: dict[str, Any] = field(default_factory=dict)  # what the scorer says of itself

    @property
    def in_doubt(self) -> bool:
        """Return True if the error may be the scorer's fault, and not the entry's."""
        return self.error == UNUSABLE


@dataclass(kw_only=True)
class Comparison:
    """A comparison says how two sets of outputs for the same records differ."""

    records: int = 0
    differing: list[str] = field(default_factory=list)
    changed: bool = False  # whether a record that differs has an output in both
    disagree: bool = False  # whether they differ by more than the format tolerates
    figures: Metrics = field(default_factory=dict)

    def report(self) -> dict[str, Any]:
        return {"records": self.records, "differing_records": sorted(self.differing), **self.figures}


def describe_image(prepared: Prepared) -> dict[str, str]:
    """Return what a receipt says of an image."""
    image = {"id": prepared.image, "snapshot": prepared.digest}
    if prepared.layers:
        image["environment"] = json_digest(
            [prepared.layers, prepared.variables, prepared.folder, prepared.kit]
        )
    return image

"""What a viewer may see of a score. Every route, page, plot, export and email takes its figures from here.

Each digit of a score says something about the hidden labels. Until publication, others than organisers
see what the challenge's [feedback] allows. Ranks, comparisons and the entry listed for each team are
worked out from those figures too, or they would give back the digits that were rounded away.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.boards import scores
from snoozeboard_core.boards.ranking import rounded
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Challenge, Entry, Json, Score, User
from snoozeboard_scoring.metrics import bootstrap

_CPU_DIGITS = 2


@dataclass(frozen=True, kw_only=True)
class Policy:
    """A policy says what one kind of viewer sees of scores. The defaults withhold nothing."""

    decimals: int | None = None
    metrics: frozenset[str] | None = None
    ladder: bool = False
    single_records: bool = True  # whether a figure may be one hidden record's own

    @classmethod
    def before_publication(cls, file: ChallengeFile) -> Self:
        given = file.feedback
        return cls(
            decimals=file.rank_decimals if given.ladder and given.decimals is None else given.decimals,
            metrics=None if given.metrics is None else frozenset({"score", *given.metrics}),
            ladder=given.ladder,
            single_records=False,
        )

    @classmethod
    def for_viewer(cls, challenge: Challenge, user: User | None, *, late: bool = False) -> "Policy":
        """Return the user's policy. Publication lifts only the ladder from `late` entries."""
        # The labels stay hidden, since further late entries are scored on them.
        if user is not None and user.organiser:
            return EXACT
        if late:
            return replace(cls.before_publication(challenge.file), ladder=False)
        return PUBLISHED if challenge.published_at else cls.before_publication(challenge.file)

    @classmethod
    def for_entry(cls, entry: Entry, user: User | None) -> "Policy":
        return cls.for_viewer(entry.challenge, user, late=entry.sent_late)

    @property
    def limited(self) -> bool:
        return self.decimals is not None or self.metrics is not None

    def rank_decimals(self, file: ChallengeFile) -> int:
        return file.rank_decimals if self.decimals is None else min(self.decimals, file.rank_decimals)

    def round(self, value: float | None) -> float | None:
        if value is None or self.decimals is None or isinstance(value, int):
            return value
        return float(rounded(value, self.decimals)) + 0.0  # a negative zero would tell the sign


EXACT = Policy()
PUBLISHED = Policy(single_records=False)


@dataclass(frozen=True, kw_only=True)
class Figures:
    score: float | None
    interval: tuple[float, float] | None
    metrics: Json
    failed_records: int
    cpu_seconds: float | None
    cpu_seconds_per_hour: float | None
    limit_share: float | None
    peak_memory_bytes: int | None
    sandbox: str | None
    decimals: int | None = None  # that the figures were rounded to
    held_at: int | None = None  # the entry whose score the ladder shows in place of this one's


def _significant(value: float) -> float:
    return float(f"{value:.{_CPU_DIGITS}g}")


def _cpu(value: float | None, policy: Policy) -> float | None:
    """Round a CPU time under limited feedback, since code could encode hidden data in how long it runs."""
    return policy.round(_significant(value)) if value is not None and policy.limited else value


def _interval(db: Session, score: Score, policy: Policy) -> tuple[float, float] | None:
    if score.interval is None or score.score is None or policy == EXACT:
        return score.interval
    challenge = score.entry.challenge
    lowest, highest = challenge.file.plan.scorer.possible_scores
    low, high = score.interval
    if challenges.count_on(db, challenge, score.board) < bootstrap.FEWEST_RECORDS:
        return lowest, highest  # version 0.1.0 stored single records' scores as the ends
    if policy.decimals is None:
        return low, high

    def around(end: float, exact: float) -> float:
        """Round the distance to an end, since a rounded end's digits would help locate the score."""
        shown = (policy.round(exact) or 0.0) + (policy.round(end - exact) or 0.0)
        return policy.round(min(highest, max(lowest, shown))) or 0.0

    return around(low, score.score), around(high, score.score)


def _shown_with(metric: str) -> str:
    """Return the metric that decides whether this one is shown. A count's maximum goes with the count."""
    return "score" if metric == "out_of" else metric.removesuffix("_out_of")


def _held(score: Score, policy: Policy) -> bool:
    return policy.ladder and score.entry.ladder_entry_id != score.entry_id


def figures_of_each(db: Session, every: Sequence[Score], policy: Policy) -> list[Figures]:
    steps: dict[int | None, float | None] = {}
    if wanted := {score.entry.ladder_entry_id for score in every if _held(score, policy)}:
        query = select(Score.entry_id, Score.score).where(Score.board == Board.PROVISIONAL, Score.current)
        steps.update(db.execute(query.where(Score.entry_id.in_(wanted))).all())
    return [_figures(db, score, policy, step=steps.get(score.entry.ladder_entry_id)) for score in every]


def figures(db: Session, score: Score, policy: Policy) -> Figures:
    return figures_of_each(db, [score], policy)[0]


def _figures(db: Session, score: Score, policy: Policy, *, step: float | None) -> Figures:
    held = _held(score, policy)
    allowed = frozenset({"score"}) if held else policy.metrics
    memory = score.peak_memory_bytes  # the largest of the records'
    return Figures(
        score=policy.round(step if held else score.score),
        interval=None if held else _interval(db, score, policy),
        metrics={
            name: policy.round(value)
            for name, value in score.metrics.items()
            if allowed is None or _shown_with(name) in allowed
        },
        failed_records=score.failed_records,
        cpu_seconds=_cpu(score.cpu_seconds, policy),
        cpu_seconds_per_hour=_cpu(score.cpu_seconds_per_hour, policy),
        limit_share=_cpu(score.limit_share, policy),
        peak_memory_bytes=memory if memory is None or policy.single_records else int(_significant(memory)),
        sandbox=score.sandbox,
        decimals=policy.decimals,
        held_at=score.entry.ladder_entry_id if held else None,
    )


def rank_ranges(ranges: list[tuple[int, int]], policy: Policy, *, records: int) -> list[tuple[int, int]]:
    """Merge overlapping ranges if records are so few that a range's ends are ranks on single records."""
    if policy.single_records or records >= bootstrap.FEWEST_RECORDS:
        return ranges
    merged: list[tuple[int, int]] = []
    for best, worst in sorted(ranges):
        if merged and best <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(worst, merged[-1][1])
        else:
            merged.append((best, worst))
    return [next(each for each in merged if each[0] <= best <= each[1]) for best, _ in ranges]


def pools_enough(records: int, *, of: int) -> bool:
    """Return whether a figure over some of the `of` hidden records behind a score hides single ones."""
    return records >= bootstrap.FEWEST_RECORDS or 1 < records == of


def replicates(score: Score, policy: Policy) -> NDArray[np.float64] | None:
    """Return the resampled scores for comparisons, centred on the shown score and rounded like it."""
    stored = scores.replicates_of(score)
    if stored is None or score.score is None:
        return None
    if policy.decimals is None:
        return stored
    deviations = np.round(stored - score.score, policy.decimals)
    return np.asarray(np.round(deviations + (policy.round(score.score) or 0.0), 12), np.float64)

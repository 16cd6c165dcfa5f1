"""A plan: plain data that says what an upload is, how it is run, and how it is scored.

A task's preset makes it from the challenge file. All other code reads the plan, and never asks for the task.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from snoozeboard_core.challenge_file.commands import Evaluate, RunSection, Train


class EntryKind(StrEnum):
    CODE = "code"
    VECTORS = "vectors"
    ANSWERS = "answers"


@dataclass(frozen=True)
class Metric:
    name: str
    label: str
    hint: str = ""  # a metric with a hint has a column on the leaderboard
    lower_is_better: bool = False
    counted: bool = False  # a count, with its largest possible value beside it as NAME_out_of

    @property
    def sign(self) -> int:
        """Return the factor that makes a better value larger."""
        return -1 if self.lower_is_better else 1


@dataclass(frozen=True, kw_only=True)
class ScorerPlan:
    name: str  # its key in `pipeline.scorers.SCORERS`
    score: Metric
    possible_scores: tuple[float, float]
    metrics: tuple[Metric, ...] = ()
    rankings: tuple[Metric, ...] = ()  # the metrics that rank a leaderboard, if the score is one of them
    counts: bool = False  # whether a score is a whole number, which rounding cannot hide
    has_curves: bool = False  # whether outputs are probabilities, which have curves and timelines
    compares: bool = True  # whether paired tests are made, and rank ranges are shown before publication
    resamples_later: bool = False  # whether a score is shown before its interval is known
    resampling: str = "a bootstrap over records"


@dataclass(frozen=True, kw_only=True)
class Plan:
    takes: tuple[EntryKind, ...]
    data: Literal["wfdb", "minutes", "declared"]  # chooses how records are loaded, and outputs are read
    scorer: ScorerPlan
    run: RunSection | None = None
    train: Train | None = None
    evaluate: Evaluate | None = None
    needs_script: bool = False  # whether an archive of code must hold next.sh
    has_starter: bool = False
    runs_on_after_failure: bool = False  # whether a dry run tries its other records after one has failed
    # By key, these must stay as they are for earlier entries to be comparable with later ones.
    fixed: Mapping[str, object] = field(default_factory=dict)
    # These two apply where the challenge file does not say.
    earlier_wins: bool = False
    best_is_final: bool = False
    # The rest are words for pages and messages.
    summary: str  # one line, for the list of challenges
    upload: str = "a zip or tar.gz"  # as in "Drop ... here"
    dry_run: str  # as in "Send a dry run to ..."
    stand_in: str = "zeros"  # what a failed record counts as

    @property
    def runs_code(self) -> bool:
        """Return True if limits, logs, licences and reruns apply."""
        return EntryKind.CODE in self.takes

    @property
    def by_record(self) -> bool:
        """Return True if each record has a job and a result of its own."""
        return self.run is None or self.run.per == "record"

    def units(self, records: Sequence[str], set_name: str) -> dict[str, Sequence[str]]:
        """Return the records of each sandbox that runs on a set, by the name of its job and its result."""
        return {name: [name] for name in records} if self.by_record else {whole_set(set_name): records}


def whole_set(set_name: str) -> str:
    """Return the name of a unit that is a whole set. No record's name can start with a bracket."""
    return f"({set_name} set)"

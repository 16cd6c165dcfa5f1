"""What the rest of Snoozeboard asks of a kind of challenge. Nothing else asks which kind it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from snoozeboard_core.challenge_file import ChallengeFile, Data, Scoring
from snoozeboard_core.errors import Invalid, NotFound
from snoozeboard_core.storage.store import Store
from snoozeboard_core.tables import EntryKind, Json, Record, Result, Run, Score, Step
from snoozeboard_scoring.labels import LabelKind

Curves = dict[str, dict[str, list[float]]]
Stage = tuple[Step, Sequence[str | None]]  # a job for each record named; None is one job for the whole run


class DataSet(ABC):
    """What the records are, and what of them an entry may see."""

    @abstractmethod
    def survey(self, data: Data, *, base: Path, problems: list[str]) -> list[Record]:
        """The hidden records and those of the dry run. Whatever is wrong is added to `problems`."""

    @abstractmethod
    def read_labels(
        self, kind: LabelKind, folder: Path, name: str, *, samples: int, problems: list[str]
    ) -> bytes:
        """One record's labels, as they are stored. Raises `InvalidData`."""

    @abstractmethod
    def inputs(self, data: Data) -> list[str]:
        """The endings of the files that an entry sees."""

    def reload_warnings(self, old: Mapping[str, Record], new: Sequence[Record]) -> list[str]:
        """What new labels mean for entries that were scored on the old ones."""
        return []


class Stages(ABC):
    """What an upload holds, and which jobs it needs."""

    takes: tuple[EntryKind, ...]
    upload: str  # as in "Drop ... here"
    dry_run: str  # as in "Send a dry run to ..."

    @property
    def run_code(self) -> bool:
        """Whether limits, logs, licences and reruns apply."""
        return EntryKind.CODE in self.takes

    @abstractmethod
    def of(self, run: Run, records: Callable[[], Sequence[str]]) -> Iterable[Stage]:
        """In order. `records` gives those that the run has to measure."""

    def starter_zip(self) -> bytes:
        raise NotFound("This challenge takes no code, so it has no starter entry.")


@dataclass(frozen=True)
class Metric:
    name: str
    label: str
    hint: str = ""  # a metric with a hint has a column on the leaderboard
    lower_is_better: bool = False
    counted: bool = False  # a count, with its largest possible value beside it as NAME_out_of


class Scorer(ABC):
    """Metrics from what an entry gave, and their resamples."""

    metrics: tuple[Metric, ...] = ()  # beside the score
    counts = False  # whether a score is a whole number, which rounding cannot hide
    has_curves = False
    compares = False  # whether paired tests are made, and rank ranges are shown before publication
    # For a challenge file that does not say.
    earlier_wins = False
    best_is_final = False

    def score_name(self, scoring: Scoring) -> str:
        return "Score"

    def of_upload(
        self, file: ChallengeFile, path: Path, records: Sequence[Record], *, accepted: bool
    ) -> Score:
        """For an answer file. One that was `accepted` earlier gets a score, whatever the labels are now."""
        raise Invalid(f"The task {file.task} takes no answer files.")

    def of_results(self, file: ChallengeFile, results: Sequence[Result], records: Sequence[Record]) -> Score:
        """For an entry that has a result for each record, in the same order."""
        raise Invalid(f"The task {file.task} takes answer files only.")

    def refresh(self, store: Store, result: Result, record: Record, file: ChallengeFile) -> Json | None:
        """Bring a result up to date with the labels and the formula. Returns the columns that changed."""
        return None

    def curves(self, score: Score) -> Curves:
        raise NotFound(f"Entry {score.entry_id} has no curves, as its challenge scores no probabilities.")

    @abstractmethod
    def probing_risk(self, file: ChallengeFile, *, decimals: int | None) -> str | None:
        """A warning, if scores shown to this many decimals let a team work out hidden labels."""


@dataclass(frozen=True, kw_only=True)
class TaskKind:
    data: DataSet
    stages: Stages
    scorer: Scorer
    summary: str  # one line, for the list of challenges
    instructions: Callable[[ChallengeFile], str]  # Markdown: what to send, and how it is scored

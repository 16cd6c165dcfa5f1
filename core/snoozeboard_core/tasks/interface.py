"""What the rest of Snoozeboard asks of a kind of challenge. Nothing else asks which kind it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from snoozeboard_core.challenge_file import ChallengeFile, Data, Scoring
from snoozeboard_core.errors import Invalid, NotFound
from snoozeboard_core.storage.store import Store
from snoozeboard_core.tables import Board, EntryKind, Json, Record, Result, Run, Score, Step
from snoozeboard_core.tasks import dataset
from snoozeboard_sandbox.limits import Limits
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels import LabelKind
from snoozeboard_scoring.metrics import bootstrap
from snoozeboard_scoring.vectors.timeline import Timeline

SAFE_DECIMALS = 4  # feedback with more draws a warning of probing

OnProgress = Callable[[int, int], None]  # the bytes read so far, and how many are to be read
Content = Callable[[str], bytes | None]  # of a challenge's material, by name
Curves = dict[str, dict[str, list[float]]]
Stage = tuple[Step, Sequence[str | None]]  # a job for each record named; None is one job for the whole run


@dataclass(frozen=True)
class Kept:
    """Something besides its records that the server keeps of a challenge, and what follows if it changes."""

    digest: str
    content: bytes | None = None
    rescores: str | None = None  # the cause, as in "the evaluator changed"
    warning: str | None = None


@dataclass(frozen=True)
class Earlier:
    """What earlier loads found, so that unchanged files need not be read again."""

    records: Mapping[str, Record] = field(default_factory=dict)  # by stamp
    content: Content = lambda name: None


@dataclass(frozen=True)
class Survey:
    records: list[Record]
    materials: Mapping[str, Kept] = field(default_factory=dict)
    report: Sequence[str] = ()  # lines that say what entries will and will not see
    warnings: Sequence[str] = ()
    # The records that are as the last load found them, although an earlier version gave them other digests.
    same_inputs: Collection[str] = ()
    same_labels: Collection[str] = ()


def no_progress(done: int, total: int) -> None:
    """The `OnProgress` of a caller that shows none."""


class DataSet(ABC):
    """What the records are, and what of them an entry may see."""

    def load(
        self,
        file: ChallengeFile,
        *,
        base: Path,
        problems: list[str],
        earlier: Earlier,
        on_progress: OnProgress,
    ) -> Survey:
        """The hidden records and those of the dry run. Whatever is wrong is added to `problems`."""
        records = self.survey(file.data, base=base, problems=problems)
        if problems:
            return Survey(records)
        dataset.fingerprint(records, earlier.records, on_progress)
        return Survey(records, warnings=self.warnings(file, records))

    def survey(self, data: Data, *, base: Path, problems: list[str]) -> list[Record]:
        """What `[data]` alone tells of them, with no fingerprints."""
        return []

    def read_labels(
        self, kind: LabelKind, folder: Path, name: str, *, samples: int, problems: list[str]
    ) -> bytes:
        """One record's labels, as they are stored. Raises `InvalidData`."""
        raise InvalidData("Only the challenge's evaluator can read its labels.")

    @abstractmethod
    def inputs(self, data: Data) -> list[str]:
        """The endings of the files that an entry sees."""

    def warnings(self, file: ChallengeFile, records: Sequence[Record]) -> list[str]:
        """What is odd about records that are in order."""
        return []

    def reload_warnings(self, old: Mapping[str, Record], new: Sequence[Record]) -> list[str]:
        """What new labels mean for entries that were scored on the old ones."""
        return []


class Stages(ABC):
    """What an upload holds, and which jobs it needs."""

    takes: tuple[EntryKind, ...]
    upload: str  # as in "Drop ... here"
    dry_run: str  # as in "Send a dry run to ..."
    any_code = False  # whether the organisers' commands run an entry, which then needs no next.sh
    trains = False
    by_record = True  # whether each record has a job and a result of its own
    stand_in = "zeros"  # what a failed record counts as

    @property
    def run_code(self) -> bool:
        """Whether limits, logs, licences and reruns apply."""
        return EntryKind.CODE in self.takes

    @abstractmethod
    def of(self, run: Run, records: Callable[[], Sequence[str]]) -> Iterable[Stage]:
        """In order. `records` gives those that the run has to measure."""

    def units(self, records: Sequence[str], board: Board) -> Sequence[str]:
        """The names of the jobs and results that measure a board's records."""
        return records

    def limits(self, step: Step, file: ChallengeFile, of_run: Limits) -> list[Limits]:
        """Those of each sandbox that a job may start."""
        both = [of_run, file.prepare_limits]
        return {Step.DRY_RUN: both, Step.RECORD: both[:1], Step.PREPARE: both[1:]}.get(step, [])

    def limits_shown(self, file: ChallengeFile) -> dict[str, Limits]:
        """By what they are for, as in "Limits for ..."."""
        return {"each record": file.record_limits, "setting up": file.prepare_limits}

    def fixed(self) -> dict[str, object]:
        """By key: what must stay as it is for earlier entries to be comparable with later ones."""
        return {}

    def has_starter(self) -> bool:
        return self.run_code

    def starter(self, content: Content) -> bytes:
        return self.starter_zip()

    def starter_zip(self) -> bytes:
        raise NotFound("This challenge does not accept code, so it has no starter entry.")


@dataclass(frozen=True)
class Metric:
    name: str
    label: str
    hint: str = ""  # a metric with a hint has a column on the leaderboard
    lower_is_better: bool = False
    counted: bool = False  # a count, with its largest possible value beside it as NAME_out_of

    @property
    def sign(self) -> int:
        return -1 if self.lower_is_better else 1


class Scorer(ABC):
    """Metrics from what an entry gave, and their resamples."""

    metrics: tuple[Metric, ...] = ()  # beside the score
    counts = False  # whether a score is a whole number, which rounding cannot hide
    has_curves = False
    has_timelines = False  # whether an output can be drawn along its record
    compares = False  # whether paired tests are made, and rank ranges are shown before publication
    # For a challenge file that does not say.
    earlier_wins = False
    best_is_final = False
    lower_is_better = False  # of the score
    rankings: tuple[Metric, ...] = ()  # the metrics that rank a leaderboard, if the score is one of them
    resamples_later = False  # whether a score is shown before its interval is known
    resampling = "a bootstrap over records"

    @property
    def sign(self) -> int:
        """Times this, a better score is larger."""
        return -1 if self.lower_is_better else 1

    def possible_scores(self, scoring: Scoring) -> tuple[float, float]:
        return bootstrap.possible_scores(scoring.penalties)

    def score_name(self, scoring: Scoring) -> str:
        return "Score"

    def of_upload(
        self, file: ChallengeFile, path: Path, records: Sequence[Record], *, accepted: bool
    ) -> Score:
        """For an answer file. One that was `accepted` earlier gets a score, whatever the labels are now."""
        raise Invalid(f"The task {file.task} does not accept answer files.")

    def of_results(self, file: ChallengeFile, results: Sequence[Result], records: Sequence[Record]) -> Score:
        """For an entry that has a result for each record, in the same order."""
        raise Invalid(f"The task {file.task} accepts only answer files.")

    def refresh(self, store: Store, result: Result, record: Record, file: ChallengeFile) -> Json | None:
        """Bring a result up to date with the labels and the formula. Returns the columns that changed."""
        return None

    def curves(self, score: Score) -> Curves:
        raise NotFound(
            f"Entry {score.entry_id} has no curves, because its challenge does not score probabilities."
        )

    def timeline(
        self, store: Store, result: Result, record: Record, *, start: float, end: float | None
    ) -> Timeline:
        """Of an output that is still stored, from `start` to `end` in seconds."""
        raise NotFound("The outputs of this challenge cannot be plotted as timelines.")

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
    # For a task whose stages and metrics the challenge file gives.
    bind: Callable[[ChallengeFile], "TaskKind"] | None = None

    def of(self, file: ChallengeFile) -> "TaskKind":
        return self.bind(file) if self.bind else self

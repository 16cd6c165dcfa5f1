"""The API's replies, as the client types them. Fields that are not named here are kept too."""

from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, RootModel, model_validator

__all__ = [
    "Account",
    "Amendment",
    "Announcement",
    "Authors",
    "Challenge",
    "Difference",
    "Drawable",
    "Entry",
    "Leaderboard",
    "Me",
    "Posted",
    "Progress",
    "Queue",
    "QueuedRun",
    "Receipt",
    "Reply",
    "Reproducibility",
    "Rerun",
    "Row",
    "Score",
    "Team",
    "TeamState",
]


class Reply(BaseModel):
    model_config = ConfigDict(extra="allow")


class Me(Reply):
    email: str
    team: str | None
    organiser: bool


class TeamState(Reply):
    name: str
    entries_left: int | None
    final_entry_id: int | None
    entries_left_today: int | None = None
    next_entry_at: datetime | None = None


class Challenge(Reply):
    slug: str
    title: str
    task: str
    inputs: list[str] = []
    takes: list[str] = []
    records_commits: bool = True
    open_phase: str | None
    archive_limits: dict[str, int]
    finalised_at: datetime | None
    published_at: datetime | None
    team: TeamState | None
    draft: bool = False
    terms: str = ""
    terms_digest: str | None = None
    terms_due: bool = False
    takes_late_entries: bool = False


class Announcement(Reply):
    id: int
    at: datetime
    title: str
    text: str


class Posted(Announcement):
    emails: int


class Team(Reply):
    name: str
    members: list[str]
    lead: str | None


class Account(Reply):
    id: int
    email: str
    team: str | None
    organiser: bool
    approved: bool
    suspended: bool
    unconfirmed_email: str | None = None


class Score(Reply):
    """An entry's score. The task's other metrics, such as `auroc`, are in `model_extra`."""

    score: float | None
    interval: tuple[float, float] | None
    failed_records: int
    cpu_seconds: float | None
    limit_share: float | None
    sandbox: str | None
    decimals: int | None = None
    held_at: int | None = None


class Progress(Reply):
    done: int
    total: int


class Entry(Reply):
    id: int
    challenge: str
    team: str
    phase: str | None = None
    dry_run: bool
    status: str
    stage: str | None
    progress: Progress | None
    queue_position: int | None
    error: str | None
    warnings: list[str]
    failed_records: int
    stand_in: str = "zeros"
    metric_names: list[str] = []
    provisional: Score | None
    final: Score | None
    counts: bool
    is_final: bool
    standing: str
    standing_reason: str | None
    submitted_at: datetime
    commit: str | None = None
    repository: str | None = None
    withdrawn_at: datetime | None = None
    baseline: bool = False
    late: bool = False

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def succeeded(self) -> bool:
        return self.status in ("scored", "passed")


class Row(Reply):
    rank: int | None
    team: str
    entry_id: int
    score: float | None
    interval: tuple[float, float] | None
    reason: str | None
    close_to_next: bool | None
    cpu_seconds_per_hour: float | None
    sandbox: str | None
    rank_interval: tuple[int, int] | None = None
    baseline: bool = False


class Amendment(Reply):
    at: datetime
    kind: str
    summary: str
    reason: str


class Leaderboard(Reply):
    challenge: str
    board: str
    complete: bool
    decimals: int
    metric: str | None = None
    rankings: list[str] = []
    lower_is_better: bool = False
    score_name: str = "Score"
    rows: list[Row]
    amendments: list[Amendment] = []


class Receipt(RootModel[dict[str, Any]]):
    """A score's receipt, kept just as the server gave it."""

    @model_validator(mode="after")
    def _names_an_entry(self) -> Self:
        if "entry_id" not in self.root:
            raise ValueError("it names no entry")
        return self


class Difference(Reply):
    records: int
    differing_records: list[str]
    largest_difference: float | None
    r: float | None
    delta_auprc: float | None


class Rerun(Difference):
    id: int
    state: str
    verdict: str
    error: str | None
    retrain: bool = False


class Authors(Difference):
    differs: bool


class Reproducibility(Reply):
    entry_id: int
    team: str
    verdict: str
    reruns: list[Rerun]
    authors: Authors | None
    authors_pending: bool
    learns: bool | None = None


class Drawable(Reply):
    record: str
    hidden: bool
    auprc: float | None
    kept: bool


class QueuedRun(Reply):
    id: int
    entry_id: int
    challenge: str
    state: str
    fault: str | None
    no_room: bool = False


class Queue(Reply):
    runs: list[QueuedRun]

"""Runs, the jobs that they are made of, what each record gave, and the workers."""

from datetime import datetime
from enum import StrEnum

from sqlalchemy import JSON, BigInteger, ForeignKey, Index, Select, UniqueConstraint, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from snoozeboard_core.tables.base import Base, Json, utc_now
from snoozeboard_core.tables.entries import Board, Entry
from snoozeboard_sandbox.contract import Execution, Outcome


class RunKind(StrEnum):
    DRY = "dry"
    TRAINING = "training"
    PROVISIONAL = "provisional"
    FINAL = "final"
    LATE = "late"  # of an entry sent after publication, on the final set
    RESCORE = "rescore"
    RERUN = "rerun"
    AUTHORS = "authors"
    RESAMPLING = "resampling"  # for the interval of a score that is shown already


FIRST_RUNS = (RunKind.PROVISIONAL, RunKind.LATE)  # an entry gets its first score from one of these
OPENING_RUNS = (RunKind.DRY, RunKind.TRAINING, *FIRST_RUNS)  # those that the entry's status follows
SCORED_RUNS = (*FIRST_RUNS, RunKind.FINAL)  # those that give it its first score on a board
MEASURING_RUNS = (*SCORED_RUNS, RunKind.RESCORE)  # those whose results make its scores


class RunState(StrEnum):
    ACTIVE = "active"
    STALLED = "stalled"  # by the platform's fault, until an organiser retries it
    DONE = "done"
    CANCELLED = "cancelled"


UNFINISHED_RUNS = (RunState.ACTIVE, RunState.STALLED)


class Run(Base):
    __tablename__ = "runs"

    id: Mapped[int] = mapped_column(primary_key=True)
    entry_id: Mapped[int] = mapped_column(ForeignKey("entries.id"), index=True)
    kind: Mapped[RunKind]
    board: Mapped[Board | None]  # the score that it ends in
    state: Mapped[RunState] = mapped_column(default=RunState.ACTIVE, index=True)
    limits: Mapped[Json]  # that its results were measured under
    version: Mapped[int] = mapped_column(default=0, server_default="0")  # of scoring, whose inputs they had
    prepared: Mapped[Json | None]
    snapshot_key: Mapped[str | None]
    fresh: Mapped[bool] = mapped_column(default=False)  # a rerun that prepares the entry again
    model: Mapped[Json | None]  # its digest, and what it was trained on
    model_key: Mapped[str | None]
    retrain_seed: Mapped[int | None]  # of a rerun that trains on half of the public records
    report: Mapped[Json | None]
    fault: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    finished_at: Mapped[datetime | None]

    entry: Mapped[Entry] = relationship()

    @classmethod
    def select_for(cls, entry: Entry, *kinds: RunKind, cancelled: bool = False) -> "Select[Run]":
        """Select an entry's runs, oldest first. Without `kinds`, select those of every kind."""
        query = select(Run).where(Run.entry_id == entry.id).order_by(Run.id)
        if not cancelled:
            query = query.where(Run.state != RunState.CANCELLED)
        return query.where(Run.kind.in_(kinds)) if kinds else query


# True of an entry that the platform has failed, and that an organiser has neither retried nor dismissed.
HELD_UP = ~Entry.dry_run & Entry.id.in_(
    select(Run.entry_id).where(Run.kind.in_(OPENING_RUNS), Run.state == RunState.STALLED)
)


class Step(StrEnum):
    DRY_RUN = "dry_run"  # prepare, then every stage on a few public records
    PREPARE = "prepare"
    TRAIN = "train"
    RUN = "run"  # on a set, or on one record
    IMPORT = "import"  # take the outputs of an entry that has no code
    SCORE = "score"
    CONTROL = "control"  # after the scorer has failed: does it work on the baseline's outputs?
    RESAMPLE = "resample"
    COMPARE = "compare"  # a rerun's outputs with the scored ones
    AUTHORS = "authors"  # the authors' own outputs with the scored ones


SCORING_STEPS = (Step.SCORE, Step.CONTROL)
HIDDEN_STEPS = (Step.RUN, *SCORING_STEPS)  # those that show an entry, or its outputs, hidden data
# Results of no record. A record's name cannot start with a bracket.
TRAINING, EVALUATION = "(training)", "(evaluation)"


class JobState(StrEnum):
    BLOCKED = "blocked"  # until the run's earlier stage is done
    PENDING = "pending"
    RUNNING = "running"
    DONE = "done"
    CANCELLED = "cancelled"


class Job(Base):
    """The unit of work: claimed by one worker, held by a lease, and written under its attempt number."""

    __tablename__ = "jobs"
    __table_args__ = (Index(None, "run_id", "state", "id"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"))
    step: Mapped[Step]
    record: Mapped[str | None]
    state: Mapped[JobState]
    attempt: Mapped[int] = mapped_column(default=0)
    worker: Mapped[str | None]
    lease_until: Mapped[datetime | None] = mapped_column(index=True)  # set while, and only while, it runs
    not_before: Mapped[datetime | None]
    faults: Mapped[int] = mapped_column(default=0)
    fault: Mapped[str | None]

    run: Mapped[Run] = relationship()


class Replan(Base):
    """A team whose runs have yet to follow a change to its challenge."""

    __tablename__ = "replans"

    challenge_id: Mapped[int] = mapped_column(ForeignKey("challenges.id"), primary_key=True)
    team_id: Mapped[int] = mapped_column(ForeignKey("teams.id"), primary_key=True)
    reloaded: Mapped[bool]  # whether the challenge file was loaded again


class Result(Base):
    """What one record, or command, gave in one run. For hidden records, only organisers see any of it."""

    __tablename__ = "results"
    __table_args__ = (UniqueConstraint("run_id", "record"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    run_id: Mapped[int] = mapped_column(ForeignKey("runs.id"))
    record: Mapped[str]
    outcome: Mapped[Outcome]
    detail: Mapped[str | None]
    sandbox: Mapped[str | None]
    meter: Mapped[str | None]
    cpu_seconds: Mapped[float | None]
    instructions: Mapped[int | None] = mapped_column(BigInteger)
    limit_share: Mapped[float | None]
    wall_seconds: Mapped[float | None]
    peak_memory_bytes: Mapped[int | None] = mapped_column(BigInteger)

    auprc: Mapped[float | None]
    auroc: Mapped[float | None]
    tally: Mapped[bytes] = mapped_column(deferred=True)
    counted_with: Mapped[str]  # the labels and binning behind the tally, if there is one
    output_digest: Mapped[str | None]  # none for a failed record
    output_key: Mapped[str | None]  # none also once retention has removed the output
    log_key: Mapped[str | None]

    run: Mapped[Run] = relationship()

    def measure(self, used: Execution) -> None:
        self.meter, self.limit_share = used.meter, used.limit_share
        self.cpu_seconds, self.instructions = used.cpu_seconds, used.instructions
        self.wall_seconds, self.peak_memory_bytes = used.wall_seconds, used.peak_memory_bytes

    @staticmethod
    def basis(binning: str, labels_digest: str) -> str:
        """Return the value of `counted_with` for a tally."""
        return f"{binning}:{labels_digest}"


class Worker(Base):
    __tablename__ = "workers"

    id: Mapped[str] = mapped_column(primary_key=True)
    sandbox: Mapped[str]
    slots: Mapped[int]
    cpus: Mapped[float]
    memory: Mapped[int] = mapped_column(BigInteger)
    disk: Mapped[int] = mapped_column(BigInteger)
    gpus: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))  # indexes or UUIDs
    queues: Mapped[list[str] | None] = mapped_column(JSON(none_as_null=True))  # none stands for all
    started_at: Mapped[datetime] = mapped_column(default=utc_now)
    alive_until: Mapped[datetime]
    fault: Mapped[str | None]  # its latest platform fault, until it next runs an entry without one

    def takes(self, queue: str) -> bool:
        return self.queues is None or queue in self.queues

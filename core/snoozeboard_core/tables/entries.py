"""Entries and their scores."""

from datetime import datetime
from enum import StrEnum

from sqlalchemy import BigInteger, ForeignKey, Index, UniqueConstraint, false
from sqlalchemy.orm import Mapped, mapped_column, relationship

from snoozeboard_core.challenge_file.plan import EntryKind
from snoozeboard_core.tables.base import Base, Json, utc_now
from snoozeboard_core.tables.challenges import Challenge
from snoozeboard_core.tables.people import Team


class Status(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SCORED = "scored"
    PASSED = "passed"
    FAILED = "failed"
    CANCELLED = "cancelled"


UNDER_WAY = (Status.QUEUED, Status.RUNNING)


class Standing(StrEnum):
    OFFICIAL = "official"
    UNOFFICIAL = "unofficial"
    DISQUALIFIED = "disqualified"


class Board(StrEnum):
    PROVISIONAL = "provisional"
    FINAL = "final"


class Entry(Base):
    __tablename__ = "entries"
    __table_args__ = (
        UniqueConstraint("challenge_id", "team_id", "upload_key"),
        Index(None, "challenge_id", "status"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    challenge_id: Mapped[int] = mapped_column(ForeignKey("challenges.id"))
    team_id: Mapped[int] = mapped_column(ForeignKey("teams.id"), index=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    phase: Mapped[str]
    kind: Mapped[EntryKind]
    dry_run: Mapped[bool]
    upload_key: Mapped[str | None]  # the client's name for this upload, by which a retry is known
    submitted_at: Mapped[datetime]

    file_name: Mapped[str]
    archive_key: Mapped[str | None]  # none once removed for room, which no scored entry's ever is
    archive_digest: Mapped[str]
    archive_bytes: Mapped[int] = mapped_column(BigInteger)
    authors: Mapped[str] = mapped_column(default="")
    licence: Mapped[str | None]
    has_vectors: Mapped[bool] = mapped_column(default=False)
    # Where in git the entrant says that the archive comes from. Nothing checks that it does.
    commit: Mapped[str | None]
    repository: Mapped[str | None]

    status: Mapped[Status] = mapped_column(default=Status.QUEUED)
    # The team reads these three, so nothing from a hidden record may go into them.
    error: Mapped[str | None]
    warnings: Mapped[str] = mapped_column(default="")  # one a line
    log_key: Mapped[str | None]
    saw_hidden: Mapped[bool] = mapped_column(default=False)
    # It failed on the hidden records, in a way that its own code caused or could have.
    holds_place: Mapped[bool] = mapped_column(default=False, server_default=false())
    finished_at: Mapped[datetime | None]

    standing: Mapped[Standing] = mapped_column(default=Standing.OFFICIAL)
    standing_reason: Mapped[str | None]
    chosen: Mapped[bool] = mapped_column(default=False)  # as the team's final entry
    withdrawn_at: Mapped[datetime | None]
    baseline: Mapped[bool] = mapped_column(default=False, server_default=false())  # the organisers' own
    # It was sent after publication, so it is scored on the final set alone and listed apart.
    sent_late: Mapped[bool] = mapped_column(default=False, server_default=false())
    # It was retried after publication, so it can never be a final entry.
    late: Mapped[bool] = mapped_column(default=False, server_default=false())
    ladder_entry_id: Mapped[int | None]  # whose score the ladder shows for it: its own id, if it is a step

    challenge: Mapped[Challenge] = relationship()
    team: Mapped[Team] = relationship()

    @property
    def first_board(self) -> Board:
        """Return the board that the entry's first score is on."""
        return Board.FINAL if self.sent_late else Board.PROVISIONAL


# A baseline that nothing depends on any more. The challenge's records may have changed under it.
SET_ASIDE = Entry.baseline & (Entry.withdrawn_at.is_not(None) | (Entry.status == Status.CANCELLED))


class Score(Base):
    """An entry's figures on one board. Rescoring adds a row. One may gain its interval later."""

    __tablename__ = "scores"
    __table_args__ = (UniqueConstraint("entry_id", "board", "version"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    entry_id: Mapped[int] = mapped_column(ForeignKey("entries.id"))
    board: Mapped[Board]
    version: Mapped[int]  # the challenge's scoring_version
    current: Mapped[bool] = mapped_column(default=True)
    created_at: Mapped[datetime] = mapped_column(default=utc_now)

    score: Mapped[float | None]
    low: Mapped[float | None]
    high: Mapped[float | None]
    metrics: Mapped[Json]
    failed_records: Mapped[int] = mapped_column(default=0)
    cpu_seconds: Mapped[float | None]
    cpu_seconds_per_hour: Mapped[float | None]
    limit_share: Mapped[float | None]
    peak_memory_bytes: Mapped[int | None] = mapped_column(BigInteger)
    sandbox: Mapped[str | None]

    tally: Mapped[bytes | None] = mapped_column(deferred=True)
    replicates: Mapped[bytes | None] = mapped_column(deferred=True)  # of the bootstrap, little-endian float64
    halves: Mapped[Json | None] = mapped_column(deferred=True)  # each metric on half-samples of the records
    receipt: Mapped[Json] = mapped_column(deferred=True)

    entry: Mapped[Entry] = relationship()

    @property
    def interval(self) -> tuple[float, float] | None:
        return None if self.low is None or self.high is None else (self.low, self.high)

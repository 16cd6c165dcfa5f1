"""Challenges, their records, and what organisers have done to them."""

import json
from datetime import datetime
from functools import cached_property, lru_cache

from sqlalchemy import BigInteger, ForeignKey, UniqueConstraint, false
from sqlalchemy.orm import Mapped, mapped_column

from snoozeboard_core import tasks
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.tables.base import Base, Json, utc_now
from snoozeboard_sandbox.limits import Limits


@lru_cache(maxsize=64)
def _validated(definition: str) -> ChallengeFile:
    """Parse a stored file. Every job reads its challenge again, and files are frozen, so one serves all."""
    return tasks.parse(json.loads(definition))


class Challenge(Base):
    __tablename__ = "challenges"

    id: Mapped[int] = mapped_column(primary_key=True)
    slug: Mapped[str] = mapped_column(unique=True)
    definition: Mapped[Json]
    scoring_version: Mapped[int] = mapped_column(default=1)  # rises with new data, formula or limits
    revision: Mapped[int] = mapped_column(default=0)  # rises when a leaderboard may have changed
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    draft: Mapped[bool] = mapped_column(default=False, server_default=false())  # only organisers see it
    # An earlier version loaded its data, so its jobs wait for the next load.
    needs_load: Mapped[bool] = mapped_column(default=False, server_default=false())
    last_filtered_run: Mapped[int | None]  # runs up to this id may have seen tables in their own order
    # Version 0.1.0 published scores that were made under other limits, so the next load rescores them.
    mixed_limits: Mapped[bool] = mapped_column(default=False, server_default=false())
    finalised_at: Mapped[datetime | None]
    published_at: Mapped[datetime | None]
    corrected: Mapped[Json | None]  # by a result's name: the scoring version in which its inputs last changed

    @cached_property
    def file(self) -> ChallengeFile:
        return _validated(json.dumps(self.definition))

    @cached_property
    def record_limits(self) -> Limits:
        return self.file.record_limits

    def touch(self) -> None:
        """Say that a leaderboard may have changed, so that no cached one is served."""
        self.revision += 1

    def redefine(self, file: ChallengeFile) -> None:
        self.definition = file.model_dump(mode="json")
        self.file, self.record_limits = file, file.record_limits


class Record(Base):
    """A hidden record, or a public one that dry runs use."""

    __tablename__ = "records"
    __table_args__ = (UniqueConstraint("challenge_id", "name"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    challenge_id: Mapped[int] = mapped_column(ForeignKey("challenges.id"))
    name: Mapped[str]
    hidden: Mapped[bool]
    provisional: Mapped[bool]
    provisional_only: Mapped[bool] = mapped_column(default=False, server_default=false())
    folder: Mapped[str]
    samples: Mapped[int] = mapped_column(BigInteger)
    frequency: Mapped[float]
    inputs: Mapped[Json]  # file name -> digest
    stamp: Mapped[str]  # the inputs' sizes and times: while it holds, a reload need not hash them again
    labels: Mapped[bytes] = mapped_column(deferred=True)
    labels_digest: Mapped[str]


class Material(Base):
    """What a challenge has besides its records, such as its evaluator, so that any worker can get it."""

    __tablename__ = "materials"

    challenge_id: Mapped[int] = mapped_column(ForeignKey("challenges.id"), primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    digest: Mapped[str]
    material_key: Mapped[str | None]
    derived: Mapped[Json | None]  # by a worker, from the materials with this digest


class Layer(Base):
    """A part of prepared entries' images, stored once however many use it."""

    __tablename__ = "layers"

    digest: Mapped[str] = mapped_column(primary_key=True)
    layer_key: Mapped[str]
    size: Mapped[int | None] = mapped_column(BigInteger)  # of its file; none once that was found damaged
    wanted_by: Mapped[Json]  # the attempt of each job that counts on it before any row names it


class Grant(Base):
    """One extra entry for a team in a phase."""

    __tablename__ = "grants"

    id: Mapped[int] = mapped_column(primary_key=True)
    challenge_id: Mapped[int] = mapped_column(ForeignKey("challenges.id"))
    team_id: Mapped[int] = mapped_column(ForeignKey("teams.id"), index=True)
    phase: Mapped[str]


class Acceptance(Base):
    """A person has accepted a challenge's terms, in these words."""

    __tablename__ = "acceptances"

    id: Mapped[int] = mapped_column(primary_key=True)
    challenge_id: Mapped[int] = mapped_column(ForeignKey("challenges.id"))
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    at: Mapped[datetime]
    digest: Mapped[str]
    terms: Mapped[str] = mapped_column(deferred=True)


class Announcement(Base):
    __tablename__ = "announcements"

    id: Mapped[int] = mapped_column(primary_key=True)
    challenge_id: Mapped[int] = mapped_column(ForeignKey("challenges.id"), index=True)
    at: Mapped[datetime]
    title: Mapped[str]
    text: Mapped[str]  # Markdown


class Act(Base):
    """A line of the audit log."""

    __tablename__ = "acts"

    id: Mapped[int] = mapped_column(primary_key=True)
    challenge_id: Mapped[int | None] = mapped_column(ForeignKey("challenges.id"), index=True)
    at: Mapped[datetime] = mapped_column(default=utc_now)
    actor: Mapped[str]
    action: Mapped[str]
    subject: Mapped[str]
    reason: Mapped[str]
    # The accounts whose addresses are the actor and the start of the subject.
    actor_id: Mapped[int | None]
    subject_id: Mapped[int | None]

"""The final entries as they were published, and what has changed since."""

from datetime import datetime
from enum import StrEnum

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from snoozeboard_core.tables.base import Base, Json


class Selection(Base):
    """A team's final entry in a published challenge."""

    __tablename__ = "selections"

    challenge_id: Mapped[int] = mapped_column(ForeignKey("challenges.id"), primary_key=True)
    team_id: Mapped[int] = mapped_column(ForeignKey("teams.id"), primary_key=True)
    entry_id: Mapped[int | None] = mapped_column(ForeignKey("entries.id"))
    review: Mapped[Json | None]  # the rulings and corrections that it has yet to follow


class AmendmentKind(StrEnum):
    RULING = "ruling"
    CORRECTION = "correction"


class Amendment(Base):
    """A change to a published leaderboard. Everyone reads it, so it names no hidden record."""

    __tablename__ = "amendments"

    id: Mapped[int] = mapped_column(primary_key=True)
    challenge_id: Mapped[int] = mapped_column(ForeignKey("challenges.id"), index=True)
    at: Mapped[datetime]
    kind: Mapped[AmendmentKind]
    summary: Mapped[str]
    reason: Mapped[str]

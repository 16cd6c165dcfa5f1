"""Users, their teams and their tokens, and the mail that waits for them."""

from datetime import datetime
from enum import StrEnum

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from snoozeboard_core.tables.base import Base, utc_now


class Team(Base):
    __tablename__ = "teams"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
    folded_name: Mapped[str] = mapped_column(unique=True)  # so that no team can pass for another
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    served_at: Mapped[datetime | None]  # when a worker last took one of its jobs


class User(Base):
    __tablename__ = "users"

    id: Mapped[int] = mapped_column(primary_key=True)
    email: Mapped[str] = mapped_column(unique=True)
    password_hash: Mapped[str | None]
    organiser: Mapped[bool] = mapped_column(default=False)
    approved: Mapped[bool] = mapped_column(default=True)
    team_id: Mapped[int | None] = mapped_column(ForeignKey("teams.id"), index=True)
    joined_at: Mapped[datetime | None]  # the team; not recorded by version 0.1.0
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    suspended_at: Mapped[datetime | None]
    deleted_at: Mapped[datetime | None]  # the row stays for its entries, with nothing personal in it

    team: Mapped[Team | None] = relationship(lazy="joined")


ACTIVE = User.suspended_at.is_(None) & User.deleted_at.is_(None)


class Purpose(StrEnum):
    API = "api"
    BROWSER = "browser"
    RESET = "reset"
    ADDRESS = "address"  # confirms the new email address that is the token's name


class Token(Base):
    __tablename__ = "tokens"

    id: Mapped[int] = mapped_column(primary_key=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    purpose: Mapped[Purpose]
    name: Mapped[str]
    digest: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    expires_at: Mapped[datetime | None]

    user: Mapped[User] = relationship(lazy="joined")


class Invitation(Base):
    """A one-time link into a team. Addresses are not verified, so it is the link that admits."""

    __tablename__ = "invitations"

    id: Mapped[int] = mapped_column(primary_key=True)
    team_id: Mapped[int] = mapped_column(ForeignKey("teams.id"), index=True)
    sender_id: Mapped[int] = mapped_column(ForeignKey("users.id"))
    email: Mapped[str]
    handle: Mapped[str] = mapped_column(unique=True)  # names it in a URL, and admits nobody
    digest: Mapped[str]
    expires_at: Mapped[datetime]

    team: Mapped[Team] = relationship(lazy="joined")


class Strike(Base):
    """One try that counts against a limit until it expires."""

    __tablename__ = "strikes"

    id: Mapped[int] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(index=True)
    expires_at: Mapped[datetime] = mapped_column(index=True)


class Mail(Base):
    """The outbox. A row is written with the event that it reports, and sent later."""

    __tablename__ = "mail"

    id: Mapped[int] = mapped_column(primary_key=True)
    recipient: Mapped[str]
    subject: Mapped[str]
    body: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=utc_now)
    due_at: Mapped[datetime] = mapped_column(default=utc_now, index=True)
    expires_at: Mapped[datetime | None]  # with the link that it carries
    attempts: Mapped[int] = mapped_column(default=0)
    error: Mapped[str | None]

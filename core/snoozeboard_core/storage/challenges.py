"""Finding challenges and their records."""

import re
from collections.abc import Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session, undefer

from snoozeboard_core.challenge_file import SLUG
from snoozeboard_core.errors import NotFound
from snoozeboard_core.tables import Board, Challenge, Record


def find(db: Session, slug: str) -> Challenge | None:
    return db.scalar(select(Challenge).where(Challenge.slug == slug)) if re.fullmatch(SLUG, slug) else None


def get(db: Session, slug: str) -> Challenge:
    if challenge := find(db, slug):
        return challenge
    raise NotFound(f'There is no challenge "{slug[:80]}". Check the name against the list of challenges.')


def every(db: Session) -> Sequence[Challenge]:
    return db.scalars(select(Challenge).order_by(Challenge.id)).all()


def records(db: Session, challenge: Challenge, *, labels: bool = False) -> dict[str, Record]:
    """The hidden records and those of the dry run, by name."""
    query = select(Record).where(Record.challenge_id == challenge.id)
    found = db.scalars(query.options(undefer(Record.labels)) if labels else query)
    # Sorted here, because the databases collate differently and the bootstrap depends on the order.
    return {record.name: record for record in sorted(found, key=lambda record: record.name)}


def record(db: Session, challenge: Challenge, name: str) -> Record:
    query = select(Record).where(Record.challenge_id == challenge.id, Record.name == name)
    return db.scalars(query.options(undefer(Record.labels))).one()


def on_board(record: Record, board: Board) -> bool:
    return record.provisional if board is Board.PROVISIONAL else record.hidden


def count_on(db: Session, challenge: Challenge, board: Board) -> int:
    counts = db.info.setdefault("records on board", {})
    if (key := (challenge.id, challenge.revision, board)) not in counts:
        subset = Record.provisional if board is Board.PROVISIONAL else Record.hidden
        counts[key] = db.scalars(
            select(func.count()).where(Record.challenge_id == challenge.id, subset)
        ).one()
    return int(counts[key])


def touch(challenge: Challenge) -> None:
    """Say that a leaderboard may have changed, so that no cached one is served."""
    challenge.revision += 1


def revision(db: Session, slug: str) -> int | None:
    return db.scalar(select(Challenge.revision).where(Challenge.slug == slug))

"""Finding challenges and their records."""

import re
from collections.abc import Iterable, Sequence

from sqlalchemy import ColumnElement, bindparam, func, select
from sqlalchemy.orm import Session, undefer

from snoozeboard_core.challenge_file import SLUG
from snoozeboard_core.errors import NotFound
from snoozeboard_core.tables import Board, Challenge, Record, User

_NAMED = select(Record).where(Record.challenge_id == bindparam("challenge"), Record.name == bindparam("name"))
_WITH_LABELS = _NAMED.options(undefer(Record.labels))


def find(db: Session, slug: str) -> Challenge | None:
    return db.scalar(select(Challenge).where(Challenge.slug == slug)) if re.fullmatch(SLUG, slug) else None


def _absent(slug: str) -> NotFound:
    return NotFound(f'There is no challenge "{slug[:80]}". Check the name against the list of challenges.')


def get(db: Session, slug: str) -> Challenge:
    """Return a challenge, even a draft, for an organiser or a worker. Others go through `get_for`."""
    if challenge := find(db, slug):
        return challenge
    raise _absent(slug)


def _shown(challenge: Challenge, user: User | None) -> bool:
    return not challenge.draft or (user is not None and user.organiser)


def get_for(db: Session, slug: str, user: User | None) -> Challenge:
    """Return a challenge. To others than organisers, a draft is reported as absent."""
    if _shown(challenge := get(db, slug), user):
        return challenge
    raise _absent(slug)


def every(db: Session) -> Sequence[Challenge]:
    return db.scalars(select(Challenge).order_by(Challenge.id)).all()


def every_for(db: Session, user: User | None) -> list[Challenge]:
    return [challenge for challenge in every(db) if _shown(challenge, user)]


def records(db: Session, challenge: Challenge, *, labels: bool = False) -> dict[str, Record]:
    """Return the hidden records and those of the dry run, by name."""
    query = select(Record).where(Record.challenge_id == challenge.id)
    found = db.scalars(query.options(undefer(Record.labels)) if labels else query)
    # Sorted here, because the databases collate differently and the bootstrap depends on the order.
    return {record.name: record for record in sorted(found, key=lambda record: record.name)}


def find_record(db: Session, challenge: Challenge, name: str) -> Record | None:
    return db.scalar(_WITH_LABELS, {"challenge": challenge.id, "name": name})


def on_board(record: Record, board: Board) -> bool:
    return record.provisional if board is Board.PROVISIONAL else record.hidden and not record.provisional_only


def _subset(board: Board) -> ColumnElement[bool]:
    return (
        Record.provisional.expression
        if board is Board.PROVISIONAL
        else Record.hidden & ~Record.provisional_only
    )


def names_on(db: Session, challenge: Challenge, board: Board) -> list[str]:
    return sorted(db.scalars(select(Record.name).where(Record.challenge_id == challenge.id, _subset(board))))


def each_on(db: Session, challenge: Challenge, board: Board) -> Iterable[Record]:
    """Return a board's records in no order, loading a few at a time to bound the memory used."""
    query = select(Record).where(Record.challenge_id == challenge.id, _subset(board))
    return db.scalars(query.execution_options(yield_per=500))


def count_all(db: Session, among: Sequence[Challenge]) -> None:
    """Count the records of several challenges in one query, for `count_on` to give."""
    counts = (func.count().filter(_subset(board)) for board in Board)
    query = select(Record.challenge_id, *counts).where(Record.challenge_id.in_([each.id for each in among]))
    found = {row[0]: row[1:] for row in db.execute(query.group_by(Record.challenge_id))}
    for each in among:
        db.info["records", each.id, each.revision] = dict(zip(Board, found.get(each.id, (0, 0)), strict=True))


def count_on(db: Session, challenge: Challenge, board: Board) -> int:
    if (key := ("records", challenge.id, challenge.revision)) not in db.info:
        count_all(db, [challenge])
    return int(db.info[key][board])


def load_wanted(slug: str) -> str:
    return (
        f"An earlier version loaded {slug}, and may have shown its labels to entries. Its jobs wait until "
        "you run `snoozeboard challenge load` on its challenge file."
    )


def revision(db: Session, slug: str) -> int | None:
    return db.scalar(select(Challenge.revision).where(Challenge.slug == slug))

"""From results, or an answer file, to an entry's score on a board."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import select
from sqlalchemy.orm import Session
from sqlalchemy.orm.interfaces import ORMOption

from snoozeboard_core.boards import receipts
from snoozeboard_core.installation import now
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Challenge, Entry, Record, Result, Score
from snoozeboard_sandbox.contract import Outcome


def _placed(score: Score, challenge: Challenge, records: Sequence[Record], board: Board) -> Score:
    score.board, score.version = board, challenge.scoring_version
    score.receipt = receipts.of_data(challenge.file, records)
    return score


def of_answers(
    challenge: Challenge, path: Path, records: Sequence[Record], *, board: Board, accepted: bool = False
) -> Score:
    """Raises `InvalidAnswers`. A file that was `accepted` earlier is cut or padded to corrected labels."""
    file = challenge.file
    return _placed(
        file.task.kind.scorer.of_upload(file, path, records, accepted=accepted), challenge, records, board
    )


def of_results(
    challenge: Challenge, results: Mapping[str, Result], records: Sequence[Record], *, board: Board
) -> Score:
    """Every record must have its result: a missing one is a bug, and must never pass as zeros."""
    file, each = challenge.file, [results[record.name] for record in records]
    score = _placed(file.task.kind.scorer.of_results(file, each, records), challenge, records, board)
    score.failed_records = sum(result.outcome is not Outcome.OK for result in each)
    score.receipt |= receipts.of_outputs(each)
    if sandboxes := {result.sandbox for result in each if result.sandbox}:
        hours = sum(record.samples / record.frequency for record in records) / 3600
        score.sandbox = "+".join(sorted(sandboxes))
        score.cpu_seconds = sum(result.cpu_seconds or 0.0 for result in each)
        score.cpu_seconds_per_hour = score.cpu_seconds / hours
        score.limit_share = float(np.mean([result.limit_share or 0.0 for result in each]))
        score.peak_memory_bytes = max(result.peak_memory_bytes or 0 for result in each)
    return score


def current(db: Session, entry: Entry, board: Board) -> Score | None:
    return db.scalar(select(Score).where(Score.entry_id == entry.id, Score.board == board, Score.current))


def current_of_each(
    db: Session, entry_ids: Collection[int], *options: ORMOption
) -> dict[tuple[int, Board], Score]:
    query = select(Score).where(Score.entry_id.in_(entry_ids), Score.current).options(*options)
    return {(score.entry_id, score.board): score for score in db.scalars(query)}


def history(db: Session, entry: Entry) -> Sequence[Score]:
    return db.scalars(select(Score).where(Score.entry_id == entry.id).order_by(Score.id)).all()


def replicates_of(score: Score) -> NDArray[np.float64] | None:
    return None if score.replicates is None else np.frombuffer(score.replicates, "<f8")


def record(db: Session, entry: Entry, score: Score) -> bool:
    """Make this the entry's current score. False if the labels changed while it was being computed."""
    if score.version != entry.challenge.scoring_version:
        return False
    if earlier := current(db, entry, score.board):
        if earlier.version == score.version:
            return True
        earlier.current = False
    score.entry_id, score.created_at = entry.id, now(db)
    score.receipt = receipts.complete(db, entry, score)
    db.merge(score)  # adds a copy, so that a write which failed can be tried again
    challenges.touch(entry.challenge)
    return True

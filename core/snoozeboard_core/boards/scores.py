"""From results, or an answer file, to an entry's score on a board."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import select
from sqlalchemy.orm import Session
from sqlalchemy.orm.attributes import set_committed_value
from sqlalchemy.orm.interfaces import ORMOption

from snoozeboard_core.boards import receipts
from snoozeboard_core.installation import now
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Challenge, Entry, Json, Record, Result, Score
from snoozeboard_sandbox.contract import Outcome
from snoozeboard_scoring.metrics import half_samples

_FIGURES = [each for each in Score.__table__.columns if each.key not in ("tally", "receipt")]


def _placed(score: Score, challenge: Challenge, receipt: Json, board: Board) -> Score:
    score.board, score.version, score.receipt = board, challenge.scoring_version, receipt
    return score


def of_answers(
    challenge: Challenge, path: Path, records: Sequence[Record], *, board: Board, accepted: bool = False
) -> Score:
    """Raises `InvalidAnswers`. A file that was `accepted` earlier is cut or padded to corrected labels."""
    file = challenge.file
    score = file.kind.scorer.of_upload(file, path, records, accepted=accepted)
    return _placed(score, challenge, receipts.describe_data(file, records), board)


def of_results(
    challenge: Challenge, results: Mapping[str, Result], records: Sequence[Record], *, board: Board
) -> Score:
    """Every record must have its result: a missing one is a bug, and must never pass as zeros."""
    file, each = challenge.file, [results[record.name] for record in records]
    score = file.kind.scorer.of_results(file, each, records)
    _placed(score, challenge, receipts.describe_data(file, records) | receipts.of_outputs(each), board)
    score.failed_records = sum(result.outcome is not Outcome.OK for result in each)
    _add_usage(score, each)
    if score.cpu_seconds is not None:
        hours = sum(record.samples / record.frequency for record in records) / 3600
        score.cpu_seconds_per_hour = score.cpu_seconds / hours
    return score


def of_evaluation(
    challenge: Challenge,
    metrics: Mapping[str, float | None] | None,
    results: Sequence[Result],
    digests: dict[str, str | None],
    *,
    data: Json,
    board: Board,
) -> Score:
    """With no `metrics`, every figure is undefined.

    `digests` has each of the board's records, with the digest of the entry's own output if there is one.
    `data` is their part of the receipt.
    """
    figures = dict(metrics or dict.fromkeys(metric.name for metric in challenge.file.metrics))
    score = Score(score=figures[challenge.file.metrics[0].name], metrics=figures)
    _placed(score, challenge, data | receipts.of_digests(digests, results), board)
    add_halves(score, challenge, [], records=len(digests))
    score.failed_records = sum(digest is None for digest in digests.values())
    _add_usage(score, results)
    return score


def _spread(score: Score, halves: Json, name: str) -> None:
    values, records = [each and each[name] for each in halves["metrics"]], halves["records"]
    ends = None if score.score is None else half_samples.interval(score.score, values, records=records)
    score.low, score.high = ends or (None, None)
    score.replicates = half_samples.replicates(score.score, values, records=records).astype("<f8").tobytes()


def add_halves(score: Score, challenge: Challenge, metrics: Sequence[Json | None], *, records: int) -> None:
    """`metrics` are the evaluator's on each half-sample, or None where it failed."""
    score.halves = {"records": records, "metrics": list(metrics)}
    _spread(score, score.halves, challenge.file.metrics[0].name)


def by_metric(score: Score, name: str) -> Score:
    """A copy, in no session, that has this metric as its score."""
    copy = Score(**{column.key: getattr(score, column.key) for column in _FIGURES})
    set_committed_value(copy, "entry", score.entry)
    copy.score, copy.low, copy.high, copy.replicates = score.metrics.get(name), None, None, None
    if score.halves and copy.score is not None:
        _spread(copy, score.halves, name)
    return copy


def _add_usage(score: Score, each: Sequence[Result]) -> None:
    if sandboxes := {result.sandbox for result in each if result.sandbox}:
        score.sandbox = "+".join(sorted(sandboxes))
        score.cpu_seconds = sum(result.cpu_seconds or 0.0 for result in each)
        score.limit_share = float(np.mean([result.limit_share or 0.0 for result in each]))
        score.peak_memory_bytes = max(result.peak_memory_bytes or 0 for result in each)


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

"""An entry's score on a board: making its row, finding it, and replacing it."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Select, select
from sqlalchemy.orm import Session, contains_eager
from sqlalchemy.orm.attributes import set_committed_value
from sqlalchemy.orm.interfaces import ORMOption

from snoozeboard_core.boards import receipts
from snoozeboard_core.installation import now
from snoozeboard_core.pipeline.results import Scores
from snoozeboard_core.pipeline.scorers import answers
from snoozeboard_core.tables import SET_ASIDE, Board, Challenge, Entry, Json, Record, Result, Score, Standing
from snoozeboard_sandbox.contract import Outcome
from snoozeboard_scoring.metrics import half_samples

_FIGURES = [each for each in Score.__table__.columns if each.key not in ("tally", "receipt")]


def build(
    challenge: Challenge, found: Scores, results: Sequence[Result] = (), *, data: Json, board: Board
) -> Score:
    """Return the row for what a scorer found in these results. `data` is the records' part of the receipt."""
    low, high = found.interval or (None, None)
    score = Score(
        board=board,
        version=challenge.scoring_version,
        score=found.score,
        low=low,
        high=high,
        metrics=found.metrics,
        failed_records=sum(outcome is not Outcome.OK for outcome in found.outcomes.values()),
        tally=found.tally,
        replicates=None if found.replicates is None else found.replicates.astype("<f8").tobytes(),
        receipt=data | receipts.describe_outputs(found, results) | found.receipt,
    )
    if found.halves:
        add_halves(score, challenge, found.halves)
    if sandboxes := {result.sandbox for result in results if result.sandbox}:
        score.sandbox = "+".join(sorted(sandboxes))
        score.cpu_seconds = cpu_seconds = sum(result.cpu_seconds or 0.0 for result in results)
        score.cpu_seconds_per_hour = cpu_seconds / found.hours if found.hours else None
        score.limit_share = float(np.mean([result.limit_share or 0.0 for result in results]))
        score.peak_memory_bytes = max(result.peak_memory_bytes or 0 for result in results)
    return score


def score_answers(challenge: Challenge, path: Path, records: Sequence[Record]) -> Score:
    """Return the provisional score of an answer file as it is uploaded. Raises `InvalidAnswers`."""
    data = receipts.describe_data(challenge.file, records)
    return build(challenge, answers.mark(challenge.file, path, records), data=data, board=Board.PROVISIONAL)


def _spread(score: Score, halves: Json, name: str) -> None:
    values, records = [each and each[name] for each in halves["metrics"]], halves["records"]
    ends = None if score.score is None else half_samples.interval(score.score, values, records=records)
    score.low, score.high = ends or (None, None)
    score.replicates = half_samples.replicates(score.score, values, records=records).astype("<f8").tobytes()


def add_halves(score: Score, challenge: Challenge, halves: Json) -> None:
    """Give a score its interval, from the metrics on each half-sample. One that failed has None."""
    score.halves = halves
    _spread(score, halves, challenge.file.plan.scorer.score.name)


def by_metric(score: Score, name: str) -> Score:
    """Return a copy, in no session, that has this metric as its score."""
    copy = Score(**{column.key: getattr(score, column.key) for column in _FIGURES})
    set_committed_value(copy, "entry", score.entry)
    copy.score, copy.low, copy.high, copy.replicates = score.metrics.get(name), None, None, None
    if score.halves and copy.score is not None:
        _spread(copy, score.halves, name)
    return copy


def current(db: Session, entry: Entry, board: Board) -> Score | None:
    return db.scalar(select(Score).where(Score.entry_id == entry.id, Score.board == board, Score.current))


def current_of_each(
    db: Session, entry_ids: Collection[int], *options: ORMOption
) -> dict[tuple[int, Board], Score]:
    query = select(Score).where(Score.entry_id.in_(entry_ids), Score.current).options(*options)
    return {(score.entry_id, score.board): score for score in db.scalars(query)}


def history(db: Session, entry: Entry) -> Sequence[Score]:
    return db.scalars(select(Score).where(Score.entry_id == entry.id).order_by(Score.id)).all()


def _outdated(challenge: Challenge) -> Select[Score]:
    """Select the scores to be made again. A disqualified entry's wait until it is reinstated."""
    query = select(Score).join(Entry).where(Entry.challenge_id == challenge.id, Score.current, ~SET_ASIDE)
    return query.where(Score.version != challenge.scoring_version, Entry.standing != Standing.DISQUALIFIED)


def outdated(db: Session, challenge: Challenge, *, team_id: int) -> list[Score]:
    query = _outdated(challenge).options(contains_eager(Score.entry)).order_by(Score.id)
    return list(db.scalars(query.where(Entry.team_id == team_id)))


def outdated_entries(db: Session, challenge: Challenge, board: Board, *, withdrawn: bool = True) -> set[int]:
    query = _outdated(challenge).with_only_columns(Score.entry_id).where(Score.board == board)
    return set(db.scalars(query if withdrawn else query.where(Entry.withdrawn_at.is_(None))))


def replicates_of(score: Score) -> NDArray[np.float64] | None:
    return None if score.replicates is None else np.frombuffer(score.replicates, "<f8")


def record(db: Session, entry: Entry, score: Score) -> bool:
    """Make this the entry's current score. Return False if the labels changed while it was being computed."""
    if score.version != entry.challenge.scoring_version:
        return False
    if earlier := current(db, entry, score.board):
        if earlier.version == score.version:
            return True
        earlier.current = False
    score.entry_id, score.created_at = entry.id, now(db)
    score.receipt = receipts.complete(db, entry, score)
    db.merge(score)  # adds a copy, so that a write which failed can be tried again
    entry.challenge.touch()
    return True

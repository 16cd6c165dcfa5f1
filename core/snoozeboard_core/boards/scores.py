"""From results, or an answer file, to an entry's score on a board."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.boards import receipts
from snoozeboard_core.challenge_file import Task
from snoozeboard_core.installation import now
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Challenge, Entry, Record, Result, Score
from snoozeboard_sandbox.contract import Outcome
from snoozeboard_scoring import answers, metrics
from snoozeboard_scoring.metrics import bootstrap
from snoozeboard_scoring.metrics.tally import StoredTallies, Tally

_RECORDS_TO_RESAMPLE = 10  # with fewer, an answer file's minutes are resampled in their place


def of_answers(
    challenge: Challenge, path: Path, records: Sequence[Record], *, board: Board, accepted: bool = False
) -> Score:
    """Raises `InvalidAnswers`. There is no interval, as only the score may go back.

    A file that was `accepted` earlier is cut or padded, in case corrected labels have another length.
    """
    scorer = answers.score_screening if challenge.file.task is Task.APNEA_SCREENING else answers.score_minutes
    found = scorer(path, {record.name: record.labels.decode() for record in records}, accepted=accepted)
    by_record = len(records) >= _RECORDS_TO_RESAMPLE
    points = list(map(sum, found.points) if by_record else itertools.chain(*found.points))
    replicates = bootstrap.summed_replicates(points, seed=challenge.file.scoring.seed)
    return Score(
        board=board,
        version=challenge.scoring_version,
        score=found.score,
        metrics=found.metrics,
        replicates=replicates.astype("<f8").tobytes(),
        receipt=receipts.of_data(challenge.file, records),
    )


def of_results(
    challenge: Challenge, results: Mapping[str, Result], records: Sequence[Record], *, board: Board
) -> Score:
    """Every record must have its result: a missing one is a bug, and must never pass as zeros."""
    scoring = challenge.file.scoring
    each = [results[record.name] for record in records]
    tallies = StoredTallies([result.tally for result in each])
    total, targets = Tally.empty(), []
    for tally in tallies:  # one pass, as each read unpacks it
        total += tally
        targets.append(int(tally.target.sum()))
    shares = [result.limit_share or 0.0 for result in each]
    replicates = bootstrap.replicates(
        tallies, cpu_shares=shares, penalties=scoring.penalties, seed=scoring.seed
    )
    value = bootstrap.ranking_score(total, float(np.mean(shares)), scoring.penalties)
    low, high = bootstrap.confidence_interval(
        replicates, score=value or 0.0, targets=targets, penalties=scoring.penalties
    ) or (None, None)
    score = Score(
        board=board,
        version=challenge.scoring_version,
        score=value,
        low=low,
        high=high,
        metrics=metrics.summary(total),
        failed_records=sum(result.outcome is not Outcome.OK for result in each),
        tally=total.to_bytes(),
        replicates=replicates.astype("<f8").tobytes(),
        receipt=receipts.of_data(challenge.file, records) | receipts.of_outputs(each),
    )
    if sandboxes := {result.sandbox for result in each if result.sandbox}:
        hours = sum(record.samples / record.frequency for record in records) / 3600
        score.sandbox = "+".join(sorted(sandboxes))
        score.cpu_seconds = sum(result.cpu_seconds or 0.0 for result in each)
        score.cpu_seconds_per_hour = score.cpu_seconds / hours
        score.limit_share = float(np.mean(shares))
        score.peak_memory_bytes = max(result.peak_memory_bytes or 0 for result in each)
    return score


def current(db: Session, entry: Entry, board: Board) -> Score | None:
    return db.scalar(select(Score).where(Score.entry_id == entry.id, Score.board == board, Score.current))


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

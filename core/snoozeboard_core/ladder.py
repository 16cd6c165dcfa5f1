"""Blum and Hardt's Ladder (2015): a team's shown score moves only for a significant gain.

An entry that beats the team's last step by the margin is a step, and shows its own score. Any other is
held: it shows that step's score. So a team that probes the labels learns little from most entries.
"""

from sqlalchemy import select
from sqlalchemy.orm import Session, contains_eager

from snoozeboard_core import scores
from snoozeboard_core.feedback import Policy
from snoozeboard_core.tables import Board, Challenge, Entry, Score, Standing
from snoozeboard_scoring.bootstrap import paired_error

STANDARD_ERRORS = 2


def is_step(gain: float, *, error: float | None, decimals: int) -> bool:
    """`error` is the standard error of the gain. A gain below the last shown digit is never a step."""
    return gain + 1e-12 >= max(STANDARD_ERRORS * (error or 0.0), 10.0**-decimals)


def _beats(score: Score, step: Score, decimals: int) -> bool:
    if score.score is None or step.score is None:
        return score.score is not None
    one, other = scores.replicates_of(score), scores.replicates_of(step)
    error = None if one is None or other is None else paired_error(one, other)
    return is_step(score.score - step.score, error=error, decimals=decimals)


def _in_order_of_scoring(db: Session, challenge: Challenge, team_id: int | None) -> list[Score]:
    """Current scores, in the order in which their entries were first scored."""
    query = select(Score).join(Entry).options(contains_eager(Score.entry)).order_by(Score.id)
    query = query.where(Entry.challenge_id == challenge.id, Score.board == Board.PROVISIONAL)
    query = query.where(Entry.team_id == team_id) if team_id else query
    return list({score.entry_id: score for score in db.scalars(query)}.values())


def judge(db: Session, challenge: Challenge, *, team_id: int | None = None, again: bool = False) -> None:
    """Judge the entries that are newly scored, or all of them `again` after a ruling or a correction."""
    if not challenge.file.feedback.ladder:
        return
    decimals = Policy.before_publication(challenge.file).rank_decimals(challenge.file)
    every = _in_order_of_scoring(db, challenge, team_id)
    # Halfway through a rescoring, old scores would be compared with new ones. So until its end, steps stay
    # steps and other entries are held.
    waiting = {
        score.entry.team_id
        for score in every
        if score.version != challenge.scoring_version and score.entry.standing is not Standing.DISQUALIFIED
    }
    # An official entry meets official steps only, or an unofficial one could keep its team from a rank.
    steps: dict[tuple[int, bool], Score] = {}
    for score in every:
        entry = score.entry
        official = entry.standing is Standing.OFFICIAL
        step = steps.get((entry.team_id, official))
        if entry.standing is Standing.DISQUALIFIED and entry.ladder_entry_id is not None:
            continue
        if entry.team_id in waiting:
            if entry.ladder_entry_id != entry.id:
                entry.ladder_entry_id = step.entry_id if step else entry.id
        elif entry.ladder_entry_id is None or again:
            entry.ladder_entry_id = step.entry_id if step and not _beats(score, step, decimals) else entry.id
        if entry.ladder_entry_id == entry.id and entry.standing is not Standing.DISQUALIFIED:
            steps[entry.team_id, official] = score
            overall = steps.get((entry.team_id, False))
            if overall is None or (score.score or 0.0) > (overall.score or 0.0):
                steps[entry.team_id, False] = score


def lacks_resamples(db: Session, challenge: Challenge) -> bool:
    """Version 0.1.0 stored none for answer files, and without them there is no margin."""
    bare = select(Score.id).join(Entry).where(Entry.challenge_id == challenge.id, Score.replicates.is_(None))
    in_use = challenge.file.feedback.ladder and challenge.published_at is None
    return in_use and db.scalar(bare.where(Score.version == challenge.scoring_version).limit(1)) is not None

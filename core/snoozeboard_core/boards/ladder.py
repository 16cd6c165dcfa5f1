"""Blum and Hardt's Ladder (2015): a team's shown score moves only for a significant gain.

An entry that beats the team's last step by the margin is a step, and shows its own score. Any other is
held: it shows that step's score. So a team that probes the labels learns little from most entries.
"""

from sqlalchemy import select
from sqlalchemy.orm import Session, contains_eager

from snoozeboard_core.boards import scores
from snoozeboard_core.boards.feedback import Policy
from snoozeboard_core.tables import Board, Challenge, Entry, Score, Standing
from snoozeboard_scoring.metrics.bootstrap import paired_error

STANDARD_ERRORS = 2
Versions = dict[int, Score]  # an entry's scores, by scoring version


def is_step(gain: float, *, error: float | None, decimals: int) -> bool:
    """Return True if a gain exceeds both the last shown digit and twice its standard `error`."""
    return gain + 1e-12 >= max(STANDARD_ERRORS * (error or 0.0), 10.0**-decimals)


def _beats(scores_of_entry: Versions, scores_of_step: Versions, decimals: int, sign: int) -> bool:
    """Return True for a significant gain, under the latest version that both were scored under."""
    if not (shared := scores_of_entry.keys() & scores_of_step.keys()):
        return False
    score, step = scores_of_entry[max(shared)], scores_of_step[max(shared)]
    if score.score is None or step.score is None:
        return score.score is not None
    one, other = scores.replicates_of(score), scores.replicates_of(step)
    error = None if one is None or other is None else paired_error(one, other)
    return is_step(sign * (score.score - step.score), error=error, decimals=decimals)


def _in_order_of_scoring(db: Session, challenge: Challenge, team_id: int) -> dict[int, Versions]:
    """Return each entry's scores by its id, in the order in which the entries were first scored."""
    query = select(Score).join(Entry).options(contains_eager(Score.entry)).order_by(Score.id)
    query = query.where(Entry.challenge_id == challenge.id, Score.board == Board.PROVISIONAL)
    found: dict[int, Versions] = {}
    for score in db.scalars(query.where(Entry.team_id == team_id)):
        found.setdefault(score.entry_id, {})[score.version] = score
    return found


def judge(db: Session, challenge: Challenge, *, team_id: int, again: bool = False) -> None:
    """Judge the team's newly scored entries, or all of them `again` after a ruling or a correction."""
    if not challenge.file.feedback.ladder:
        return
    decimals = Policy.before_publication(challenge.file).rank_decimals(challenge.file)
    sign = challenge.file.plan.scorer.score.sign
    versions = _in_order_of_scoring(db, challenge, team_id)
    every = [each[max(each)] for each in versions.values()]
    # Each verdict tells the team something, so none is changed until a rescoring has ended.
    waiting = any(
        score.version != challenge.scoring_version and score.entry.standing is not Standing.DISQUALIFIED
        for score in every
    )
    # An official entry meets official steps only, or an unofficial one could keep its team from a rank.
    steps: dict[bool, Score] = {}
    for score in every:
        entry = score.entry
        if entry.baseline:  # organisers know the labels
            entry.ladder_entry_id = entry.id
            continue
        official = entry.standing is Standing.OFFICIAL
        step = steps.get(official)
        if entry.standing is Standing.DISQUALIFIED and entry.ladder_entry_id is not None:
            # The step that held it may now be held itself, and then its score is not to be shown.
            entry.ladder_entry_id = db.get_one(Entry, entry.ladder_entry_id).ladder_entry_id
            continue
        if entry.ladder_entry_id is None or (again and not waiting):
            may_climb = again or not waiting
            if step is None or (
                may_climb and _beats(versions[entry.id], versions[step.entry_id], decimals, sign)
            ):
                entry.ladder_entry_id = entry.id
            else:
                entry.ladder_entry_id = step.entry_id
        elif waiting and entry.ladder_entry_id != entry.id:
            entry.ladder_entry_id = step.entry_id if step else entry.id
        if entry.ladder_entry_id == entry.id and entry.standing is not Standing.DISQUALIFIED:
            steps[official] = score
            overall = steps.get(False)
            if overall is None or sign * (score.score or 0.0) > sign * (overall.score or 0.0):
                steps[False] = score


def lacks_resamples(db: Session, challenge: Challenge) -> bool:
    """Return True if the ladder needs resamples that a score lacks, as answer files of 0.1.0 do."""
    bare = select(Score.id).join(Entry).where(Entry.challenge_id == challenge.id, Score.replicates.is_(None))
    in_use = challenge.file.feedback.ladder and challenge.published_at is None
    return in_use and db.scalar(bare.where(Score.version == challenge.scoring_version).limit(1)) is not None

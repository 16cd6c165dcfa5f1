"""Which of a team's entries is its best, and which is its final one by the challenge's rule."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, select, true
from sqlalchemy.orm import Session

from snoozeboard_core.boards.feedback import EXACT, Policy
from snoozeboard_core.boards.ranking import rounded
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenge_file.plan import Metric
from snoozeboard_core.tables import Board, Challenge, Entry, Score, Standing, Status, User


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A candidate is an entry with a score on a board, as one kind of viewer sees it."""

    entry_id: int
    score: float | None
    official: bool
    held: bool  # by the ladder
    current: bool  # scored under the present labels, formula and limits
    chosen: bool
    eligible: bool  # to be a final entry
    unscored: bool = False  # an evaluator could not score it, or left its score undefined
    baseline: bool = False
    sent_late: bool = False
    listed: bool = True  # False if the score that the ladder shows for it has been withdrawn


def _scored(
    db: Session, board: Board, *conditions: ColumnElement[bool], metrics: bool = False
) -> Sequence[Any]:
    about = (Entry.team_id, Entry.standing, Entry.status, Entry.chosen, Entry.late, Entry.ladder_entry_id)
    kind = (Entry.baseline, Entry.sent_late, Entry.withdrawn_at)
    query = select(Entry.id, Entry.challenge_id, Score.score, Score.version, *about, *kind).join(Score)
    query = query.add_columns(Score.metrics) if metrics else query
    return db.execute(query.where(Score.board == board, Score.current, *conditions)).all()


def _by_team(
    scored: Iterable[Any], challenge: Challenge, policy: Policy, metric: Metric | None = None
) -> dict[int, list[Candidate]]:
    rows = {row.id: row for row in scored if row.challenge_id == challenge.id}
    found = defaultdict(list)
    for row in rows.values():
        shown = rows.get(row.ladder_entry_id) if policy.ladder else row
        gone = row.standing is Standing.DISQUALIFIED or row.withdrawn_at
        # The ladder shows no other figure than the score for an entry that it holds.
        if not gone and (metric is None or shown is row):
            value = row.metrics.get(metric.name) if metric else shown and shown.score
            found[row.team_id].append(
                Candidate(
                    entry_id=row.id,
                    score=policy.round(value),
                    official=row.standing is Standing.OFFICIAL,
                    held=shown is not row,
                    current=row.version == challenge.scoring_version,
                    chosen=row.chosen,
                    eligible=row.status is Status.SCORED and not row.late,
                    unscored=row.score is None,
                    baseline=row.baseline,
                    sent_late=row.sent_late,
                    listed=not (shown and shown.withdrawn_at),
                )
            )
    return dict(found)


def candidates(
    db: Session,
    challenge: Challenge,
    board: Board,
    policy: Policy,
    *,
    team_id: int | None = None,
    metric: Metric | None = None,
) -> dict[int, list[Candidate]]:
    """Return each team's entries, except disqualified and withdrawn ones. `metric` replaces the score."""
    of_team = Entry.team_id == team_id if team_id else true()
    scored = _scored(db, board, Entry.challenge_id == challenge.id, of_team, metrics=metric is not None)
    return _by_team(scored, challenge, policy, metric)


def best(
    among: Iterable[Candidate], file: ChallengeFile, policy: Policy, metric: Metric | None = None
) -> Candidate:
    """Return the entry that ranks highest. Where earlier entries win ties, another may score more."""
    decimals, earlier_wins = policy.rank_decimals(file), file.earlier_wins
    sign = (metric or file.plan.scorer.score).sign

    def merit(each: Candidate) -> tuple[bool, float, bool, int]:
        score = float(rounded(each.score or 0.0, decimals)) if earlier_wins else each.score or 0.0
        return each.score is not None, sign * score, not each.held, -each.entry_id

    return max(among, key=merit)


def _final(every: Iterable[Candidate], file: ChallengeFile, policy: Policy) -> int | None:
    """Return a team's chosen entry, or else its latest (or best), official if there is one.

    Return None if it has none, or if naming it would tell more than the scores that the policy shows.
    """
    among = [each for each in every if each.eligible]
    among = [each for each in among if each.chosen] or [each for each in among if each.official] or among
    if not among:
        return None
    if not file.best_is_final:
        return max(among, key=lambda each: (not each.unscored, each.entry_id)).entry_id
    sign = file.plan.scorer.score.sign
    picked = max(among, key=lambda each: (each.score is not None, sign * (each.score or 0.0), -each.entry_id))
    rounded_away = policy.decimals is not None and not file.plan.scorer.counts
    tied = rounded_away and any(each is not picked and each.score == picked.score for each in among)
    held = len(among) > 1 and any(each.held for each in among)
    return None if tied or held else picked.entry_id


def by_rule(db: Session, challenge: Challenge, *, team_id: int | None = None) -> dict[int, int]:
    """Map each team's id to the entry that the rule picks by the exact scores."""
    by_team = candidates(db, challenge, Board.PROVISIONAL, EXACT, team_id=team_id)
    picked = {team: _final(every, challenge.file, EXACT) for team, every in by_team.items()}
    return {team: entry_id for team, entry_id in picked.items() if entry_id}


def evident(
    db: Session, among: Collection[Challenge], team_ids: Collection[int], user: User | None
) -> dict[tuple[int, int], int | None]:
    """Map challenge id and team id to the entry that the rule picks, or None if the user may not know."""
    ids = [challenge.id for challenge in among]
    scored = _scored(db, Board.PROVISIONAL, Entry.challenge_id.in_(ids), Entry.team_id.in_(team_ids))
    policies = ((challenge, Policy.for_viewer(challenge, user)) for challenge in among)
    return {
        (challenge.id, team_id): _final(every, challenge.file, policy)
        for challenge, policy in policies
        for team_id, every in _by_team(scored, challenge, policy).items()
    }

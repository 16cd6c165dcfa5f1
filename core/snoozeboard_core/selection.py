"""Which of a team's entries is its best, and which is its final one by the challenge's rule."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.feedback import Policy
from snoozeboard_core.ranking import rounded
from snoozeboard_core.tables import Board, Challenge, Entry, Score, Standing, Status


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """An entry with a score on a board, as one kind of viewer sees it."""

    entry_id: int
    score: float | None
    official: bool
    held: bool  # by the ladder
    current: bool  # scored under the present labels, formula and limits
    chosen: bool
    eligible: bool  # to be a final entry


def candidates(
    db: Session, challenge: Challenge, board: Board, policy: Policy, *, team_id: int | None = None
) -> dict[int, list[Candidate]]:
    """By team id. Disqualified entries are left out."""
    about = (Entry.team_id, Entry.standing, Entry.status, Entry.chosen, Entry.late, Entry.ladder_entry_id)
    query = select(Entry.id, Score.score, Score.version, *about).join(Score)
    query = query.where(Entry.challenge_id == challenge.id, Score.board == board, Score.current)
    rows = {row.id: row for row in db.execute(query.where(Entry.team_id == team_id) if team_id else query)}
    found = defaultdict(list)
    for row in rows.values():
        shown = rows.get(row.ladder_entry_id) if policy.ladder else row
        if row.standing is not Standing.DISQUALIFIED:
            found[row.team_id].append(
                Candidate(
                    entry_id=row.id,
                    score=policy.round(shown.score) if shown else None,
                    official=row.standing is Standing.OFFICIAL,
                    held=shown is not row,
                    current=row.version == challenge.scoring_version,
                    chosen=row.chosen,
                    eligible=row.status is Status.SCORED and not row.late,
                )
            )
    return dict(found)


def best(among: Iterable[Candidate], file: ChallengeFile, policy: Policy) -> Candidate:
    """The entry that ranks highest. Where earlier entries win ties, that may not be the highest score."""
    decimals = policy.rank_decimals(file)

    def merit(each: Candidate) -> tuple[bool, float, bool, int]:
        score = float(rounded(each.score or 0.0, decimals)) if file.earlier_wins else each.score or 0.0
        return each.score is not None, score, not each.held, -each.entry_id

    return max(among, key=merit)


def by_rule(db: Session, challenge: Challenge, *, team_id: int | None = None) -> dict[int, int]:
    """Team id -> entry id: the team's choice, else its latest (or best) entry, an official one if it has any.

    "Best" goes by the scores that the team was shown, since it is told which entry is its final one.
    """
    file, policy, final = challenge.file, Policy.before_publication(challenge.file), {}
    for team, every in candidates(db, challenge, Board.PROVISIONAL, policy, team_id=team_id).items():
        eligible = [each for each in every if each.eligible]
        chosen = [each for each in eligible if each.chosen]
        if among := chosen or [each for each in eligible if each.official] or eligible:
            latest = max(each.entry_id for each in among)
            final[team] = best(among, file, policy).entry_id if file.best_is_final else latest
    return final

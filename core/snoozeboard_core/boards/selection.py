"""Which of a team's entries is its best, and which is its final one by the challenge's rule."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.boards.feedback import EXACT, Policy
from snoozeboard_core.boards.ranking import rounded
from snoozeboard_core.challenge_file import ChallengeFile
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


def _in_the_running(every: Iterable[Candidate]) -> list[Candidate]:
    eligible = [each for each in every if each.eligible]
    return (
        [each for each in eligible if each.chosen] or [each for each in eligible if each.official] or eligible
    )


def _pick(among: Iterable[Candidate], file: ChallengeFile) -> Candidate:
    if file.best_is_final:
        return max(among, key=lambda each: (each.score is not None, each.score or 0.0, -each.entry_id))
    return max(among, key=lambda each: each.entry_id)


def by_rule(db: Session, challenge: Challenge, *, team_id: int | None = None) -> dict[int, int]:
    """Team id -> entry id: the team's choice, else its latest (or best) entry. Official ones come first."""
    by_team = candidates(db, challenge, Board.PROVISIONAL, EXACT, team_id=team_id)
    running = {team: _in_the_running(every) for team, every in by_team.items()}
    return {team: _pick(among, challenge.file).entry_id for team, among in running.items() if among}


def evident(db: Session, challenge: Challenge, policy: Policy, *, team_id: int) -> int | None:
    """The entry that the rule picks, or None if naming it would tell more than the shown scores do."""
    every = candidates(db, challenge, Board.PROVISIONAL, policy, team_id=team_id).get(team_id, [])
    if not (among := _in_the_running(every)):
        return None
    file, picked = challenge.file, _pick(among, challenge.file)
    if file.best_is_final and len(among) > 1:
        rounded_away = policy.decimals is not None and not file.task.takes_answers
        if any(
            each.held or (rounded_away and each is not picked and each.score == picked.score)
            for each in among
        ):
            return None
    return picked.entry_id

"""The provisional and final leaderboards."""

import itertools
from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session, contains_eager, undefer

from snoozeboard_core import challenges, finals, ranking, scores
from snoozeboard_core.errors import Forbidden
from snoozeboard_core.ranking import Contender
from snoozeboard_core.tables import Board, Challenge, Entry, Score, Standing, User
from snoozeboard_scoring.bootstrap import paired_p

SIGNIFICANCE = 0.05
ENOUGH_RECORDS = 30  # with fewer, a 95% interval covers much less than that


class Row(BaseModel):
    rank: int | None
    team: str
    entry_id: int
    score: float | None
    interval: tuple[float, float] | None
    official: bool
    reason: str | None  # why it is unofficial
    metrics: dict[str, int | float | None]
    p_next: float | None = None  # of the paired test against the next ranked row
    close_to_next: bool | None = None  # whether that test cannot tell the two apart
    cpu_seconds_per_hour: float | None
    limit_share: float | None
    peak_memory_bytes: int | None  # on the final board only
    unbeaten: bool | None = None  # by any ranked entry, on score and CPU time together
    sandbox: str | None
    licence: str | None
    submitted_at: datetime


class Leaderboard(BaseModel):
    challenge: str
    board: Board
    complete: bool
    rescoring: bool  # while true, some rows still rest on earlier labels
    published: bool
    decimals: int
    records: int  # behind each score
    rows: list[Row]


def check_access(challenge: Challenge, board: Board, user: User | None) -> None:
    if board is Board.FINAL and not finals.may_see_final(challenge, user):
        raise Forbidden("The final leaderboard has not been published. Ask for the provisional one.")


def current_board(challenge: Challenge) -> Board:
    return Board.FINAL if challenge.published_at else Board.PROVISIONAL


def _contenders(db: Session, challenge: Challenge, board: Board) -> tuple[list[Contender], bool]:
    """Each team's final entry; or its best official one, and its best unofficial one if that is better."""
    query = select(Entry.team_id, Entry.id, Score.score, Entry.standing, Score.version).join(Score)
    query = query.where(Entry.challenge_id == challenge.id, Score.board == board, Score.current)
    query = query.where(Entry.standing != Standing.DISQUALIFIED)
    found = db.execute(query.order_by(Score.score.desc().nulls_last(), Entry.id)).all()
    if board is Board.FINAL:
        wanted = finals.final_entries(db, challenge)
        found = [row for row in found if wanted.get(row.team_id) == row.id]

    listed: dict[tuple[int, bool], Contender] = {}
    for team_id, entry_id, score, standing, _ in found:
        official = standing is Standing.OFFICIAL
        if (team_id, official) not in listed and (team_id, True) not in listed:
            listed[team_id, official] = Contender(entry_id, score, official)
    return list(listed.values()), any(row.version != challenge.scoring_version for row in found)


def _row(rank: int | None, score: Score) -> Row:
    entry = score.entry
    return Row(
        rank=rank,
        team=entry.team.name,
        entry_id=entry.id,
        score=score.score,
        interval=score.interval,
        official=entry.standing is Standing.OFFICIAL,
        reason=entry.standing_reason,
        metrics=score.metrics,
        cpu_seconds_per_hour=score.cpu_seconds_per_hour,
        limit_share=score.limit_share,
        peak_memory_bytes=score.peak_memory_bytes if score.board is Board.FINAL else None,
        sandbox=score.sandbox,
        licence=entry.licence,
        submitted_at=entry.submitted_at,
    )


def p_between(first: Score, second: Score) -> float | None:
    """The paired test. Both were resampled alike when they were scored, so it needs no tally."""
    one, other = scores.replicates_of(first), scores.replicates_of(second)
    if one is None or other is None or first.version != second.version:
        return None
    return paired_p(one, other)


def _compare(ranked: Sequence[tuple[Row, Score]]) -> None:
    for (row, score), (_, below) in itertools.pairwise(ranked):
        row.p_next = p_between(score, below)
        row.close_to_next = None if row.p_next is None else row.p_next >= SIGNIFICANCE
    timed = [row for row, _ in ranked if row.cpu_seconds_per_hour is not None]
    points = [(row.score or 0.0, row.cpu_seconds_per_hour or 0.0) for row in timed]
    for row, unbeaten in zip(timed, ranking.unbeaten(points), strict=True):
        row.unbeaten = unbeaten


def build(db: Session, challenge: Challenge, board: Board) -> Leaderboard:
    """The same for every viewer until `challenge.revision` rises. Call `check_access` first."""
    contenders, rescoring = _contenders(db, challenge, board)
    query = select(Score).join(Entry).where(Score.board == board, Score.current)
    query = query.options(undefer(Score.replicates), contains_eager(Score.entry).joinedload(Entry.team))
    by_entry = {
        score.entry_id: score
        for score in db.scalars(query.where(Entry.id.in_([each.entry_id for each in contenders])))
    }

    file = challenge.file
    decimals = 0 if file.task.takes_answers else file.scoring.decimals
    placed = ranking.order(contenders, decimals=decimals, earlier_wins=file.earlier_wins)
    rows = [_row(rank, by_entry[each.entry_id]) for rank, each in placed]
    _compare([(row, by_entry[row.entry_id]) for row in rows if row.rank])
    waiting = finals.outstanding(db, challenge) if board is Board.FINAL else finals.under_way(db, challenge)
    return Leaderboard(
        challenge=challenge.slug,
        board=board,
        complete=not waiting and not rescoring,
        rescoring=rescoring,
        published=challenge.published_at is not None,
        decimals=decimals,
        records=sum(challenges.on_board(each, board) for each in challenges.records(db, challenge).values()),
        rows=rows,
    )

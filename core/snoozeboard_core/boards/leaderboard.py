"""The provisional and final leaderboards, and the list of late entries."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Final, Literal

import numpy as np
from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session, contains_eager, undefer

from snoozeboard_core.boards import amendments, feedback, finals, ranking, replans, scores, selection
from snoozeboard_core.boards.amendments import AmendmentView
from snoozeboard_core.boards.feedback import EXACT, Figures, Policy
from snoozeboard_core.boards.ranking import Contender
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenge_file.plan import Metric
from snoozeboard_core.errors import Forbidden, Invalid
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Board, Challenge, Entry, Score, Standing, User
from snoozeboard_core.view_fields import fill_view
from snoozeboard_scoring.errors import quoted
from snoozeboard_scoring.metrics.bootstrap import paired_p, rank_intervals

SIGNIFICANCE = 0.05
ENOUGH_RECORDS = 30  # with fewer, the paired test reports too many false differences
LATE: Final = "late"
Listing = Board | Literal["late"]  # a late entry's score is a final one, but it is listed apart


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
    rank_interval: tuple[int, int] | None = None  # the middle 95% of its ranks over the resamples
    baseline: bool = False  # the organisers' own entry, which has no rank


class Leaderboard(BaseModel):
    challenge: str
    board: Listing
    complete: bool
    rescoring: bool  # while true, some rows still rest on earlier labels, weights or limits
    published: bool
    decimals: int
    records: int  # behind each score
    ladder: bool = False  # whether a team's score moves only for a significant gain
    amendments: list[AmendmentView] = []  # what has changed since publication
    metric: str | None = None  # the one that is each row's score, where the challenge names its metrics
    rankings: list[str] = []  # the metrics that this viewer may ask for
    lower_is_better: bool = False
    score_name: str = "Score"  # what each row's score is, in words
    rows: list[Row]


def check_access(challenge: Challenge, board: Listing, user: User | None) -> None:
    if board is Board.FINAL and not finals.may_see_final(challenge, user):
        raise Forbidden("The final leaderboard has not been published. Ask for the provisional one.")


def current_board(challenge: Challenge) -> Board:
    return Board.FINAL if challenge.published_at else Board.PROVISIONAL


def lists_late(db: Session, challenge: Challenge) -> bool:
    """Return whether the challenge takes late entries, or once did."""
    if challenge.published_at is None:
        return False
    sent = select(Entry.id).where(Entry.challenge_id == challenge.id, Entry.sent_late, ~Entry.dry_run)
    return challenge.file.rules.late_entries or db.scalar(sent.limit(1)) is not None


def _open_rankings(file: ChallengeFile, policy: Policy) -> list[str]:
    names = (metric.name for metric in file.plan.scorer.rankings)
    return [name for name in names if policy.metrics is None or name in policy.metrics]


def _other_ranking(file: ChallengeFile, name: str | None, policy: Policy) -> Metric | None:
    """Return the ranking metric with this name, or None if that is the score."""
    rankings = file.plan.scorer.rankings
    if name in (None, "score", *(metric.name for metric in rankings[:1])):
        return None
    if (found := next((metric for metric in rankings if metric.name == name), None)) is None:
        known = ", ".join(_open_rankings(file, policy)) or "score"
        raise Invalid(f"No leaderboard is ranked by {quoted(str(name))}. Ask for one of: {known}.")
    if name not in _open_rankings(file, policy):
        unless = ", but not for late entries" if file.rules.late_entries else ""
        raise Forbidden(
            f"The ranking by {name} becomes available when the final leaderboard is published{unless}."
        )
    return found


def scores_of(board: Listing) -> Board:
    return Board.FINAL if board == LATE else Board(board)


def _contenders(
    db: Session, challenge: Challenge, board: Listing, policy: Policy, metric: Metric | None
) -> tuple[list[Contender], bool]:
    """Return the entries to list, and whether any is being rescored."""
    # A provisional board lists each team's best official entry, and its best unofficial one if better.
    by_team = selection.candidates(db, challenge, scores_of(board), policy, metric=metric)
    file, behind = challenge.file, [each for every in by_team.values() for each in every]
    if board == LATE:
        listed = behind = [each for each in behind if each.sent_late]
    elif board is Board.FINAL:
        wanted = set(finals.final_entries(db, challenge).values())
        listed = behind = [each for each in behind if each.entry_id in wanted]
    else:
        listed = []
        for every in filter(None, ([each for each in own if each.listed] for own in by_team.values())):
            if official := [each for each in every if each.official]:
                listed.append(selection.best(official, file, policy, metric))
            if not (best := selection.best(every, file, policy, metric)).official:
                listed.append(best)
    sign = (metric or file.plan.scorer.score).sign
    contenders = [
        Contender(
            each.entry_id,
            each.score and sign * each.score,
            each.official and not each.sent_late,
            each.baseline,
        )
        for each in listed
    ]
    unjudged = policy.ladder and replans.after_load(db, challenge)
    return contenders, unjudged or not all(each.current for each in behind)


def _row(rank: int | None, entry: Entry, shown: Figures, board: Listing) -> Row:
    return fill_view(
        Row,
        shown,
        entry,
        rank=rank,
        team=entry.team.name,
        entry_id=entry.id,
        official=entry.standing is Standing.OFFICIAL and not entry.baseline,
        reason=entry.standing_reason,
        peak_memory_bytes=shown.peak_memory_bytes if board is Board.FINAL else None,
    )


def p_between(first: Score, second: Score, policy: Policy = EXACT) -> float | None:
    """Return the paired test's p value. Both scores were resampled alike, so it needs no tally."""
    if not first.entry.challenge.file.plan.scorer.compares or first.version != second.version:
        return None
    one, other = feedback.replicates(first, policy), feedback.replicates(second, policy)
    return None if one is None or other is None else paired_p(one, other)


def _compare(ranked: Sequence[tuple[Row, Score]], policy: Policy) -> None:
    for (row, score), (_, below) in itertools.pairwise(ranked):
        p = p_between(score, below, policy)
        row.p_next = None if policy.limited else p
        row.close_to_next = None if p is None else p >= SIGNIFICANCE
    timed = [row for row, _ in ranked if row.cpu_seconds_per_hour is not None]
    points = [(row.score or 0.0, row.cpu_seconds_per_hour or 0.0) for row in timed]
    for row, unbeaten in zip(timed, ranking.unbeaten(points), strict=True):
        row.unbeaten = unbeaten


def _add_rank_intervals(
    ranked: Sequence[tuple[Row, Score]], file: ChallengeFile, policy: Policy, *, records: int, sign: int
) -> None:
    ranked = sorted(ranked, key=lambda pair: pair[0].entry_id)
    every = [sign * found for _, score in ranked if (found := feedback.replicates(score, policy)) is not None]
    if len(every) < len(ranked) or len({score.version for _, score in ranked}) != 1:
        return
    # An entry with no resamples, yet or at all, stands still in the others' and has no range of its own.
    still = [file.plan.scorer.resamples_later and bool(np.isnan(each).all()) for each in every]
    for at in np.flatnonzero(still):
        every[at] = np.full_like(every[at], sign * (ranked[at][0].score or 0.0))
    ends = rank_intervals(every, decimals=policy.rank_decimals(file), earlier_wins=file.earlier_wins)
    ranges = [
        (min(best, row.rank or best), max(worst, row.rank or worst))
        for (row, _), (best, worst) in zip(ranked, ends or [], strict=False)
    ]
    shown = feedback.rank_ranges(ranges, policy, records=records)
    for (row, _), ranks, lacks in zip(ranked, shown, still, strict=False):
        row.rank_interval = None if lacks else ranks


def build(
    db: Session, challenge: Challenge, board: Listing, policy: Policy = EXACT, metric: str | None = None
) -> Leaderboard:
    """Build a board, which holds for this policy until the revision rises. Call `check_access` first."""
    policy = replace(policy, ladder=False) if board is not Board.PROVISIONAL else policy
    other = _other_ranking(challenge.file, metric, policy)
    contenders, rescoring = _contenders(db, challenge, board, policy, other)
    query = select(Score).join(Entry).where(Score.board == scores_of(board), Score.current)
    query = query.options(undefer(Score.replicates), contains_eager(Score.entry).joinedload(Entry.team))
    query = query.options(undefer(Score.halves)) if other else query
    by_entry = {
        score.entry_id: scores.by_metric(score, other.name) if other else score
        for score in db.scalars(query.where(Entry.id.in_([each.entry_id for each in contenders])))
    }

    file = challenge.file
    by, rankings = other or file.plan.scorer.score, _open_rankings(file, policy)
    decimals = policy.rank_decimals(file)
    rows, ranked = [], []
    shown = dict(zip(by_entry, feedback.figures_of_each(db, list(by_entry.values()), policy), strict=True))
    for rank, each in ranking.order(contenders, decimals=decimals, earlier_wins=file.earlier_wins):
        score = by_entry[each.entry_id]
        rows.append(_row(rank, score.entry, shown[each.entry_id], board))
        if rank:
            ranked.append((rows[-1], score))
    _compare(ranked, policy)
    records = challenges.count_on(db, challenge, scores_of(board))
    if file.plan.scorer.compares or policy == EXACT or challenge.published_at:
        _add_rank_intervals(ranked, file, policy, records=records, sign=by.sign)
    waiting = (
        finals.outstanding(db, challenge)
        if board is Board.FINAL
        else finals.under_way(db, challenge, late=board == LATE)
    )
    return Leaderboard(
        challenge=challenge.slug,
        board=board,
        complete=not waiting and not rescoring,
        rescoring=rescoring,
        published=challenge.published_at is not None,
        decimals=decimals,
        records=records,
        ladder=policy.ladder,
        amendments=amendments.list_amendments(db, challenge) if board is Board.FINAL else [],
        metric=other.name if other else next(iter(rankings), None),
        rankings=rankings,
        lower_is_better=by.lower_is_better,
        score_name=by.label,
        rows=rows,
    )

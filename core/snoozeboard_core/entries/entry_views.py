"""What a user sees of an entry. Whatever reaches an entrant passes through here."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict
from sqlalchemy import func, select
from sqlalchemy.orm import Session, joinedload, undefer

from snoozeboard_core.boards import feedback, finals, leaderboard, scores
from snoozeboard_core.boards.feedback import Figures, Policy
from snoozeboard_core.boards.leaderboard import Leaderboard, Row
from snoozeboard_core.entries import quota
from snoozeboard_core.errors import Forbidden, NotFound
from snoozeboard_core.tables import (
    OPENING_RUNS,
    SCORING_STEPS,
    UNDER_WAY,
    Board,
    Entry,
    EntryKind,
    Job,
    JobState,
    Run,
    RunKind,
    RunState,
    Score,
    Standing,
    Status,
    User,
)
from snoozeboard_core.view_fields import fill_view
from snoozeboard_scoring import metrics
from snoozeboard_scoring.metrics.tally import Tally

Curves = dict[str, dict[str, list[float]]]
MOST_CURVES = 6  # in one plot


class ScoreView(BaseModel):
    """The task's metrics stand beside `score`."""

    model_config = ConfigDict(extra="allow")

    score: float | None
    interval: tuple[float, float] | None
    failed_records: int
    cpu_seconds: float | None
    cpu_seconds_per_hour: float | None
    limit_share: float | None
    sandbox: str | None
    decimals: int | None = None  # that the figures are rounded to until publication
    held_at: int | None = None  # the entry whose score the ladder shows in place of this one's

    @classmethod
    def shown(cls, figures: Figures) -> Self:
        named = {name: getattr(figures, name) for name in cls.model_fields}
        return cls(**figures.metrics | named)


class PastScore(BaseModel):
    board: Board
    version: int
    current: bool
    scored_at: datetime
    figures: ScoreView


class Progress(BaseModel):
    done: int
    total: int


class EntryView(BaseModel):
    id: int
    challenge: str
    team: str
    kind: EntryKind
    dry_run: bool
    phase: str
    status: Status
    # Every entry of code begins with "dry run", its check on public records. A late one has a "final run".
    stage: Literal["dry run", "training", "provisional run", "final run", "scoring"] | None = None
    progress: Progress | None = None  # in hidden records
    queue_position: int | None = None
    error: str | None
    warnings: list[str]
    failed_records: int
    stand_in: str = "zeros"  # what a failed record counts as
    metric_names: list[str] = []  # where the challenge file names them; the first is the score
    cpu_seconds: float | None
    provisional: ScoreView | None
    final: ScoreView | None
    counts: bool  # towards the team's quota
    chosen: bool
    is_final: bool  # as things stand: chosen, or taken by the challenge's rule where the viewer may know that
    standing: Standing
    standing_reason: str | None
    licence: str | None
    authors: str
    file_name: str
    archive_digest: str
    archive_bytes: int
    archive_kept: bool = True  # False once it has been removed to make room for the team's later uploads
    commit: str | None = None  # this and the repository are the entrant's claim
    repository: str | None = None
    submitted_at: datetime
    finished_at: datetime | None
    withdrawn_at: datetime | None = None
    baseline: bool = False  # the organisers' own entry; `team` is its name
    late: bool = False  # sent after publication, so it has a final score only


def _queue_positions(db: Session, ids: Collection[int]) -> dict[int, int]:
    place = func.row_number().over(order_by=Entry.id).label("place")
    queued = select(Entry.id, place).where(Entry.status == Status.QUEUED).subquery()
    return dict(db.execute(select(queued.c.id, queued.c.place).where(queued.c.id.in_(ids))).all())


def _add_progress(db: Session, views: Mapping[int, EntryView], by_record: Collection[int]) -> None:
    """Add the opening runs' progress. A final run's would tell how the code fares on other records."""
    for entry_id, place in _queue_positions(db, views.keys()).items():
        views[entry_id].queue_position = place
    working = (Job.run_id == Run.id) & Job.step.not_in(SCORING_STEPS) & (Job.state != JobState.CANCELLED)
    counts = (func.count(Job.id).filter(Job.state == JobState.DONE), func.count(Job.id))
    query = select(Run.entry_id, Run.kind, *counts).outerjoin(Job, working).group_by(Run.id).order_by(Run.id)
    query = query.where(Run.entry_id.in_(views), Run.kind.in_(OPENING_RUNS), Run.state != RunState.CANCELLED)
    for entry_id, kind, done, total in db.execute(query):  # an entry's latest run comes last
        if (view := views[entry_id]).status is Status.QUEUED:
            continue
        if kind is RunKind.DRY:
            view.stage = "dry run"
        elif kind is RunKind.TRAINING:
            view.stage = "training"
        else:
            view.stage = "scoring" if done == total else "final run" if view.late else "provisional run"
            counted = view.kind is EntryKind.CODE and entry_id in by_record
            view.progress = Progress(done=done, total=total) if counted else None


def describe_score(db: Session, score: Score, user: User) -> ScoreView:
    return ScoreView.shown(feedback.figures(db, score, Policy.for_entry(score.entry, user)))


def _current(db: Session, found: Sequence[Entry], user: User) -> dict[tuple[int, Board], ScoreView]:
    by_policy = defaultdict(list)
    for score in scores.current_of_each(db, [entry.id for entry in found]).values():
        if score.board is Board.PROVISIONAL or finals.may_see_final(score.entry.challenge, user):
            by_policy[Policy.for_entry(score.entry, user)].append(score)
    return {
        (score.entry_id, score.board): ScoreView.shown(figures)
        for policy, every in by_policy.items()
        for score, figures in zip(every, feedback.figures_of_each(db, every, policy), strict=True)
    }


def _view(
    entry: Entry, provisional: ScoreView | None, final: ScoreView | None, *, counts: bool, is_final: bool
) -> EntryView:
    latest = final or provisional
    return fill_view(
        EntryView,
        entry,
        challenge=entry.challenge.slug,
        team=entry.team.name,
        warnings=entry.warnings.splitlines(),
        failed_records=latest.failed_records if latest else 0,
        stand_in=entry.challenge.file.plan.stand_in,
        metric_names=[metric.name for metric in entry.challenge.file.metrics],
        cpu_seconds=latest.cpu_seconds if latest else None,
        provisional=provisional,
        final=final,
        counts=counts and not entry.baseline,
        is_final=is_final,
        archive_kept=entry.archive_key is not None,
        late=entry.sent_late,
    )


def describe_each(db: Session, found: Sequence[Entry], user: User) -> list[EntryView]:
    """Describe the entries in the same few queries, however many there are."""
    shown, counting = _current(db, found, user), quota.counting(db, found)
    among, team_ids = {entry.challenge for entry in found}, {entry.team_id for entry in found}
    final_ids = set(finals.shown_finals(db, among, team_ids, user).values())
    views = [
        _view(
            entry,
            shown.get((entry.id, Board.PROVISIONAL)),
            shown.get((entry.id, Board.FINAL)),
            counts=entry.id in counting,
            is_final=entry.id in final_ids,
        )
        for entry in found
    ]
    if under_way := {view.id: view for view in views if view.status in UNDER_WAY}:
        by_record = {entry.id for entry in found if entry.challenge.file.plan.by_record}
        _add_progress(db, under_way, by_record)
    return views


def describe(db: Session, entry: Entry, user: User) -> EntryView:
    return describe_each(db, [entry], user)[0]


def history(db: Session, entry: Entry, user: User) -> list[PastScore]:
    """Return the entry's scores, oldest first. A ladder hides the former ones, which it may have held."""
    ladder = Policy.for_viewer(entry.challenge, user).ladder
    return [
        fill_view(PastScore, each, scored_at=each.created_at, figures=describe_score(db, each, user))
        for each in scores.history(db, entry)
        if each.board is Board.PROVISIONAL or finals.may_see_final(entry.challenge, user)
        if each.current or not ladder
    ]


def score_on(db: Session, entry: Entry, board: Board | None, user: User | None) -> Score:
    """Return the entry's score on the board, or with none named, the latest that this user may see."""
    if board is None:
        final = finals.may_see_final(entry.challenge, user) and scores.current(db, entry, Board.FINAL)
        board = Board.FINAL if final else Board.PROVISIONAL
    leaderboard.check_access(entry.challenge, board, user)
    if score := scores.current(db, entry, board):
        return score
    raise NotFound(f"Entry {entry.id} has no {board} score.")


def curves(score: Score, user: User | None) -> Curves:
    """Return a score's curves if the user may see them. They tell far more of the labels than a score."""
    if not finals.may_see_final(score.entry.challenge, user):
        raise Forbidden("Curves become available when the final leaderboard is published.")
    if not finals.may_see_details(score.entry.challenge, user, late=score.entry.sent_late):
        raise Forbidden("Only organisers see the curves of a late entry.")
    if score.tally is None:
        raise NotFound(
            f"Entry {score.entry_id} has no curves, because its challenge does not score probabilities."
        )
    return metrics.curves(Tally.from_bytes(score.tally))


def board_curves(
    db: Session, board: Leaderboard, wanted: Collection[int], user: User | None
) -> list[tuple[Row, Curves]]:
    """Return the curves of the wanted entries that the board lists, or else those of its first few."""
    rows = [row for row in board.rows if row.entry_id in wanted][:MOST_CURVES] or board.rows[
        : MOST_CURVES - 1
    ]
    whole = undefer(Score.tally), joinedload(Score.entry).joinedload(Entry.challenge)
    found = scores.current_of_each(db, [row.entry_id for row in rows], *whole)
    return [(row, curves(found[row.entry_id, leaderboard.scores_of(board.board)], user)) for row in rows]

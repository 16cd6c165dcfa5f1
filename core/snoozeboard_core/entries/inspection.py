"""An entry record by record, and two entries side by side. For organisers only."""

from collections import defaultdict
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from snoozeboard_core.boards import leaderboard
from snoozeboard_core.entries import entry_views
from snoozeboard_core.entries.entry_views import ScoreView
from snoozeboard_core.errors import Invalid, NotFound
from snoozeboard_core.installation import installation_of
from snoozeboard_core.runs import runs
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import LARGEST_ID, Board, Entry, Json, Result, Run, RunKind, RunState, User
from snoozeboard_core.view_fields import fill_view
from snoozeboard_sandbox.contract import Outcome


class ResultView(BaseModel):
    id: int
    record: str
    outcome: Outcome
    detail: str | None
    auprc: float | None
    auroc: float | None
    sandbox: str | None
    meter: str | None
    cpu_seconds: float | None
    instructions: int | None
    limit_share: float | None
    wall_seconds: float | None
    peak_memory_bytes: int | None
    output_digest: str | None


class RunView(BaseModel):
    id: int
    kind: RunKind
    state: RunState
    fault: str | None
    created_at: datetime
    finished_at: datetime | None
    records: list[ResultView]
    board: Board | None = None
    report: Json | None = None  # such as how many half-samples were scored, and how many failed


class Side(BaseModel):
    entry_id: int
    team: str
    figures: ScoreView


class RecordPair(BaseModel):
    record: str
    first: float | None  # AUPRC
    second: float | None


class Pair(BaseModel):
    board: Board
    first: Side
    second: Side
    difference: float | None  # the first's score less the second's
    p: float | None
    records: list[RecordPair]  # empty if an evaluator scores, as it gives no figure for one record
    scored_records: int = 0


def runs_of(db: Session, entry: Entry) -> list[RunView]:
    by_run = defaultdict(list)
    results = db.scalars(select(Result).join(Run).where(Run.entry_id == entry.id))
    for result in sorted(results, key=lambda result: result.record):
        by_run[result.run_id].append(fill_view(ResultView, result))
    return [
        fill_view(
            RunView, run, records=by_run[run.id], report=run.report if run.state is RunState.DONE else None
        )
        for run in runs.for_entry(db, entry, cancelled=True)
    ]


def result_log(db: Session, result_id: int) -> bytes:
    result = db.get(Result, result_id) if 0 < result_id <= LARGEST_ID else None
    if result is None:
        raise NotFound(f"There is no result {result_id}. Take the id from the entry's runs.")
    return installation_of(db).store.read(result.log_key) if result.log_key else b""


def compare(db: Session, first: Entry, second: Entry, *, board: Board, user: User) -> Pair:
    if first.challenge_id != second.challenge_id:
        raise Invalid(f"Entries {first.id} and {second.id} belong to different challenges.")
    one, other = (entry_views.score_on(db, entry, board, user) for entry in (first, second))
    ours, theirs = runs.scored_results(db, first), runs.scored_results(db, second)
    sides = [
        Side(entry_id=entry.id, team=entry.team.name, figures=entry_views.describe_score(db, score, user))
        for entry, score in ((first, one), (second, other))
    ]
    return Pair(
        board=board,
        first=sides[0],
        second=sides[1],
        difference=None if one.score is None or other.score is None else one.score - other.score,
        p=leaderboard.p_between(one, other),
        scored_records=challenges.count_on(db, first.challenge, board),
        records=[
            RecordPair(record=name, first=ours[name].auprc, second=theirs[name].auprc)
            for name, record in challenges.records(db, first.challenge).items()
            if challenges.on_board(record, board)
            and name in ours
            and name in theirs
            and ours[name].counted_with
        ],
    )

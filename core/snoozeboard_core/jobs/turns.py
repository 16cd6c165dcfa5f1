"""The runs that have a job waiting, in the order of their turns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache

from sqlalchemy import ColumnElement, case, func, select
from sqlalchemy.orm import Session

from snoozeboard_core.jobs.capacity import Room, need_for, room_of
from snoozeboard_core.tables import (
    Challenge,
    Entry,
    Job,
    Replan,
    Run,
    RunKind,
    RunState,
    Team,
    Worker,
    queue_of,
)

LEASED = Job.lease_until > datetime.fromtimestamp(0, UTC)  # unlike IS NOT NULL, sure to use the index

_FEW, _MANY = 4, 5000

# Someone is waiting for the first kinds. Within a class, teams take turns.
_CLASS = {
    **dict.fromkeys((RunKind.DRY, RunKind.PROVISIONAL, RunKind.RESCORE), 0),
    **dict.fromkeys((RunKind.TRAINING, RunKind.FINAL, RunKind.LATE, RunKind.RESAMPLING), 1),
}


@dataclass(frozen=True)
class Turn:
    """A run's waiting jobs are all of one step, so they share a queue and a need."""

    run_id: int
    entry_id: int
    queue: str
    need: Room
    untried: bool  # whether one of them has met no fault

    def suits(self, worker: Worker) -> bool:
        return worker.takes(self.queue) and room_of(worker).holds(self.need)


def _in_order(db: Session) -> Sequence[int]:
    busy = select(Entry.team_id, func.count().label("jobs")).select_from(Job).join(Run).join(Entry)
    running = busy.where(LEASED).group_by(Entry.team_id).subquery()
    query = select(Run.id).join(Entry).join(Team).outerjoin(running, running.c.team_id == Team.id)
    reloaded = select(Replan).where(Replan.challenge_id == Entry.challenge_id, Replan.team_id == Team.id)
    query = query.where(Run.state == RunState.ACTIVE, ~reloaded.where(Replan.reloaded).exists()).order_by(
        case(*((Run.kind == kind, rank) for kind, rank in _CLASS.items()), else_=2),
        func.coalesce(running.c.jobs, 0),
        Team.served_at.nulls_first(),
        Run.kind != RunKind.DRY,
        Run.id,
    )
    return db.connection().scalars(query).all()


def of(db: Session, waiting: ColumnElement[bool]) -> Iterator[Turn]:
    """`waiting` is a condition on jobs. The first few are read first, as a claim mostly takes one of them."""
    db.flush()
    jobs = select(Job.step).where(Job.run_id == Run.id, waiting)
    step, untried = jobs.limit(1).scalar_subquery(), jobs.where(Job.faults == 0).exists()
    sandbox = Run.prepared["sandbox"].as_string()
    query = select(Run.id, Entry.id, Entry.challenge_id, Run.limits, sandbox, step, untried).join_from(
        Run, Entry
    )
    ids, challenge_of = _in_order(db), cache(lambda challenge_id: db.get_one(Challenge, challenge_id))
    for part in (ids[:_FEW], *(ids[at : at + _MANY] for at in range(_FEW, len(ids), _MANY))):
        rows = {row[0]: row for row in db.execute(query.where(Run.id.in_(part)))}
        for run_id, entry_id, challenge_id, limits, prepared_in, next_step, fresh in (
            rows[each] for each in part
        ):
            if next_step:
                need = need_for(next_step, limits, challenge_of(challenge_id))
                queue = queue_of(next_step, prepared_in, gpus=need.gpus > 0)
                yield Turn(run_id, entry_id, queue, need, fresh)

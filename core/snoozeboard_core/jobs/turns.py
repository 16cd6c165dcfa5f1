"""The runs that have a job waiting, in the order of their turns."""

from collections.abc import Generator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache

from sqlalchemy import ColumnElement, case, func, select
from sqlalchemy.orm import Session

from snoozeboard_core.jobs.capacity import Room, need_for, room_of
from snoozeboard_core.tables import Challenge, Entry, Job, Run, RunKind, RunState, Team, Worker, queue_of

LEASED = Job.lease_until > datetime.fromtimestamp(0, UTC)  # unlike IS NOT NULL, sure to use the index

# Someone is waiting for the first kinds. Within a class, teams take turns.
_CLASS = {RunKind.DRY: 0, RunKind.PROVISIONAL: 0, RunKind.RESCORE: 0, RunKind.FINAL: 1}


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


def of(db: Session, waiting: ColumnElement[bool]) -> Generator[Turn, None, None]:
    """In one query, whose rows are read only as far as the caller goes. `waiting` is a condition on jobs."""
    busy = select(Entry.team_id, func.count().label("jobs")).select_from(Job).join(Run).join(Entry)
    running = busy.where(LEASED).group_by(Entry.team_id).subquery()
    jobs = select(Job.step).where(Job.run_id == Run.id, waiting)
    step, untried = jobs.limit(1).scalar_subquery(), jobs.where(Job.faults == 0).exists()
    sandbox = Run.prepared["sandbox"].as_string()
    query = select(Run.id, Entry.id, Entry.challenge_id, Run.limits, sandbox, step, untried)
    query = query.select_from(Run).join(Entry).join(Team).outerjoin(running, running.c.team_id == Team.id)
    query = query.where(Run.state == RunState.ACTIVE).order_by(
        case(*((Run.kind == kind, rank) for kind, rank in _CLASS.items()), else_=2),
        func.coalesce(running.c.jobs, 0),
        Team.served_at.nulls_first(),
        Run.kind != RunKind.DRY,
        Run.id,
    )
    db.flush()
    challenge_of = cache(lambda challenge_id: db.get_one(Challenge, challenge_id))
    with db.connection().execute(query) as rows:
        for run_id, entry_id, challenge_id, limits, prepared_in, next_step, fresh in rows:
            if next_step:
                need = need_for(next_step, limits, challenge_of(challenge_id))
                yield Turn(run_id, entry_id, queue_of(next_step, prepared_in), need, fresh)

"""The runs that have a job waiting, in the order of their turns.

Every claim asks for them, so the statements are built once: building one takes longer than running it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, lru_cache

from sqlalchemy import ColumnElement, Executable, Select, bindparam, case, func, select
from sqlalchemy.orm import Session

from snoozeboard_core.jobs.capacity import Room, room_needed, room_of
from snoozeboard_core.runs import steps
from snoozeboard_core.storage.database import shared_now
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
)
from snoozeboard_sandbox.limits import Limits

# As a range with two ends, since IS NOT NULL or one end lets a database read all jobs and not the index.
LEASED = Job.lease_until.between(datetime.fromtimestamp(0, UTC), datetime(9000, 1, 1, tzinfo=UTC))
NOW = bindparam("now", type_=Job.not_before.type)

_FEW, _MANY = 4, 5000

# Someone is waiting for the first kinds. Within a class, teams take turns.
_CLASS = {
    **dict.fromkeys((RunKind.DRY, RunKind.PROVISIONAL, RunKind.RESCORE), 0),
    **dict.fromkeys((RunKind.TRAINING, RunKind.FINAL, RunKind.LATE, RunKind.RESAMPLING), 1),
}


@dataclass(frozen=True)
class WaitingRun:
    """A run's waiting jobs are all of one step, so they share a queue and a need."""

    run_id: int
    entry_id: int
    queue: str
    need: Room
    untried: bool  # whether one of them has met no fault
    awaits: str | None = None  # the slug of its challenge, if that must be loaded again first

    def suits(self, worker: Worker) -> bool:
        return not self.awaits and worker.takes(self.queue) and room_of(worker).holds(self.need)


@cache
def _in_order(*, few: bool) -> Select[int]:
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
    return query.limit(_FEW) if few else query


def _parts(db: Session) -> Iterator[Sequence[int]]:
    """Yield the runs' ids in batches. The first is small, as a claim mostly takes one of the first few."""
    yield (first := db.connection().scalars(_in_order(few=True)).all())
    if len(first) == _FEW:
        rest = db.connection().scalars(_in_order(few=False)).all()[_FEW:]
        yield from (rest[at : at + _MANY] for at in range(0, len(rest), _MANY))


@lru_cache(maxsize=8)
def _details(waiting: ColumnElement[bool]) -> Executable:
    jobs = select(Job.step).where(Job.run_id == Run.id, waiting)
    step, untried = jobs.limit(1).scalar_subquery(), jobs.where(Job.faults == 0).exists()
    sandbox = Run.prepared["sandbox"].as_string()
    query = select(Run.id, Entry.id, Entry.challenge_id, Run.limits, sandbox, step, untried)
    return query.join_from(Run, Entry).where(Run.id.in_(bindparam("runs", expanding=True)))


def in_order(db: Session, waiting: ColumnElement[bool]) -> Iterator[WaitingRun]:
    """Yield the runs that have a job that is `waiting`. That is a condition on jobs, and may hold `NOW`."""
    db.flush()
    known: dict[object, tuple[str, Room, str | None]] = {}
    for part in _parts(db):
        found = db.connection().execute(_details(waiting), {"runs": part, NOW.key: shared_now(db)})
        rows = {row[0]: row for row in found}
        for run_id, entry_id, challenge_id, limits, prepared_in, step, fresh in map(rows.__getitem__, part):
            if not step:
                continue
            if (key := (step, challenge_id, prepared_in, *limits.items())) not in known:
                challenge = db.get_one(Challenge, challenge_id)
                each = steps.sandbox_limits(step, challenge.file, Limits(**limits))
                awaited = challenge.slug if challenge.needs_load else None
                known[key] = steps.queue_name(step, each, prepared_in), room_needed(each), awaited
            queue, need, awaited = known[key]
            yield WaitingRun(run_id, entry_id, queue, need, fresh, awaited)

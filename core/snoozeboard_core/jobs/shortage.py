"""Runs that no live worker has room for. They wait, for however long, and the organisers are told why."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session, aliased, joinedload

from snoozeboard_core.accounts.throttle import Limit
from snoozeboard_core.errors import TooSoon
from snoozeboard_core.jobs.capacity import need_of, room_of
from snoozeboard_core.mail import notices
from snoozeboard_core.tables import SANDBOX_STEPS, Entry, Job, JobState, Run, RunState, Worker

_NOTICES = Limit("notices of a shortage", 1, timedelta(hours=6))


def reasons(db: Session, workers: Sequence[Worker]) -> dict[int, str]:
    """By run id. With no live worker at all there are none, as the queue's page says that by itself."""
    rooms, found = [room_of(worker) for worker in workers], {}
    waiting = aliased(Job)
    first = select(waiting.id).where(waiting.run_id == Run.id, waiting.state == JobState.PENDING)
    first = first.order_by(waiting.id).limit(1)
    firsts = select(first.scalar_subquery()).where(Run.state == RunState.ACTIVE)
    jobs = select(Job).where(Job.id.in_(firsts), Job.step.in_(SANDBOX_STEPS)).order_by(Job.id)
    whole = joinedload(Job.run).joinedload(Run.entry).joinedload(Entry.challenge)
    for job in db.scalars(jobs.options(whole)) if rooms else []:
        need = need_of(job)
        if not any(room.holds(need) for room in rooms):
            nearest = max(rooms, key=lambda room: (room.cpus >= need.cpus, room.memory, room.disk))
            remedy = "Free some disk, lower the limits, or add a larger worker."
            found[job.run_id] = f"No worker has room for {need}. The largest has {nearest}. {remedy}"
    return found


def tell_organisers(db: Session, workers: Sequence[Worker]) -> None:
    if found := reasons(db, workers):
        with suppress(TooSoon):
            _NOTICES.spend(db, "organisers")
            notices.shortage(db, next(iter(found.values())))

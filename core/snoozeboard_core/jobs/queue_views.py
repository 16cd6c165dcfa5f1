"""The workers, the work in hand and the platform's faults. For organisers only."""

from collections import Counter, defaultdict
from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import func, select
from sqlalchemy.orm import Session, defer, joinedload

from snoozeboard_core.jobs import queue, shortage
from snoozeboard_core.jobs.capacity import need_of
from snoozeboard_core.storage.database import shared_now
from snoozeboard_core.tables import UNFINISHED_RUNS, Entry, Job, JobState, Run, RunKind, RunState, Worker
from snoozeboard_core.view_fields import fill_view


class WorkerView(BaseModel):
    id: str
    alive: bool
    sandbox: str
    slots: int
    busy: int
    cpus: float
    memory: int
    disk: int
    started_at: datetime
    fault: str | None
    queues: list[str] | None = None
    gpus: list[str] = []
    gpus_busy: int = 0  # with this worker's own jobs


class QueuedRun(BaseModel):
    id: int
    entry_id: int
    challenge: str
    team: str
    kind: RunKind
    state: RunState  # a stalled run waits for an organiser's retry
    created_at: datetime
    done: int
    running: int
    waiting: int
    fault: str | None  # why it stalled or waits, or the fault that is being retried
    no_room: bool = False  # whether it waits because it fits no live worker


class QueueView(BaseModel):
    workers: list[WorkerView]
    runs: list[QueuedRun]


def _runs(db: Session) -> list[QueuedRun]:
    unfinished = Run.state.in_(UNFINISHED_RUNS)
    jobs: defaultdict[int, Counter[JobState]] = defaultdict(Counter)
    counted = select(Job.run_id, Job.state, func.count()).join(Run).where(unfinished)
    for run_id, state, count in db.execute(counted.group_by(Job.run_id, Job.state)):
        jobs[run_id][state] = count
    retried = (
        select(Job.run_id, Job.fault).join(Run).where(unfinished, Job.state != JobState.DONE, Job.faults > 0)
    )
    faults = dict(db.execute(retried).all())
    short = shortage.reasons(db, queue.live_workers(db))
    whole = [joinedload(Run.entry).joinedload(each) for each in (Entry.team, Entry.challenge)]
    return [
        fill_view(
            QueuedRun,
            run,
            challenge=run.entry.challenge.slug,
            team=run.entry.team.name,
            done=jobs[run.id][JobState.DONE],
            running=jobs[run.id][JobState.RUNNING],
            waiting=jobs[run.id][JobState.PENDING] + jobs[run.id][JobState.BLOCKED],
            fault=run.fault or short.get(run.id) or faults.get(run.id),
            no_room=run.id in short,
        )
        for run in db.scalars(
            select(Run).where(unfinished).options(*whole, defer(Run.prepared)).order_by(Run.id)
        )
    ]


def gpus_in_use(db: Session) -> Counter[str | None]:
    """Count the GPUs in use, by worker."""
    leased = select(Job).join(Worker, Worker.id == Job.worker).where(Job.lease_until > shared_now(db))
    whole = joinedload(Job.run).joinedload(Run.entry).joinedload(Entry.challenge)
    used: Counter[str | None] = Counter()
    for job in db.scalars(leased.where(Worker.gpus.is_not(None)).options(whole)):
        used[job.worker] += need_of(job.step, job.run).gpus
    return used


def describe(db: Session) -> QueueView:
    time = shared_now(db)
    busy = Counter(db.scalars(select(Job.worker).where(Job.lease_until > time)))
    gpus_busy = gpus_in_use(db)
    workers = []
    for worker in db.scalars(select(Worker).order_by(Worker.id)):
        load = {"busy": busy[worker.id], "gpus_busy": gpus_busy[worker.id]}
        alive = worker.alive_until > time
        workers.append(fill_view(WorkerView, worker, alive=alive, gpus=worker.gpus or [], **load))
    return QueueView(workers=workers, runs=_runs(db))

"""Handing jobs to workers.

A job is claimed inside a write, which raises its attempt number and starts a lease. The worker renews
the lease while it works. Whatever it then reports is taken only under that same attempt number, so a
worker that was paused, cut off or cancelled can change nothing. The sweeper frees a job whose lease
has run out. A platform fault frees it too, after a delay; after too many, its run stalls.
A job that fits no worker is no fault: it waits.
An entry may be what brings a worker down, so a job's last try shares its worker with no other entry.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sqlalchemy import Select, case, delete, func, or_, select
from sqlalchemy.orm import Session

from snoozeboard_core.entries import entries, lifecycle
from snoozeboard_core.installation import installation_of, wake_workers
from snoozeboard_core.jobs import shortage
from snoozeboard_core.jobs.capacity import Room, need_of, room_of
from snoozeboard_core.storage.database import shared_now
from snoozeboard_core.tables import (
    SANDBOX_STEPS,
    Entry,
    Job,
    JobState,
    Run,
    RunKind,
    RunState,
    Status,
    Step,
    Team,
    Worker,
)
from snoozeboard_core.text import storable

# Someone is waiting for the first kinds. Within a class, teams take turns.
_CLASS = {RunKind.DRY: 0, RunKind.PROVISIONAL: 0, RunKind.RESCORE: 0, RunKind.FINAL: 1}
_LEASED = Job.lease_until > datetime.fromtimestamp(0, UTC)  # unlike IS NOT NULL, sure to use the index


@dataclass(frozen=True, kw_only=True)
class Claim:
    job_id: int
    attempt: int
    run_id: int
    entry_id: int
    step: Step
    record: str | None
    need: Room
    last_try: bool = False

    @property
    def owner(self) -> str:
        """Labels what this attempt starts and stores."""
        return f"{self.job_id}-{self.attempt}"


def lease_end(db: Session) -> datetime:
    return shared_now(db) + timedelta(seconds=installation_of(db).settings.lease_seconds)


def live_workers(db: Session) -> Sequence[Worker]:
    return db.scalars(select(Worker).where(Worker.alive_until > shared_now(db)).order_by(Worker.id)).all()


def _ready(db: Session) -> Select[Job]:
    due = or_(Job.not_before.is_(None), Job.not_before <= shared_now(db))
    return select(Job).where(Job.state == JobState.PENDING, due)


def _runs_in_turn(db: Session, ready: Select[Job]) -> Sequence[int]:
    busy = (
        select(Entry.team_id, func.count().label("jobs"))
        .select_from(Job)
        .join(Run)
        .join(Entry)
        .where(_LEASED)
        .group_by(Entry.team_id)
        .subquery()
    )
    query = select(Run.id).join(Entry).join(Team).outerjoin(busy, busy.c.team_id == Team.id)
    query = query.where(Run.state == RunState.ACTIVE, ready.where(Job.run_id == Run.id).exists())
    return db.scalars(
        query.order_by(
            case(*((Run.kind == kind, rank) for kind, rank in _CLASS.items()), else_=2),
            func.coalesce(busy.c.jobs, 0),
            Team.served_at.nulls_first(),
            Run.kind != RunKind.DRY,
            Run.id,
        )
    ).all()


def _on_last_try(db: Session, job: Job) -> bool:
    return job.faults >= max(1, installation_of(db).settings.max_faults - 1)


def _take(db: Session, job: Job, worker: Worker, need: Room) -> Claim:
    job.state, job.worker, job.lease_until = JobState.RUNNING, worker.id, lease_end(db)
    job.attempt += 1
    entry = job.run.entry
    entry.team.served_at = shared_now(db)
    if entry.status is Status.QUEUED:
        entries.set_status(db, entry, Status.RUNNING)
    if job.step in (Step.RECORD, Step.SCORE):
        entry.saw_hidden = True
    return Claim(
        job_id=job.id,
        attempt=job.attempt,
        run_id=job.run_id,
        entry_id=entry.id,
        step=job.step,
        record=job.record,
        need=need,
        last_try=_on_last_try(db, job),
    )


def claim(db: Session, *, worker: Worker, free: Room, beside: Collection[Claim] = ()) -> Claim | None:
    """The job whose turn it is, if it fits into what the worker has free, beside the jobs that it holds."""
    ready = _ready(db)
    # A broken worker must not use up a job's retries while a sound one could do it.
    sound = [room_of(each) for each in live_workers(db) if not each.fault] if worker.fault else []
    for run_id in _runs_in_turn(db, ready):
        in_run = ready.where(Job.run_id == run_id).order_by(Job.id).limit(1)
        job = db.scalar(in_run)
        if job is None or not room_of(worker).holds(need := need_of(job)):
            continue
        if job.faults and any(room.holds(need) for room in sound):
            job = db.scalar(in_run.where(Job.faults == 0))
        if job is None:
            continue
        others = [each for each in beside if each.entry_id != job.run.entry_id]
        if any(each.last_try for each in others):
            continue
        # Wait for room rather than look further, or small jobs would starve a large one.
        fits = free.holds(need) and not (others and _on_last_try(db, job))
        return _take(db, job, worker, need) if fits else None
    return None


def held(db: Session, claim: Claim) -> Job | None:
    """The claim's job, unless it has been cancelled or given to another attempt."""
    job = db.get(Job, claim.job_id)
    return job if job and job.state is JobState.RUNNING and job.attempt == claim.attempt else None


def renew(db: Session, claims: Collection[Claim]) -> None:
    for each in claims:
        if job := held(db, each):
            job.lease_until = lease_end(db)


def running_owners(db: Session) -> set[str]:
    running = select(Job.id, Job.attempt).where(_LEASED)
    return {f"{job_id}-{attempt}" for job_id, attempt in db.execute(running)}


def finish(db: Session, job: Job) -> None:
    job.state, job.lease_until = JobState.DONE, None
    if job.step in SANDBOX_STEPS and (worker := db.get(Worker, job.worker)):
        worker.fault = None
    lifecycle.advance(db, job.run)


def hand_back(db: Session, job: Job) -> None:
    """Free a job that is nobody's fault, as when its worker shuts down."""
    job.state, job.lease_until = JobState.PENDING, None
    wake_workers(db)


def _count_fault(db: Session, job: Job, reason: str, *, suspect: bool) -> None:
    job.faults += 1
    job.fault = storable(reason)
    if job.faults >= installation_of(db).settings.max_faults:
        cause = f"{job.record or job.step}: {job.fault}"
        lifecycle.stall(db, job.run, cause, suspect=suspect and job.step is Step.RECORD)


def _delay(db: Session, job: Job) -> None:
    seconds = installation_of(db).settings.retry_seconds * 2 ** min(job.faults, 6)
    job.not_before = shared_now(db) + timedelta(seconds=seconds)


def fault(db: Session, job: Job, reason: str, *, suspect: bool = False) -> None:
    """The platform failed this attempt. It is `suspect` if the entry's code could have been the cause."""
    hand_back(db, job)
    _delay(db, job)
    _count_fault(db, job, reason, suspect=suspect)
    if worker := db.get(Worker, job.worker):
        worker.fault = job.fault


def sweep(db: Session) -> None:
    """Free the jobs of lost workers. Any worker may do this at any time."""
    time = shared_now(db)
    for job in db.scalars(select(Job).where(Job.lease_until < time)).all():
        hand_back(db, job)
        _count_fault(db, job, f"Worker {job.worker} was lost while it held this job.", suspect=True)
    shortage.tell_organisers(db, live_workers(db))
    db.execute(delete(Worker).where(Worker.alive_until < time - timedelta(days=1)))

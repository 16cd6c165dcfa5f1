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
from datetime import datetime, timedelta

from sqlalchemy import bindparam, delete, or_, select
from sqlalchemy.orm import Session, joinedload

from snoozeboard_core.broker import SCORING_QUEUE
from snoozeboard_core.installation import installation_of, wake_workers
from snoozeboard_core.jobs import scheduling
from snoozeboard_core.jobs.capacity import Room, need_of
from snoozeboard_core.jobs.scheduling import WaitingRun
from snoozeboard_core.runs import lifecycle, status
from snoozeboard_core.storage.database import shared_now
from snoozeboard_core.tables import (
    HIDDEN_STEPS,
    Entry,
    Job,
    JobState,
    Run,
    RunState,
    Status,
    Step,
    Worker,
)
from snoozeboard_core.text import storable

# These run for every job, so they are built once.
_READY = (Job.state == JobState.PENDING) & or_(Job.not_before.is_(None), Job.not_before <= scheduling.NOW)
_HAS_JOB = select(Job.id).where(Job.run_id == Run.id, _READY).limit(1).scalar_subquery().is_not(None)
_ANY_READY = select(Run.id).where(Run.state == RunState.ACTIVE, _HAS_JOB).limit(1)
_FIRST = select(Job.id).where(Job.run_id == bindparam("run"), _READY).order_by(Job.id).limit(1)
_WITH_TEAM = select(Job).options(joinedload(Job.run).joinedload(Run.entry).joinedload(Entry.team))
_NEXT = _WITH_TEAM.where(Job.id == _FIRST.correlate(None).scalar_subquery())
_NEXT_UNTRIED = _WITH_TEAM.where(Job.id == _FIRST.where(Job.faults == 0).correlate(None).scalar_subquery())
_RUNNING = select(Job.id, Job.attempt).where(scheduling.LEASED)


def _owner(job_id: int, attempt: int) -> str:
    return f"{job_id}-{attempt}"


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
    queue: str = ""

    @property
    def owner(self) -> str:
        """Return the label of all that this attempt starts and stores."""
        return _owner(self.job_id, self.attempt)


def lease_end(db: Session) -> datetime:
    return shared_now(db) + timedelta(seconds=installation_of(db).settings.lease_seconds)


def live_workers(db: Session) -> Sequence[Worker]:
    return db.scalars(select(Worker).where(Worker.alive_until > shared_now(db)).order_by(Worker.id)).all()


def any_ready(db: Session) -> bool:
    return db.scalar(_ANY_READY, {"now": shared_now(db)}) is not None


def _on_last_try(db: Session, job: Job) -> bool:
    return job.faults >= max(1, installation_of(db).settings.max_faults - 1)


def next_job(
    db: Session, *, worker: Worker, free: Room, beside: Collection[Claim] = ()
) -> tuple[Job, WaitingRun] | None:
    """Return the job whose turn it is, if it fits into what the worker has free beside its other jobs."""
    # A broken worker must not use up a job's retries while a sound one could do it.
    sound = [each for each in live_workers(db) if not each.fault] if worker.fault else []
    gpus_awaited = False
    for turn in scheduling.in_order(db, _READY):
        others = [each for each in beside if each.entry_id != turn.entry_id]
        if not turn.suits(worker) or any(each.last_try for each in others):
            continue
        jobs = _NEXT
        if any(map(turn.suits, sound)):
            if not turn.untried:
                continue
            jobs = _NEXT_UNTRIED
        # A GPU may stay busy for hours, so jobs that need none go ahead. Those that need one keep their
        # order, or jobs for one GPU would starve a job for two.
        if turn.need.gpus and (gpus_awaited or turn.need.gpus > free.gpus):
            gpus_awaited = True
            continue
        job = db.scalars(jobs, {"run": turn.run_id, "now": shared_now(db)}).one()
        # Wait for room rather than look further, or small jobs would starve a large one.
        return (job, turn) if free.holds(turn.need) and not (others and _on_last_try(db, job)) else None
    return None


def claim(db: Session, *, worker: Worker, free: Room, beside: Collection[Claim] = ()) -> Claim | None:
    """Take the `next_job`, if there is one."""
    if (found := next_job(db, worker=worker, free=free, beside=beside)) is None:
        return None
    job, turn = found
    job.state, job.worker, job.lease_until = JobState.RUNNING, worker.id, lease_end(db)
    job.attempt += 1
    entry = job.run.entry
    entry.team.served_at = shared_now(db)
    if entry.status is Status.QUEUED:
        status.change(db, entry, Status.RUNNING)
    if job.step in HIDDEN_STEPS:
        entry.saw_hidden = True
    return Claim(
        job_id=job.id,
        attempt=job.attempt,
        run_id=job.run_id,
        entry_id=entry.id,
        step=job.step,
        record=job.record,
        need=turn.need,
        queue=turn.queue,
        last_try=_on_last_try(db, job),
    )


def held(db: Session, claim: Claim) -> Job | None:
    """Return the claim's job, unless it has been cancelled or given to another attempt."""
    job = db.get(Job, claim.job_id)
    return job if job and job.state is JobState.RUNNING and job.attempt == claim.attempt else None


def renew(db: Session, claims: Collection[Claim]) -> None:
    attempts, until = {(each.job_id, each.attempt) for each in claims}, lease_end(db)
    jobs = select(Job).where(Job.id.in_([each.job_id for each in claims]), Job.state == JobState.RUNNING)
    for job in db.scalars(jobs).all() if claims else ():
        if (job.id, job.attempt) in attempts:
            job.lease_until = until


def running_owners(db: Session) -> set[str]:
    return {_owner(job_id, attempt) for job_id, attempt in db.execute(_RUNNING)}


def _uses_sandbox(job: Job) -> bool:
    return need_of(job.step, job.run).cpus > 0


def _shows_recovery(db: Session, worker: Worker, done: Job) -> bool:
    """Return True if a successful job clears its worker's fault. A CPU job must not clear a GPU fault."""
    if not (_uses_sandbox(done) or worker.queues == [SCORING_QUEUE]):
        return False
    if not worker.gpus or need_of(done.step, done.run).gpus:
        return True
    failed = select(Job).join(Run).where(Run.state == RunState.ACTIVE, Job.state == JobState.PENDING)
    own = db.scalars(failed.where(Job.worker == worker.id, Job.faults > 0))
    return not any(need_of(each.step, each.run).gpus for each in own)


def finish(db: Session, job: Job) -> None:
    job.state, job.lease_until = JobState.DONE, None
    worker = db.get(Worker, job.worker)
    if worker and worker.fault and _shows_recovery(db, worker, job):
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
        # An entry's code, or what it wrote for hidden records, can be the cause only in a sandbox.
        lifecycle.stall(
            db, job.run, cause, suspect=suspect and job.step in HIDDEN_STEPS and _uses_sandbox(job)
        )


def _delay(db: Session, job: Job) -> None:
    seconds = installation_of(db).settings.retry_seconds * 2 ** min(job.faults, 6)
    job.not_before = shared_now(db) + timedelta(seconds=seconds)


def fault(db: Session, job: Job, reason: str, *, suspect: bool = False) -> None:
    """Free a job that the platform failed. That is `suspect` if the entry's code could be the cause."""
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
        _count_fault(db, job, f"Worker {job.worker} stopped responding while running this job.", suspect=True)
    db.execute(delete(Worker).where(Worker.alive_until < time - timedelta(days=1)))

"""Prometheus metrics, read from the database at each scrape, so every API process gives the same figures.

They count outcomes on hidden records, which entrants must not see.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from snoozeboard_core.installation import now
from snoozeboard_core.jobs import queue, queue_views, shortage
from snoozeboard_core.storage.database import shared_now
from snoozeboard_core.tables import (
    MEASURING_RUNS,
    Entry,
    Job,
    JobState,
    Result,
    Run,
    RunKind,
    RunState,
    Status,
)
from snoozeboard_sandbox.contract import Outcome

_IN_QUEUE = (JobState.BLOCKED, JobState.PENDING, JobState.RUNNING)


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"snoozeboard_{name}", meaning, value=value or 0)


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"snoozeboard_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _queue(db: Session) -> Iterator[Metric]:
    active = Run.state == RunState.ACTIVE
    jobs = dict(db.execute(select(Job.state, func.count()).join(Run).where(active).group_by(Job.state)).all())
    yield _gauges("queue_jobs", "Jobs of active runs.", "state", {str(s): jobs.get(s, 0) for s in _IN_QUEUE})

    waiting = select(Job.id).where(Job.run_id == Run.id, Job.state == JobState.PENDING).exists()
    oldest: dict[RunKind, datetime] = dict(
        db.execute(select(Run.kind, func.min(Run.created_at)).where(active, waiting).group_by(Run.kind)).all()
    )
    time = now(db)
    ages = {str(kind): max(0, (time - oldest.get(kind, time)).total_seconds()) for kind in RunKind}
    yield _gauges(
        "queue_age_seconds", "Age of the oldest run with a job that waits for a worker.", "run", ages
    )


def _outcomes(db: Session) -> Iterator[Metric]:
    entries = dict(db.execute(select(Entry.status, func.count()).group_by(Entry.status)).all())
    yield _gauges(
        "entries", "Entries, dry runs included.", "status", {str(s): entries.get(s, 0) for s in Status}
    )

    counted = select(Run.kind, Result.outcome, func.count()).join(Run).group_by(Run.kind, Result.outcome)
    counts = Counter({(kind, outcome): count for kind, outcome, count in db.execute(counted)})
    family = CounterMetricFamily("snoozeboard_records", "Records run, by outcome.", labels=["run", "outcome"])
    for kind in (RunKind.DRY, *MEASURING_RUNS, RunKind.RERUN):
        for outcome in Outcome:
            family.add_metric([kind, outcome], counts[kind, outcome])
    yield family


def _faults(db: Session) -> Iterator[Metric]:
    # A gauge, as an organiser's retry takes a job's faults back.
    faults = db.scalar(select(func.sum(Job.faults)))
    yield _gauge(
        "platform_faults", "Attempts that ended in a platform fault, including lost workers.", faults
    )
    stalled = db.scalar(select(func.count()).where(Run.state == RunState.STALLED))
    yield _gauge("stalled_runs", "Stalled runs, waiting for an organiser to retry them.", stalled)


def _workers(db: Session) -> Iterator[Metric]:
    live = queue.live_workers(db)
    yield _gauge("workers_live", "Workers with a recent heartbeat.", len(live))
    faulty = sum(worker.fault is not None for worker in live)
    yield _gauge("workers_faulty", "Live workers whose latest sandbox ended in a platform fault.", faulty)
    short = len(shortage.reasons(db, live))
    yield _gauge("runs_without_room", "Runs that are waiting because no live worker can take them.", short)
    yield _gauge("slots", "Slots of live workers.", sum(worker.slots for worker in live))
    busy = db.scalar(select(func.count()).where(Job.lease_until > shared_now(db)))
    yield _gauge("slots_busy", "Jobs that workers are running.", busy)
    # Not a sum of their GPUs, since the workers of one machine may all list the same ones.
    yield _gauge("workers_with_gpus", "Live workers that have GPUs.", sum(bool(each.gpus) for each in live))
    yield _gauge("gpus_busy", "GPUs in use by running jobs.", queue_views.gpus_in_use(db).total())


@dataclass
class Snapshot(Collector):
    db: Session

    def collect(self) -> Iterator[Metric]:
        for part in (_queue, _outcomes, _faults, _workers):
            yield from part(self.db)

"""A worker's jobs: claiming one for each Celery task, keeping their leases, and giving them back.

Four loops run beside Celery's pool, because Celery's own timers stop while the broker is away. The
heartbeat renews the leases. The sweeper frees those of lost workers, stops cancelled jobs, and starts a
task for work that no message has brought. The caretaker removes what dead attempts have left.
The cleaner removes unneeded files, in its own thread because a slow store must delay no sweep.
"""

import contextlib
import logging
import math
import os
import secrets
import shutil
import socket
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import psutil
from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from snoozeboard_core import broker
from snoozeboard_core.data.record_files import Inputs
from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs import queue
from snoozeboard_core.jobs.attempt import Attempt
from snoozeboard_core.jobs.capacity import Room
from snoozeboard_core.jobs.devices import GpuLocks
from snoozeboard_core.jobs.queue import Claim
from snoozeboard_core.operations import cleaning
from snoozeboard_core.runs import planning
from snoozeboard_core.settings import Settings
from snoozeboard_core.storage.database import DATABASE_DOWN
from snoozeboard_core.tables import Worker
from snoozeboard_sandbox.contract import Sandbox
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_worker import leftovers
from snoozeboard_worker.heartbeat import Heartbeat
from snoozeboard_worker.pool import Pool, embedded_worker

_T = TypeVar("_T")
_SWEEPS_PER_PRUNE = 12
_MESSAGE_SECONDS = 0.1  # the time that a message gets to fill a free slot, before the sweeper does
_MOST_SECONDS_TO_STOP = 30  # `serve` and Compose wait for a minute
_WORKER = select(Worker).where(Worker.id == bindparam("id"))
log = logging.getLogger(__name__)


def _cpus(settings: Settings) -> float:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return settings.worker_cpus or cores


def slots_of(settings: Settings) -> int:
    return settings.slots or math.ceil(_cpus(settings))


def _least_free(settings: Settings, disks: Sequence[Path]) -> int:
    free = shutil.disk_usage(settings.scratch).free
    for folder in disks:
        with contextlib.suppress(OSError):  # it may be closed to this user
            free = min(free, shutil.disk_usage(folder).free)
    return free


def measure_room(settings: Settings, disks: Sequence[Path] | None = None) -> Room:
    """Return this machine's room for jobs. A tenth of its memory and free disk is left for all else."""
    return Room(
        cpus=_cpus(settings),
        memory=settings.worker_memory or int(0.9 * psutil.virtual_memory().total),
        disk=settings.worker_disk or int(0.9 * _least_free(settings, disks or ())),
        gpus=len(settings.worker_gpus),
    )


def _guarded(action: Callable[[], _T]) -> _T | None:
    try:
        return action()
    except DATABASE_DOWN as error:
        log.warning("The database is not responding: %s", error)
    except (PlatformFault, OSError) as error:
        log.warning("%s", error)
    except Exception:
        log.exception("A worker's loop failed, and will try again.")
    return None


def _started(name: str, loop: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=loop, name=name, daemon=True)
    thread.start()
    return thread


class Runner:
    def __init__(self, installation: Installation, sandbox: Sandbox) -> None:
        self.id = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
        self._installation, self._settings, self._sandbox = installation, installation.settings, sandbox
        self._inputs = Inputs(self._settings.data_map)
        self._room = measure_room(self._settings)
        self._disks: list[Path] | None = None  # the sandbox's, once its engine has answered
        self.slots = slots_of(self._settings)
        self._attempts: dict[str, Attempt] = {}
        self._ready, self._woken = threading.Event(), threading.Event()
        self._closing, self.closed = threading.Event(), threading.Event()
        self._claiming, self._leaving = threading.Lock(), threading.Lock()
        self._heartbeat = Heartbeat(installation, register=self._register, claims=self._claims)
        self._embedded = False
        self._faults_in_a_row = 0
        self._rest_until = 0.0

    def start(self, worker: Any = None, *, queues: Sequence[str] = ()) -> None:
        """Work for a Celery `worker`. Given none, start one in a thread, on `queues` or else on all."""
        self._embedded = worker is None
        worker = worker or embedded_worker(self._settings, name=self.id, slots=self.slots, queues=queues)
        self._pool, self.slots = Pool(worker, self), worker.concurrency
        self._heartbeat.beat()
        # Before any claim, or a worker that an entry kills at once might never count those losses.
        _guarded(self._heartbeat.sweep)
        _started("heartbeat", self._beat)
        _started("sweeper", self._sweep)
        self._caretaker = _started("caretaker", self._take_care)
        if self._embedded:
            _started("celery", worker.start)

    def wake(self) -> None:
        self._woken.set()

    def close(self) -> None:
        """Stop the work in hand and give it back, at no cost to its retries."""
        with self._leaving:
            if self._closing.is_set():
                return
            self._closing.set()
            self.wake()
            with self._claiming:
                running = list(self._attempts.values())
            for attempt in running:
                attempt.stop.set()
            deadline = time.monotonic() + min(self._settings.lease_seconds / 2, _MOST_SECONDS_TO_STOP)
            while self._attempts and time.monotonic() < deadline:
                time.sleep(0.02)
            if self._ready.is_set():  # until then, the caretaker may be building the runtime image
                self._caretaker.join(max(0, deadline - time.monotonic()))
            self.closed.set()
            _guarded(lambda: self._leave([attempt.claim for attempt in running]))
        if self._embedded:
            self._pool.shut_down()

    def _leave(self, claims: list[Claim]) -> None:
        with self._installation.write() as db:
            for claim in claims:
                if job := queue.held(db, claim):  # it is stuck in a call to the engine or the store
                    queue.hand_back(db, job)
            db.execute(delete(Worker).where(Worker.id == self.id))

    def _claims(self) -> list[Claim]:
        return [attempt.claim for attempt in list(self._attempts.values())]

    def _describe(self, worker: Worker) -> Worker:
        worker.cpus, worker.memory, worker.disk = self._room.cpus, self._room.memory, self._room.disk
        worker.gpus, worker.queues = list(self._settings.worker_gpus) or None, self._pool.queues
        return worker

    def _register(self, db: Session) -> Worker | None:
        if self.closed.is_set():
            return None
        until = queue.lease_end(db)
        if (worker := db.scalar(_WORKER, {"id": self.id})) is None:
            worker = Worker(id=self.id, sandbox=self._sandbox.name, slots=self.slots, alive_until=until)
            db.add(worker)
        elif abs(until - worker.alive_until).total_seconds() > self._settings.lease_seconds / 100:
            worker.alive_until = until  # not at every claim, which would cost each a statement
        return self._describe(worker)

    def _beat(self) -> None:
        while not self.closed.wait(self._heartbeat.seconds_to_next):
            _guarded(self._heartbeat.beat)

    def _sweep(self) -> None:
        due = time.monotonic() + self._settings.sweep_seconds
        while not self._closing.is_set():
            if time.monotonic() >= due:
                _guarded(self._heartbeat.sweep)
                due = time.monotonic() + self._settings.sweep_seconds
            if _guarded(lambda: planning.replan(self._installation, seconds=1)):
                self.wake()
            _guarded(self._stop_what_is_lost)
            _guarded(self._fill)
            until = self._rest_until if time.monotonic() < self._rest_until < due else due
            if self._woken.wait(until - time.monotonic()):
                self._closing.wait(_MESSAGE_SECONDS)
                self._woken.clear()

    def _stop_what_is_lost(self) -> None:
        attempts = list(self._attempts.values())  # before the snapshot, which must show their claims
        if attempts:
            with self._installation.read() as db:
                running = queue.running_owners(db)
            for attempt in attempts:
                if attempt.claim.owner not in running:
                    attempt.stop.set()

    def _free(self, claims: list[Claim]) -> Room:
        """Return the capacity less the reservations, capped at the disk space that is now free."""
        now = measure_room(self._settings, self._disks)
        if not claims:
            self._room = now
        free = self._room
        for claim in claims:
            free -= claim.need
        return replace(free, disk=min(free.disk, now.disk))

    def _with_free_gpus(self, free: Room, locks: GpuLocks) -> Room:
        """Count only the GPUs that `locks` can take, as other workers of this machine may be using some."""
        return replace(free, gpus=locks.take_free(self._settings.worker_gpus))

    def _may_claim(self) -> bool:
        return self._ready.is_set() and time.monotonic() >= self._rest_until and not self._closing.is_set()

    def _fill(self) -> None:
        with self._claiming:
            if not (self._may_claim() and self._pool.has_free_slot):
                return
            with GpuLocks() as locks:
                free = self._with_free_gpus(self._free(beside := self._claims()), locks)
            with self._installation.read() as db:
                worker = self._describe(db.get(Worker, self.id) or Worker())
                db.expunge_all()  # this only looks
                found = queue.next_job(db, worker=worker, free=free, beside=beside)
        if found:
            self._pool.start_task()

    def _claim(self, locks: GpuLocks) -> tuple[Attempt | None, bool]:
        """Return an attempt, and whether further jobs are ready. The attempt's GPUs are left in `locks`."""
        with self._claiming:
            if not self._may_claim():
                return None, True
            free = self._free(beside := self._claims())
            with self._installation.write() as db:
                worker = self._register(db)
                # Inside the write, so that no other claim meets the locks that this one does not keep.
                free = self._with_free_gpus(free, locks)
                claim = worker and queue.claim(db, worker=worker, free=free, beside=beside)
                locks.release(keep=claim.need.gpus if claim else 0)
                more = queue.any_ready(db)
            if not claim:
                return None, more
            attempt = Attempt(
                claim,
                installation=self._installation,
                sandbox=self._sandbox,
                inputs=self._inputs,
                gpus=locks.devices,
            )
            self._attempts[claim.owner] = attempt
        return attempt, more

    def run_job(self, from_queue: str | None, on_claim: Callable[[Claim], None]) -> str:
        """Do one job, as a Celery task that a message on `from_queue`, or else the sweeper, has started.

        It takes the next job of all this worker's queues, or a busy queue would starve the others.
        """
        locks = GpuLocks()
        attempt, more = _guarded(lambda: self._claim(locks)) or (None, True)
        if attempt is None:
            locks.release()
            if more and from_queue:  # another worker may be able to do what this one cannot
                broker.wake(self._installation.celery)
            return "no job"
        try:
            on_claim(attempt.claim)
            if more:
                self.wake()
                broker.announce(self._installation.celery, from_queue or attempt.claim.queue)
            _guarded(attempt.run)
            self._faults_in_a_row = self._faults_in_a_row + 1 if attempt.faulted else 0
            if self._faults_in_a_row > 1:  # a broken worker fails fast, and would race through the queue
                self._rest_until = time.monotonic() + self._settings.retry_seconds
        finally:
            locks.release()  # only now: a cancelled job's sandbox takes a while to end
            del self._attempts[attempt.claim.owner]
            self.wake()
        return "platform fault" if attempt.faulted else "ended"

    def _clean(self) -> None:
        pause = self._settings.clean_seconds / 60  # so that workers which never live long still get to it
        while not self._closing.wait(pause):
            _guarded(lambda: cleaning.clean_in_turn(self._installation))
            pause = self._settings.clean_seconds

    def _take_care(self) -> None:
        installation, sandbox = self._installation, self._sandbox
        _guarded(lambda: sandbox.ready(lambda text: log.info("%s", text.strip())))
        self._disks = _guarded(sandbox.disks)
        self._room = _guarded(lambda: measure_room(self._settings, self._disks)) or self._room
        log.info("Worker %s is ready, with %d slots and %s.", self.id, self.slots, self._room)
        if len(gpus := self._settings.worker_gpus) == 1 and gpus[0].isdecimal() and gpus[0] != "0":
            log.warning(
                "SNOOZEBOARD_WORKER_GPUS lists devices, and is not a count: this worker has only the GPU "
                "with index %s. The first GPU is 0, and the first two are 0,1.",
                gpus[0],
            )
        self._ready.set()
        self.wake()
        _started("cleaner", self._clean)
        rounds = 0
        while not self._closing.is_set():
            if self._disks is None:
                self._disks = _guarded(sandbox.disks)
            _guarded(lambda: leftovers.reap(installation, sandbox, own=self._attempts.__contains__))
            if rounds % _SWEEPS_PER_PRUNE == 0:
                _guarded(lambda: leftovers.prune(installation, sandbox))
            rounds += 1
            self._closing.wait(self._settings.sweep_seconds)

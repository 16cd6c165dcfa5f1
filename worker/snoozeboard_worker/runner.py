"""A worker's slots, and the loops that keep them filled.

Each loop has its own thread, so a slow engine can hold up neither the heartbeat, which renews the leases,
nor the sweeper, which frees those of lost workers. The dispatcher claims jobs when woken, and at every
sweep in case a message was lost. The caretaker removes what dead attempts have left.
"""

import logging
import math
import os
import secrets
import shutil
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import replace

import psutil
from sqlalchemy import delete
from sqlalchemy.orm import Session

from snoozeboard_core.boards import finals, rescoring
from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs import queue
from snoozeboard_core.jobs.capacity import Room
from snoozeboard_core.jobs.queue import Claim
from snoozeboard_core.runs.inputs import Inputs
from snoozeboard_core.settings import Settings
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Worker
from snoozeboard_sandbox.contract import Sandbox
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_worker import leftovers
from snoozeboard_worker.attempt import DATABASE_DOWN, Attempt
from snoozeboard_worker.cleaner import Cleaner
from snoozeboard_worker.heartbeat import Heartbeat

_SWEEPS_PER_PRUNE = 12
_MOST_SECONDS_TO_STOP = 30  # `serve` and Compose wait for a minute
log = logging.getLogger(__name__)


def measure_room(settings: Settings) -> Room:
    """A tenth of the memory and of the free disk is left for everything else."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return Room(
        cpus=settings.worker_cpus or cores,
        memory=settings.worker_memory or int(0.9 * psutil.virtual_memory().total),
        disk=settings.worker_disk or int(0.9 * shutil.disk_usage(settings.scratch).free),
    )


def _guarded(action: Callable[[], None]) -> None:
    try:
        action()
    except DATABASE_DOWN as error:
        log.warning("The database does not answer: %s", error)
    except (PlatformFault, OSError) as error:
        log.warning("%s", error)
    except Exception:
        log.exception("A worker's loop failed, and will try again.")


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
        self.slots = self._settings.slots or math.ceil(self._room.cpus)
        self._attempts: dict[str, tuple[Attempt, threading.Thread]] = {}
        self._woken, self._closing, self._closed = threading.Event(), threading.Event(), threading.Event()
        self._filling = threading.Lock()
        self._heartbeat = Heartbeat(installation, register=self._register, claims=self._claims)
        self._faults_in_a_row = 0
        self._rest_until = 0.0

    def start(self) -> None:
        self._heartbeat.beat()
        # Before any claim, or a worker that an entry kills at once might never count those losses.
        _guarded(self._heartbeat.sweep)
        _guarded(self._catch_up)
        _started("heartbeat", self._beat)
        _started("sweeper", self._sweep)
        _started("dispatcher", self._dispatch)
        self._caretaker = _started("caretaker", self._take_care)

    def _catch_up(self) -> None:
        """An earlier version may have left a leaderboard without the runs that it needs."""
        with self._installation.write() as db:
            for challenge in challenges.every(db):
                rescoring.catch_up(db, challenge)
                finals.advance(db, challenge)

    def wake(self) -> None:
        self._woken.set()

    def close(self) -> None:
        """Stop the work in hand and give it back, at no cost to its retries."""
        self._closing.set()
        self.wake()
        with self._filling:
            running = list(self._attempts.values())
        for attempt, _ in running:
            attempt.stop.set()
        deadline = time.monotonic() + min(self._settings.lease_seconds / 2, _MOST_SECONDS_TO_STOP)
        for thread in (*(thread for _, thread in running), self._caretaker):
            thread.join(max(0, deadline - time.monotonic()))
        self._closed.set()
        _guarded(lambda: self._leave([attempt.claim for attempt, _ in running]))

    def _leave(self, claims: list[Claim]) -> None:
        with self._installation.write() as db:
            for claim in claims:
                if job := queue.held(db, claim):  # it is stuck in a call to the engine or the store
                    queue.hand_back(db, job)
            db.execute(delete(Worker).where(Worker.id == self.id))

    def _claims(self) -> list[Claim]:
        return [attempt.claim for attempt, _ in list(self._attempts.values())]

    def _register(self, db: Session) -> Worker | None:
        if self._closed.is_set():
            return None
        until = queue.lease_end(db)  # a query, which would flush a row that is half made
        if (worker := db.get(Worker, self.id)) is None:
            worker = Worker(id=self.id, sandbox=self._sandbox.name, slots=self.slots)
            db.add(worker)
        worker.cpus, worker.memory, worker.disk = self._room.cpus, self._room.memory, self._room.disk
        worker.alive_until = until
        return worker

    def _beat(self) -> None:
        while not self._closed.wait(self._heartbeat.seconds_to_next):
            _guarded(self._heartbeat.beat)

    def _sweep(self) -> None:
        while not self._closing.wait(self._settings.sweep_seconds):
            _guarded(self._heartbeat.sweep)

    def _dispatch(self) -> None:
        _guarded(lambda: self._sandbox.ready(lambda text: log.info("%s", text.strip())))
        log.info("Worker %s is ready, with %d slots and %s.", self.id, self.slots, self._room)
        while not self._closing.is_set():
            self._woken.clear()
            _guarded(self._stop_what_is_lost)
            _guarded(self._fill)
            rest, sweep = self._rest_until - time.monotonic(), self._settings.sweep_seconds
            self._woken.wait(rest if 0 < rest < sweep else sweep)

    def _stop_what_is_lost(self) -> None:
        with self._installation.read() as db:
            for attempt, _ in list(self._attempts.values()):
                if queue.held(db, attempt.claim) is None:
                    attempt.stop.set()

    def _free(self, claims: list[Claim]) -> Room:
        """Running jobs hide how much disk there is for jobs, but there is never more than is free now."""
        now = measure_room(self._settings)
        if not claims:
            self._room = now
        free = self._room
        for claim in claims:
            free -= claim.need
        return replace(free, disk=min(free.disk, now.disk))

    def _may_claim(self) -> bool:
        resting = time.monotonic() < self._rest_until
        return len(self._attempts) < self.slots and not resting and not self._closing.is_set()

    def _fill(self) -> None:
        with self._filling:
            while self._may_claim():
                beside = self._claims()
                free = self._free(beside)
                with self._installation.write() as db:
                    worker = self._register(db)
                    claim = queue.claim(db, worker=worker, free=free, beside=beside) if worker else None
                if claim is None:
                    return
                self._begin(claim)

    def _begin(self, claim: Claim) -> None:
        attempt = Attempt(claim, installation=self._installation, sandbox=self._sandbox, inputs=self._inputs)
        thread = threading.Thread(target=self._run, args=[attempt], name=claim.owner, daemon=True)
        self._attempts[claim.owner] = attempt, thread
        try:
            thread.start()
        except RuntimeError:
            del self._attempts[claim.owner]  # or its lease would be renewed for ever
            raise

    def _run(self, attempt: Attempt) -> None:
        try:
            _guarded(attempt.run)
            self._faults_in_a_row = self._faults_in_a_row + 1 if attempt.faulted else 0
            if self._faults_in_a_row > 1:  # a broken worker fails fast, and would race through the queue
                self._rest_until = time.monotonic() + self._settings.retry_seconds
        finally:
            del self._attempts[attempt.claim.owner]
            self.wake()

    def _take_care(self) -> None:
        installation, sandbox = self._installation, self._sandbox
        cleaner, rounds = Cleaner(installation, _guarded), 0
        while not self._closing.is_set():
            _guarded(cleaner.start_if_due)
            _guarded(lambda: leftovers.reap(installation, sandbox, own=self._attempts.__contains__))
            if rounds % _SWEEPS_PER_PRUNE == 0:
                _guarded(lambda: leftovers.prune(installation, sandbox))
            rounds += 1
            self._closing.wait(self._settings.sweep_seconds)

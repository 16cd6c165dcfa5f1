"""A worker's slots, and the loops that keep them filled.

Each loop has its own thread, so a slow engine can never hold up the heartbeat. The heartbeat renews the
leases. The dispatcher claims jobs when woken, and at every sweep in case a message was lost. The
caretaker removes what dead attempts have left.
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
from contextlib import suppress

import psutil
from sqlalchemy import delete
from sqlalchemy.orm import Session

from snoozeboard_core import queue
from snoozeboard_core.capacity import Room, room_of
from snoozeboard_core.inputs import Inputs
from snoozeboard_core.installation import Installation
from snoozeboard_core.settings import Settings
from snoozeboard_core.tables import Worker
from snoozeboard_sandbox.contract import Sandbox
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_worker import leftovers
from snoozeboard_worker.attempt import DATABASE_DOWN, Attempt
from snoozeboard_worker.cleaner import Cleaner

_SWEEPS_PER_PRUNE = 12
log = logging.getLogger(__name__)


def measure_room(settings: Settings) -> Room:
    """A tenth of the memory and of the free disk is left for everything else."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return Room(
        cpus=settings.worker_cpus or cores,
        memory=settings.worker_memory or int(0.9 * psutil.virtual_memory().total),
        disk=settings.worker_disk or int(0.9 * shutil.disk_usage(settings.scratch).free),
    )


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
        self._sweep_after = 0.0
        self._sweeps = 0

    def start(self) -> None:
        self._beat()
        threading.Thread(target=self._heartbeat, name="heartbeat", daemon=True).start()
        threading.Thread(target=self._dispatch, name="dispatcher", daemon=True).start()
        self._caretaker = threading.Thread(target=self._take_care, name="caretaker", daemon=True)
        self._caretaker.start()

    def wake(self) -> None:
        self._woken.set()

    def close(self) -> None:
        """Stop the work in hand and give it back, at no cost to its retries."""
        with self._filling:
            self._closing.set()
        self.wake()
        running = list(self._attempts.values())
        for attempt, _ in running:
            attempt.stop.set()
        for _, thread in running:
            thread.join()
        self._caretaker.join()
        self._closed.set()
        with suppress(*DATABASE_DOWN), self._installation.write() as db:
            db.execute(delete(Worker).where(Worker.id == self.id))

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except DATABASE_DOWN as error:
            log.warning("The database does not answer: %s", error)
            # No worker could renew its leases meanwhile. Let them, before any is taken for lost.
            self._sweep_after = time.monotonic() + self._settings.lease_seconds
        except (PlatformFault, OSError) as error:
            log.warning("%s", error)
        except Exception:
            log.exception("A worker's loop failed, and will try again.")

    def _row(self, db: Session) -> Worker:
        if (worker := db.get(Worker, self.id)) is None:
            worker = Worker(id=self.id, sandbox=self._sandbox.name, slots=self.slots)
            db.add(worker)
        worker.cpus, worker.memory, worker.disk = self._room.cpus, self._room.memory, self._room.disk
        worker.alive_until = queue.lease_end(db)
        return worker

    def _heartbeat(self) -> None:
        while not self._closed.wait(self._settings.lease_seconds / 4):
            self._guarded(self._beat)

    def _beat(self) -> None:
        if not self._attempts:
            self._room = measure_room(self._settings)
        with self._installation.write() as db:
            if not self._closed.is_set():
                self._row(db)
                queue.renew(db, [attempt.claim for attempt, _ in list(self._attempts.values())])

    def _dispatch(self) -> None:
        self._guarded(lambda: self._sandbox.ready(lambda text: log.info("%s", text.strip())))
        log.info("Worker %s is ready, with %d slots and %s.", self.id, self.slots, self._room)
        while not self._closing.is_set():
            self._woken.clear()
            self._guarded(self._stop_what_is_lost)
            self._guarded(self._fill)
            self._woken.wait(self._settings.sweep_seconds)

    def _stop_what_is_lost(self) -> None:
        with self._installation.read() as db:
            for attempt, _ in list(self._attempts.values()):
                if queue.held(db, attempt.claim) is None:
                    attempt.stop.set()

    def _fill(self) -> None:
        with self._filling:
            while len(self._attempts) < self.slots and not self._closing.is_set():
                with self._installation.write() as db:
                    worker = self._row(db)
                    free = room_of(worker)
                    for attempt, _ in list(self._attempts.values()):
                        free -= attempt.claim.need
                    claim = queue.claim(db, worker=worker, free=free)
                if claim is None:
                    return
                attempt = Attempt(
                    claim, installation=self._installation, sandbox=self._sandbox, inputs=self._inputs
                )
                thread = threading.Thread(target=self._run, args=[attempt], name=claim.owner, daemon=True)
                self._attempts[claim.owner] = attempt, thread
                thread.start()

    def _run(self, attempt: Attempt) -> None:
        self._guarded(attempt.run)
        del self._attempts[attempt.claim.owner]
        self.wake()

    def _take_care(self) -> None:
        installation, sandbox = self._installation, self._sandbox
        cleaner = Cleaner(installation, self._guarded)
        while not self._closing.is_set():
            self._guarded(self._sweep)
            self._guarded(cleaner.start_if_due)
            self._guarded(lambda: leftovers.reap(installation, sandbox, own=self._attempts.__contains__))
            if self._sweeps % _SWEEPS_PER_PRUNE == 0:
                self._guarded(lambda: leftovers.prune(installation, sandbox))
            self._sweeps += 1
            self._closing.wait(self._settings.sweep_seconds)

    def _sweep(self) -> None:
        if time.monotonic() >= self._sweep_after:
            with self._installation.write() as db:
                queue.sweep(db)

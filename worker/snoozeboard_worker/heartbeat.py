"""A worker's signs of life, and its judgement of which other workers are lost."""

from collections.abc import Callable, Collection
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs import queue, shortage
from snoozeboard_core.jobs.queue import Claim
from snoozeboard_core.storage.database import shared_now


class Heartbeat:
    """Whatever silenced this worker may have silenced all: a database that was down or locked, a machine
    that slept, a clock that jumped. So after a gap in its own beats, it lets the others renew their
    leases before it takes any for lost.
    """

    def __init__(
        self,
        installation: Installation,
        *,
        register: Callable[[Session], object],
        claims: Callable[[], Collection[Claim]],
    ) -> None:
        self._installation, self._register, self._claims = installation, register, claims
        self._lease = timedelta(seconds=installation.settings.lease_seconds)
        self._latest: datetime | None = None
        self._sweep_after: datetime | None = None
        self._failing = False

    @property
    def seconds_to_next(self) -> float:
        usual = self._lease.total_seconds() / 4
        return min(usual, 1) if self._failing else usual

    def _silent(self, now: datetime) -> bool:
        return self._latest is not None and now - self._latest > self._lease / 2

    def beat(self) -> None:
        self._failing = True
        with self._installation.write() as db:
            now = shared_now(db)
            self._register(db)
            queue.renew(db, self._claims())
        if self._silent(now):
            self._sweep_after = now + self._lease / 2
        self._latest, self._failing = now, False

    def sweep(self) -> None:
        with self._installation.write() as db:
            now = shared_now(db)
            if self._silent(now) or now < (self._sweep_after or now):
                return
            queue.sweep(db)
        shortage.tell_organisers(self._installation)

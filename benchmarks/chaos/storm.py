"""The faults, and when they come."""

import itertools
import random
import signal
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

from docker.errors import APIError
from sqlalchemy import func, select
from sqlalchemy.orm import joinedload

from benchmarks.chaos.seasons import BUILDING, BUILT
from snoozeboard_core.entries import entries
from snoozeboard_core.tables import Entry, Job, JobState, Run, Step
from snoozeboard_sandbox.docker.engine import OWNER_LABEL
from tests.support.cluster import Cluster
from tests.support.postgres import Postgres
from tests.support.servers import Broker

WORKERS = 3
LEASE_SECONDS = 6
FAULTS = {"kill": 5, "flush": 4, "pause": 2, "terminate": 2, "broker restart": 1, "database restart": 1}
AIMED_FAULTS = ("kill", "pause", "terminate", "sandbox kill", "database restart")
AIMED_AT = {Step.DRY_RUN: "builds", Step.TRAIN: "training", Step.SCORE: "evaluation"}
# A run that stalled by bad luck would wait for an organiser, and prove nothing.
SETTINGS = {"lease_seconds": LEASE_SECONDS, "sweep_seconds": 0.5, "retry_seconds": 0.2, "max_faults": 50}


@dataclass
class Plan:
    timed: list[tuple[int, str, int]] = field(default_factory=list)  # after how many jobs, what, and to whom
    aimed: list[tuple[Step, str]] = field(default_factory=list)  # at the worker of a job in that step


def make_plan(*, seed: int, faults: int, jobs: int, absent: set[str]) -> Plan:
    """`absent` are the faults that this set-up cannot have."""
    rng, kinds = random.Random(seed), [each for each in Counter(FAULTS).elements() if each not in absent]
    some = itertools.islice(itertools.cycle(kinds), faults)
    aimed = [(step, fault) for step in AIMED_AT for fault in AIMED_FAULTS if fault not in absent]
    rng.shuffle(aimed)
    return Plan(sorted((rng.randrange(jobs), kind, rng.randrange(WORKERS)) for kind in some), aimed)


class Storm:
    """Three workers, and the faults that they meet."""

    def __init__(
        self, cluster: Cluster, broker: Broker, postgres: Postgres | None, settings: dict[str, str]
    ) -> None:
        self._cluster, self._broker, self._postgres = cluster, broker, postgres
        self._settings = SETTINGS | settings
        self.workers = [cluster.worker(**self._settings) for _ in range(WORKERS)]
        self._paused_until: dict[int, float] = {}
        self.dealt: Counter[str] = Counter()
        self._seen: dict[str, float] = {}  # when each attempt was first seen in its step

    def follow(self, plan: Plan) -> None:
        """Deal the next fault whose time has come."""
        done = self._cluster.rows(select(func.count()).where(Job.state == JobState.DONE))[0]
        if plan.timed and done >= plan.timed[0][0]:
            _, fault, victim = plan.timed.pop(0)
            self._deal(fault, victim)
            self.dealt[fault] += 1
            return
        pids = [str(each.pid) for each in self.workers]
        for job in self._cluster.rows(select(Job).where(Job.state == JobState.RUNNING)):
            aim = next((each for each in plan.aimed if each[0] is job.step), None)
            pid, owner = (job.worker or "").split("-")[-2], f"{job.id}-{job.attempt}"
            if not (aim and pid in pids and pids.index(pid) not in self._paused_until):
                continue
            if (
                not self._in_step(job)
                or time.monotonic() < self._seen.setdefault(owner, time.monotonic()) + 1
            ):
                continue
            if aim[1] != "sandbox kill":
                self._deal(aim[1], pids.index(pid))
            elif not self._kill_sandboxes(owner):
                continue
            plan.aimed.remove(aim)
            self._seen[owner] = float("inf")  # one fault for an attempt
            self.dealt[f"during {AIMED_AT[job.step]}"] += 1
            return

    def _in_step(self, job: Job) -> bool:
        """Return True if a scoring job has an evaluator, or a dry run's log shows a build in progress."""
        query = select(Entry).join(Run).where(Run.id == job.run_id).options(joinedload(Entry.challenge))
        (entry,) = self._cluster.rows(query)
        if job.step is not Step.DRY_RUN:
            return entry.challenge.file.plan.evaluate is not None
        if not (entry.log_key or "").endswith(f"/{job.id}-{job.attempt}"):
            return False
        log = entries.log(self._cluster.installation, entry).decode().rpartition("was interrupted")[2]
        return BUILDING in log and BUILT not in log

    def _kill_sandboxes(self, owner: str) -> int:
        killed = 0
        for each in self._cluster.containers():
            if each["Labels"].get(OWNER_LABEL) == owner and each["State"] == "running":
                with suppress(APIError):  # it has just ended
                    self._cluster.engine.api.kill(each["Id"])
                    killed += 1
        return killed

    def _deal(self, fault: str, victim: int) -> None:
        if fault in ("kill", "terminate"):
            self._paused_until.pop(victim, None)
            self.workers[victim].stop(signal.SIGKILL if fault == "kill" else signal.SIGTERM)
            self.workers[victim] = self._cluster.worker(**self._settings)
        elif fault == "pause":
            self._cluster.pause(self.workers[victim])
            self._paused_until[victim] = time.monotonic() + 1.5 * LEASE_SECONDS
        elif fault == "flush":
            self._broker.client.flushall()
        elif server := self._broker if fault == "broker restart" else self._postgres:
            server.stop()
            server.start()

    def restart_failed_starts(self) -> None:
        """A worker exits if the database is down as it starts, and its service manager starts it again."""
        for number, worker in enumerate(self.workers):
            if worker.poll() is not None:
                if not worker.log.startswith("Error: The database cannot be used"):
                    raise SystemExit(f"A worker ended by itself:\n{worker.log[-2000:]}")
                self.workers[number] = self._cluster.worker(**self._settings)

    def resume(self) -> bool:
        """Wake the workers whose pause is over. Returns whether all are awake."""
        for victim, until in list(self._paused_until.items()):
            if time.monotonic() > until:
                self.workers[victim].send_signal(signal.SIGCONT)
                del self._paused_until[victim]
        return not self._paused_until

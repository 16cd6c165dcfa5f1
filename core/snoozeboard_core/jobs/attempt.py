"""One attempt at a job: do its step, and tell the database how it went."""

import logging
import shutil
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session, joinedload

from snoozeboard_core import logs
from snoozeboard_core.data.record_files import Inputs
from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs import devices, queue
from snoozeboard_core.jobs.assignment import Assignment, Conclusion
from snoozeboard_core.jobs.capacity import need_of
from snoozeboard_core.jobs.queue import Claim
from snoozeboard_core.jobs.steps import STEPS
from snoozeboard_core.jobs.stored_artifacts import StoredArtifacts
from snoozeboard_core.pipeline.executor import Executor
from snoozeboard_core.pipeline.stages import Pipeline
from snoozeboard_core.runs import planning
from snoozeboard_core.storage import challenges, materials
from snoozeboard_core.storage.database import DATABASE_DOWN
from snoozeboard_core.tables import Entry, Job, JobState, Replan, Run, Worker
from snoozeboard_sandbox.contract import Sandbox
from snoozeboard_sandbox.errors import Interrupted, SandboxError, Stopped

SCRATCH_PREFIX = "job-"
log = logging.getLogger(__name__)

# These run for every job, so they are built once.
_RUN = select(Run).where(Run.id == bindparam("id")).options(joinedload(Run.entry).joinedload(Entry.challenge))
_TO_REPLAN = select(Replan).where(Replan.challenge_id == Entry.challenge_id, Replan.team_id == Entry.team_id)
_ROWS = (
    select(Job, Run, Worker, _TO_REPLAN.exists())
    .join_from(Job, Run)
    .join(Entry)
    .outerjoin(Worker, Worker.id == Job.worker)
    .where(Job.id == bindparam("id"))
)


class Attempt:
    def __init__(
        self,
        claim: Claim,
        *,
        installation: Installation,
        sandbox: Sandbox,
        inputs: Inputs,
        gpus: Sequence[str] = (),
    ) -> None:
        self.claim, self.gpus = claim, gpus
        self.stop = threading.Event()
        self.faulted = False
        self._installation, self._sandbox, self._inputs = installation, sandbox, inputs

    def run(self) -> None:
        claim = self.claim
        ids = {"entry": claim.entry_id, "run": claim.run_id, "job": claim.job_id, "attempt": claim.attempt}
        with logs.about(**ids, **({"gpus": ",".join(self.gpus)} if self.gpus else {})):
            conclusion = self._work(self._installation.settings.scratch / f"{SCRATCH_PREFIX}{claim.owner}")
            try:
                self._report(conclusion)
            except Exception as error:
                self._report(self._faulting(error))

    def _faulting(self, error: Exception) -> Conclusion:
        """Count an error as the platform's fault. A step never raises one that is the entry's."""
        self.faulted = True
        expected = isinstance(error, (SandboxError, OSError, *DATABASE_DOWN))
        reason = logs.without_secrets(
            str(error) if expected else f"Unexpected {type(error).__name__}: {error}"
        )
        log.error("Platform fault: %s", reason, exc_info=None if expected else error)
        suspect = isinstance(error, Interrupted)
        return lambda db, job: queue.fault(db, job, reason, suspect=suspect)

    def _work(self, scratch: Path) -> Conclusion:
        try:
            scratch.mkdir(mode=0o700, exist_ok=True)
            with self._installation.read() as db:
                run = db.scalars(_RUN, {"id": self.claim.run_id}).one()
                challenge = run.entry.challenge
                kept = materials.by_name(db, challenge)
                record = (
                    challenges.find_record(db, challenge, self.claim.record) if self.claim.record else None
                )
            if need_of(self.claim.step, run).gpus > self.claim.need.gpus:
                return queue.hand_back  # the limits have changed since the claim
            sandbox = self._sandbox.with_gpus(self.gpus) if self.gpus else self._sandbox
            work = Assignment(
                installation=self._installation,
                executor=Executor(sandbox=sandbox, scratch=scratch, owner=self.claim.owner, stop=self.stop),
                inputs=self._inputs,
                claim=self.claim,
                run=run,
                materials=kept,
                record=record,
            )
            with devices.refusal_explained(self.gpus):
                return STEPS[self.claim.step](work, Pipeline(work.file, work.executor, StoredArtifacts(work)))
        except Stopped:
            return queue.hand_back
        except Exception as error:
            return queue.hand_back if self.stop.is_set() else self._faulting(error)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def _held(self, db: Session) -> Job | None:
        """Return the job if the claim still holds. One query also reads the rows that finishing it needs."""
        db.info["rows"] = rows = db.execute(_ROWS, {"id": self.claim.job_id}).first()
        if rows and rows[-1]:
            entry = rows[1].entry
            planning.catch_up(db, entry.challenge_id, entry.team_id)  # new limits may cancel this job
            db.flush()
            db.expire_all()
        return queue.held(db, self.claim)

    def _report(self, conclusion: Conclusion) -> None:
        """Save the conclusion. Wait for a database that is down, since the result may have taken hours."""
        while True:
            try:
                with self._installation.write() as db:
                    if (job := self._held(db)) is None:
                        log.info("Dropped %s: it was cancelled or given to another attempt.", self.claim.step)
                        return
                    conclusion(db, job)
                    if job.state is JobState.RUNNING:
                        queue.finish(db, job)
                log.info("Step %s is %s.", " ".join(filter(None, [job.step, job.record])), job.state)
                return
            except DATABASE_DOWN as error:
                log.warning("The database could not save the result: %s", error)
                if self.stop.is_set():
                    return  # the lease will run out, and the job will be done again
                time.sleep(1)

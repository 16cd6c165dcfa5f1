"""A claimed job, with all that a step needs to do it."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

from sqlalchemy.orm import Session

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs.queue import Claim
from snoozeboard_core.runs import runs
from snoozeboard_core.runs.inputs import Inputs
from snoozeboard_core.storage import keys, materials
from snoozeboard_core.tables import Job, Material, Record, Result, Run
from snoozeboard_core.tasks.sample_probability import results
from snoozeboard_core.tasks.sample_probability.execution import Bench, Output
from snoozeboard_sandbox.contract import Sandbox
from snoozeboard_sandbox.errors import Stopped

# A step does its slow work outside any transaction and returns one of these. It is called inside a
# write, only if the claim still holds, and again if that write fails.
Conclusion = Callable[[Session, Job], None]
_T = TypeVar("_T")
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Assignment:
    installation: Installation
    sandbox: Sandbox
    inputs: Inputs
    claim: Claim
    run: Run  # as it was when the job began, with its entry and challenge
    scratch: Path
    stop: threading.Event
    materials: Mapping[str, Material] = field(default_factory=dict)  # of that same moment
    record: Record | None = None  # the one to run, with its labels, of that moment too
    began: float = field(default_factory=time.monotonic)

    @property
    def file(self) -> ChallengeFile:
        return self.run.entry.challenge.file

    @property
    def key(self) -> str:
        """Names what this attempt stores, so that it can overwrite nothing of another's."""
        return keys.preparation_name(self.claim.entry_id, self.claim.owner)

    @property
    def store_folder(self) -> str:
        """Holds this attempt's logs, outputs and model."""
        return keys.attempt_folder(self.claim.entry_id, self.claim.owner)

    @property
    def bench(self) -> Bench:
        return Bench(
            sandbox=self.sandbox,
            limits=runs.limits_of(self.run),
            binning=self.file.scoring.binning,
            scratch=self.scratch,
            owner=self.claim.owner,
            stop=self.stop,
        )

    def material(self, name: str) -> bytes | None:
        return materials.content(self.installation.store, self.materials, name)

    def material_file(self, name: str) -> Path | None:
        if (content := self.material(name)) is None:
            return None
        (path := self.scratch / f"{name}.zip").write_bytes(content)
        return path

    def storing(self, write: Callable[[], _T]) -> _T:
        """Waits for a store that is down, for as long as it would take to wait and do the work again."""
        now = time.monotonic()
        deadline = now + (now - self.began) + self.installation.settings.retry_seconds
        while True:
            try:
                return write()
            except OSError as error:
                if time.monotonic() + 1 > deadline:
                    raise
                log.warning("The store could not save the result: %s", error)
            if self.stop.wait(1):
                raise Stopped

    def keep(self, output: Output, record: Record) -> Result:
        write = partial(
            results.keep,
            self.installation.store,
            output,
            record=record,
            binning=self.file.scoring.binning,
            folder=self.store_folder,
            sandbox=self.sandbox.name if output.execution else None,
        )
        result = self.storing(write)
        result.run_id = self.run.id
        return result

    def check_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped

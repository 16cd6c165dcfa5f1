"""A claimed job, with the rows that its step reads and the means to store what it makes."""

import logging
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy.orm import Session

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenge_file.plan import whole_set
from snoozeboard_core.data.record_files import Inputs
from snoozeboard_core.installation import Installation
from snoozeboard_core.jobs.queue import Claim
from snoozeboard_core.pipeline.executor import Executor
from snoozeboard_core.pipeline.results import Output
from snoozeboard_core.storage import challenges, keys
from snoozeboard_core.tables import Board, Challenge, Job, Material, Record, Result, Run
from snoozeboard_core.text import storable
from snoozeboard_sandbox.errors import Stopped

# A step does its slow work outside any transaction and returns one of these. It is called inside a
# write, only if the claim still holds, and again if that write fails.
Conclusion = Callable[[Session, Job], None]

_SETS = {whole_set(board): board for board in Board}
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Assignment:
    installation: Installation
    executor: Executor
    inputs: Inputs
    claim: Claim
    run: Run  # as it was when the job began, with its entry and challenge
    materials: Mapping[str, Material]  # of that same moment
    record: Record | None  # the one to run, with its labels, of that moment too
    began: float = field(default_factory=time.monotonic)

    @property
    def file(self) -> ChallengeFile:
        return self.run.entry.challenge.file

    @property
    def store_folder(self) -> str:
        """Return the part of a key that keeps this attempt's logs, outputs and model apart from others'."""
        return keys.attempt_folder(self.claim.entry_id, self.claim.owner)

    def image_key(self, whose: str = "entry") -> str:
        return keys.preparation_name(self.claim.entry_id, self.claim.owner, whose)

    @contextmanager
    def read_unchanged(self) -> Iterator[Session]:
        """Open a read. If the scoring has changed since the job began, raise `Stopped` to begin anew."""
        challenge = self.run.entry.challenge
        with self.installation.read() as db:
            if db.get_one(Challenge, challenge.id).scoring_version != challenge.scoring_version:
                raise Stopped
            yield db

    def names_in(self, unit: str) -> Sequence[str]:
        """Return the records that a job or a result covers."""
        if unit not in _SETS:
            return [unit]
        with self.installation.read() as db:
            return challenges.names_on(db, self.run.entry.challenge, _SETS[unit])

    def storing(self, write: Callable[[], None]) -> None:
        """Write to the store. If it is down, wait as long as it would take to wait and do the work again."""
        now = time.monotonic()
        deadline = now + (now - self.began) + self.installation.settings.retry_seconds
        while True:
            try:
                return write()
            except OSError as error:
                if time.monotonic() + 1 > deadline:
                    raise
                log.warning("The store could not save the result: %s", error)
            if self.executor.stop.wait(1):
                raise Stopped

    def store_file(self, key: str, path: Path) -> str:
        self.storing(lambda: self.installation.store.write_file(key, path))
        return key

    def to_result(self, output: Output, *, content: bool = True) -> Result:
        """Return the row for an output. With its `content`, first store that and the log."""
        result = Result(
            run_id=self.run.id,
            record=output.unit,
            outcome=output.outcome,
            detail=output.detail and storable(output.detail),
            tally=output.tally,
            counted_with=output.counted_with,
            auprc=output.auprc,
            auroc=output.auroc,
        )
        if output.execution:
            result.sandbox = self.executor.sandbox.name
            result.measure(output.execution)
        name = re.sub(r"[^\w.-]", "_", output.unit, flags=re.ASCII)[:100]  # as any store can take it
        if content and output.path and output.records:
            result.output_key = self.store_file(keys.output(self.store_folder, name), output.path)
            result.output_digest = output.digest
        if content and output.log:
            result.log_key = key = keys.log(self.store_folder, name)
            self.storing(lambda: self.installation.store.write(key, output.log.encode(errors="replace")))
        return result

    def to_output(self, result: Result) -> Output:
        """Return the output that a row describes. The row must have been read with its tally."""
        return Output(
            unit=result.record,
            records=self.names_in(result.record),
            outcome=result.outcome,
            limit_share=result.limit_share,
            digest=result.output_digest,
            key=result.output_key,
            tally=result.tally,
            counted_with=result.counted_with,
        )

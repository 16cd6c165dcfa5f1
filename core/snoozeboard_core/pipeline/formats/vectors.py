"""A record's files are copied into the sandbox, and its output is one vector, which is tallied at once."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from snoozeboard_core.challenge_file.commands import RECORD
from snoozeboard_core.pipeline.formats.base import Format
from snoozeboard_core.pipeline.results import Comparison, Output
from snoozeboard_core.tables import Result
from snoozeboard_sandbox import archive
from snoozeboard_sandbox.archive import ArchiveLimits
from snoozeboard_sandbox.contract import Command, Outcome
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_scoring.errors import InvalidOutput
from snoozeboard_scoring.labels import Labels
from snoozeboard_scoring.metrics import auprc, auroc, tally
from snoozeboard_scoring.metrics.tally import Tally
from snoozeboard_scoring.vectors import outputs, read_vector
from snoozeboard_scoring.vectors.compare import Agreement

Values = NDArray[np.float32]


def decode(content: bytes, digest: str | None, key: str | None) -> Values:
    """Return the values of a kept vector. Raises `PlatformFault` unless they have this digest."""
    values = outputs.decode(content)
    if outputs.digest(values) != digest:
        raise PlatformFault(f"The stored output {key} is damaged. Restore it from a backup.")
    return values


class Vectors(Format):
    def command(
        self, names: Sequence[str], model: Path | None, *, hidden: bool
    ) -> AbstractContextManager[Command]:
        assert self.plan.run
        [name], [output] = names, self.plan.run.outputs
        _bash, *script = self.plan.run.command.replace(RECORD, name).split()
        inputs = self.artifacts.inputs(self.artifacts.record(name))
        return nullcontext(
            Command(title=script[0], script=script, copies=inputs, writes=output.replace(RECORD, name))
        )

    def read(self, ran: Output, result: Path, *, hidden: bool, keep: bool) -> Output:
        if not ran.ok:
            return self._counted(ran, None)
        record = self.artifacts.record(ran.unit)
        try:
            vector = read_vector(result, Labels.from_bytes(record.labels).length, name=f"{ran.unit}.vec")
        except InvalidOutput as error:
            return self._counted(ran.failed(Outcome.INVALID_OUTPUT, str(error)), None)
        # On a hidden record an empty file is zeros. In a dry run, it shows an entry would waste quota.
        if vector.empty and not hidden:
            detail = f"next.sh ended with status 0, but {ran.unit}.vec contains no values."
            return self._counted(ran.failed(Outcome.NO_OUTPUT, detail), None)
        output = replace(ran, detail=vector.warning, digest=outputs.digest(vector.values), empty=vector.empty)
        if keep:
            (path := self.executor.new_file()).write_bytes(outputs.encode(vector.values))
            output = replace(output, path=path)
        return self._counted(output, vector.values)

    def read_upload(
        self, upload: Path, names: Sequence[str], limits: ArchiveLimits, *, keep: bool = True
    ) -> Iterator[Output]:
        absent = set(names)
        for name, path in archive.iter_vectors(upload, self.executor.scratch, limits, only=set(names)):
            self.executor.check_stop()
            absent.remove(name)
            output = self.read(Output(unit=name, records=[name]), path, hidden=True, keep=keep)
            yield output
            if output.path:
                output.path.unlink()
        for name in sorted(absent):
            missing = Output(unit=name, records=[name]).failed(Outcome.NO_OUTPUT, f"There is no {name}.vec.")
            yield self._counted(missing, None)

    def _counted(self, output: Output, values: Values | None) -> Output:
        """Return the output with its tally. A failed record has no values, and counts as zeros."""
        record, binning = self.artifacts.record(output.unit), self.file.scoring.binning
        labels = Labels.from_bytes(record.labels)
        counted = tally.count_zeros(labels) if values is None else tally.count(labels, values, binning)
        return replace(
            output,
            tally=counted.to_bytes(),
            counted_with=Result.basis(binning, record.labels_digest),
            auprc=auprc(counted),
            auroc=auroc(counted),
        )

    def values(self, output: Output) -> Values:
        """Return the output as it is scored, which is zeros for a failed record."""
        if output.digest is None:
            return np.zeros(self.artifacts.record(output.unit).samples, np.float32)
        with self.opened(output) as path:
            return decode(path.read_bytes(), output.digest, output.key)

    def recounted(self, output: Output) -> Output:
        """Return the output itself, or a copy with a new tally if the labels or the binning have changed."""
        self.executor.check_stop()
        labels_digest = self.artifacts.record(output.unit).labels_digest
        if output.counted_with == Result.basis(self.file.scoring.binning, labels_digest):
            return output
        if output.expired:
            raise PlatformFault(
                f"The labels of {output.unit} have changed, but its output is no longer stored."
            )
        return self._counted(output, self.values(output))

    def compare(self, pairs: Iterable[tuple[Output, Output]]) -> Comparison:
        """Compare one record at a time and keep only sums, so that a whole set never sits in memory."""
        found, agreement, whole = Comparison(), Agreement(), True
        scored_total = other_total = Tally.empty()
        for scored, other in pairs:
            found.records += 1
            scored_total += Tally.from_bytes(self.recounted(scored).tally)
            other_total += Tally.from_bytes(self.recounted(other).tally)
            same = scored.digest == other.digest
            if not same:
                found.differing.append(scored.unit)
            if other.expired or (scored.expired and not same):
                whole = False
            else:
                values = self.values(other)
                agreement += Agreement.between(values if same else self.values(scored), values)
        # This is the 2018 organisers' test: r is below 0.99 or undefined. Identical outputs never disagree.
        found.disagree = bool(found.differing) and (not whole or agreement.differs)
        before, after = auprc(scored_total), auprc(other_total)
        found.figures = {
            "largest_difference": agreement.largest_difference if whole else None,
            "r": agreement.r if whole else None,
            "auprc": after,
            "delta_auprc": None if before is None or after is None else after - before,
        }
        return found

    def dry_run_records(self) -> list[str]:
        return [name for name, record in self.artifacts.records.items() if not record.hidden]

    def unit_to_repeat(self, units: Sequence[str]) -> str:
        return min(units, key=lambda name: self.artifacts.record(name).samples)

    def describe_difference(self, first: Output, again: Output) -> str | None:
        if first.digest == again.digest:
            return None
        if not again.ok:
            return f"on {first.unit} gave a different output: it ended as {again.outcome}"
        if largest := self.compare([(first, again)]).figures["largest_difference"]:
            return f"on {first.unit} gave a different output: values differ by up to {largest:.3g}"
        return None

"""A view of the records is mounted in the sandbox, and the outputs are the files that the challenge names."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from snoozeboard_core.challenge_file.commands import RunSection
from snoozeboard_core.data.output_table import Origin
from snoozeboard_core.data.outputs import Outputs
from snoozeboard_core.pipeline.formats.base import Format
from snoozeboard_core.pipeline.results import Comparison, Output
from snoozeboard_core.text import some
from snoozeboard_sandbox import folders
from snoozeboard_sandbox.contract import Command, Outcome
from snoozeboard_sandbox.digests import file_digest
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_scoring.errors import InvalidOutput

SPARE_FILES = 10_000  # that a command may write, beyond ten for each output that is wanted
_RUN_COMMAND = "The run command"
_LARGEST_BLANK = 4096  # bytes
_AMBIGUOUS = (
    "{} is ambiguous: with its rows sorted by record, it reads as a different table. "
    "Give every column a heading, and separate the cells with commas."
)


def require_intact(path: Path, digest: str | None, key: str | None) -> Path:
    if file_digest(path) != digest:
        raise PlatformFault(f"The stored file {key} is damaged. Restore it from a backup.")
    return path


class Files(Format):
    @property
    def section(self) -> RunSection:
        assert self.plan.run
        return self.plan.run

    def new_outputs(self) -> Outputs:
        return Outputs(self.section, self.executor.new_folder(), self.artifacts.manifest)

    def shown_name(self, record: str, *, hidden: bool) -> str:
        return self.artifacts.manifest.shown(hidden=hidden).alias(record)

    def writing_outputs(self, line: str, title: str, reads: Mapping[str, Path], records: int) -> Command:
        each = 1000 if any("*" in path or path.endswith("/") for path in self.section.outputs) else 10
        most = SPARE_FILES + each * records * len(self.section.outputs)
        return Command(line=line, title=title, reads=reads, fills="outputs", most_files=most)

    @contextmanager
    def command(self, names: Sequence[str], model: Path | None, *, hidden: bool) -> Iterator[Command]:
        with self.artifacts.views.inputs(names, hidden=hidden) as data:
            reads = {"data": data} | ({"model": model} if model else {})
            words = {"record": self.shown_name(names[0], hidden=hidden)} if self.plan.by_record else {}
            yield replace(
                self.writing_outputs(self.section.command, _RUN_COMMAND, reads, len(names)), words=words
            )

    def _unpack(self, packed: Path, names: Mapping[str, str], outputs: Outputs, origin: Origin) -> None:
        with self.executor.temporary_folder() as folder:
            folders.unpack(packed, folder / "outputs")
            outputs.take(folder / "outputs", names, origin)

    def take(self, ran: Output, result: Path, outputs: Outputs, *, hidden: bool, title: str) -> Output:
        """Add a command's outputs, and fail it unless they cover its records.

        A command that failed gives no outputs, since its last one may be cut short.
        """
        if not ran.ok:
            return ran
        names, alias = ran.records, partial(self.shown_name, hidden=hidden)
        try:
            self._unpack(result, {alias(name): name for name in names}, outputs, Origin.ENTRY)
        except InvalidOutput as error:
            return ran.failed(Outcome.INVALID_OUTPUT, str(error))
        if missing := outputs.missing(names):
            share = f"{len(missing):,} of {len(names):,} records" if len(names) > 1 else "its record"
            detail = (
                f"{title} ended without an output for {share}: {outputs.describe_missing(missing, alias)}."
            )
            return ran.failed(Outcome.NO_OUTPUT, detail)
        return ran

    def read(self, ran: Output, result: Path, *, hidden: bool, keep: bool) -> Output:
        with self.executor.temporary_folder() as folder:
            outputs = Outputs(self.section, folder, self.artifacts.manifest)
            ran = self.take(ran, result, outputs, hidden=hidden, title=_RUN_COMMAND)
            if not outputs.digests:
                return ran
            packed = self.packed(ran, outputs)
            if self.section.one_table and self._digests(packed) != outputs.digests:
                return ran.failed(Outcome.INVALID_OUTPUT, _AMBIGUOUS.format(self.section.outputs[0]))
            return packed

    def _digests(self, output: Output) -> dict[str, str]:
        """Return the digest of each record's output, as a scorer reads it."""
        with self.executor.temporary_folder() as folder, suppress(InvalidOutput):
            outputs = Outputs(self.section, folder, self.artifacts.manifest)
            if output.digest:
                self._add(output, outputs)
            return outputs.digests
        return {}

    def packed(self, output: Output, outputs: Outputs) -> Output:
        """Return the output with its content, which is one tar file of what there is for its records."""
        path = self.executor.new_file()
        with self.executor.temporary_folder() as folder:
            folders.pack(outputs.write(folder / "outputs", output.records), path)
        return replace(output, path=path, digest=file_digest(path))

    def _add(self, output: Output, outputs: Outputs) -> None:
        self.executor.check_stop()
        with self.opened(output) as path:
            packed = require_intact(path, output.digest, output.key)
            self._unpack(packed, {name: name for name in output.records}, outputs, Origin.STORE)

    def gather(self, every: Iterable[Output]) -> Outputs:
        """Unpack the outputs of several commands. A record whose table is unlike the others' has none."""
        outputs = self.new_outputs()
        for output in (each for each in every if each.digest):
            with suppress(InvalidOutput):
                self._add(output, outputs)
        return outputs

    def compare(self, pairs: Iterable[tuple[Output, Output]]) -> Comparison:
        found = Comparison()
        for scored, other in pairs:
            found.records += len(scored.records)
            if scored.digest == other.digest:
                continue
            if scored.expired:
                found.differing += scored.records
                found.changed |= other.outcome is scored.outcome
                continue
            first, second = self._digests(scored), self._digests(other)
            differing = [name for name in scored.records if first.get(name) != second.get(name)]
            found.differing += differing
            found.changed |= any(name in first and name in second for name in differing)
        return found

    def dry_run_records(self) -> list[str]:
        return self.artifacts.manifest.dry_run

    def describe_difference(self, first: Output, again: Output) -> str | None:
        differing = self.compare([(first, again)]).differing
        return f"gave different outputs for {some(differing)}" if differing else None

    def find_misfit(self, outputs: Sequence[Output]) -> Output | None:
        together = self.new_outputs()
        for output in outputs if self.section.one_table and len(outputs) > 1 else ():
            try:
                self._add(output, together)
            except InvalidOutput as error:
                return output.failed(Outcome.INVALID_OUTPUT, str(error))
        return None

    def all_blank(self, outputs: Sequence[Output]) -> bool:
        gathered = self.gather(outputs)
        folder = gathered.write(self.executor.new_folder() / "outputs", gathered.digests)
        files = (path for path in folder.rglob("*") if path.is_file())
        return all(path.stat().st_size <= _LARGEST_BLANK and not path.read_bytes().strip() for path in files)

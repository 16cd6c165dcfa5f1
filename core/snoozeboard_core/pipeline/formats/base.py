"""What the pipeline asks of a format."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from snoozeboard_core.pipeline.context import Context
from snoozeboard_core.pipeline.results import Comparison, Output
from snoozeboard_sandbox.archive import ArchiveLimits
from snoozeboard_sandbox.contract import Command


class Format(Context):
    """By itself, this is the format of a challenge that runs no code: an upload goes whole to the scorer."""

    def read_upload(
        self, upload: Path, names: Sequence[str], limits: ArchiveLimits, *, keep: bool = True
    ) -> Iterator[Output]:
        """Yield the outputs that an upload holds for these records. Each path lasts until the next."""
        yield Output(unit="(upload)", records=names, path=upload)

    def command(
        self, names: Sequence[str], model: Path | None, *, hidden: bool
    ) -> AbstractContextManager[Command]:
        """Give the command that runs an entry on these records, with its inputs in place."""
        raise NotImplementedError

    def read(self, ran: Output, result: Path, *, hidden: bool, keep: bool) -> Output:
        """Check what that command left in `result`. Without `keep`, keep only what scoring needs."""
        raise NotImplementedError

    def compare(self, pairs: Iterable[tuple[Output, Output]]) -> Comparison:
        """Compare the scored output of each unit with a second one."""
        raise NotImplementedError

    # The rest is for a dry run.

    def dry_run_records(self) -> list[str]:
        raise NotImplementedError

    def unit_to_repeat(self, units: Sequence[str]) -> str:
        return units[0]

    def describe_difference(self, first: Output, again: Output) -> str | None:
        """Say how a second run's output differs, as in "A second run ...", or return None if it does not."""
        raise NotImplementedError

    def shown_name(self, record: str, *, hidden: bool) -> str:
        """Return the name by which an entry knows a record."""
        return record

    def find_misfit(self, outputs: Sequence[Output]) -> Output | None:
        """Return, as failed, the first output that cannot be scored together with those before it."""
        return None

    def all_blank(self, outputs: Sequence[Output]) -> bool:
        return False

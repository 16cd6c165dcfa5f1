"""What may make an entry that passed its dry run fail on a hidden record. Loading warns of it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.tables import Record
from snoozeboard_core.tasks.dataset import input_paths
from snoozeboard_core.text import some
from snoozeboard_sandbox.limits import size
from snoozeboard_scoring.labels.records import skim_header

_LINE_BYTES = len("0.123\n")


def _traits(record: Record) -> dict[str, object]:
    header = skim_header(Path(record.folder, f"{record.name}.hea"))
    signals = header.signals if header else ()
    return {
        "a different sampling frequency": record.frequency,
        "other signals": tuple((name, file in record.inputs) for file, name in signals),
        "a different set of empty input files": tuple(
            not path.stat().st_size for path in input_paths(record)
        ),
    }


def warnings(file: ChallengeFile, records: Sequence[Record]) -> Iterator[str]:
    tried = {each for record in records if not record.hidden for each in _traits(record).items()}
    unlike = defaultdict(list)
    for record in (each for each in records if each.hidden):
        for trait, value in _traits(record).items():
            if (trait, value) not in tried:
                unlike[trait].append(record.name)
    for trait, names in unlike.items():
        yield (
            f"These hidden records have {trait} than any record of the dry run, so entries may fail on "
            f"them: {some(names)}. Correct them, or add such a record to data.dry_run."
        )
    most = file.record_limits.output_bytes
    if long := [record.name for record in records if record.samples * _LINE_BYTES > most]:
        yield (
            f"A vector with three decimals would exceed the output limit of {size(most)} on {some(long)}. "
            "Raise output under [limits]."
        )

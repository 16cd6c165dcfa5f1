"""What a survey of a challenge's data takes, and what it finds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.tables import Record

OnProgress = Callable[[int, int], None]  # the bytes read so far, and how many are to be read


def no_progress(done: int, total: int) -> None:
    """Show nothing, as the `OnProgress` of a caller that wants none."""


@dataclass(frozen=True)
class NewMaterial:
    """A material is what the server keeps of a challenge besides its records. A change may have effects."""

    digest: str
    content: bytes | None = None
    rescores: str | None = None  # the cause, as in "the evaluator changed"
    warning: str | None = None


@dataclass(frozen=True)
class Earlier:
    """This holds what earlier loads found, so that unchanged files need not be read again."""

    records: Mapping[str, Record] = field(default_factory=dict)  # by stamp
    content: Callable[[str], bytes | None] = lambda name: None  # of a material, by name


@dataclass(frozen=True)
class Survey:
    records: list[Record]
    materials: Mapping[str, NewMaterial] = field(default_factory=dict)
    report: Sequence[str] = ()  # lines that say what entries will and will not see
    warnings: Sequence[str] = ()
    # The records that are as the last load found them, although an earlier version gave them other digests.
    same_inputs: Collection[str] = ()
    same_labels: Collection[str] = ()


@dataclass(frozen=True)
class Surveyor(ABC):
    """A surveyor reads one kind of data, and adds whatever is wrong to `problems`."""

    file: ChallengeFile
    base: Path  # the folder that the file's paths start from
    problems: list[str]

    @abstractmethod
    def survey(self, earlier: Earlier, on_progress: OnProgress) -> Survey:
        """Find the hidden records, those of the dry run, and the materials."""

    @abstractmethod
    def survey_public(self) -> Survey:
        """Find what a dry run needs. Nothing hidden is looked for, as entrants lack it."""

    @staticmethod
    def reload_warnings(old: Mapping[str, Record], new: Sequence[Record]) -> Iterator[str]:
        """Yield what new labels mean for entries that were scored on the old ones."""
        return iter(())

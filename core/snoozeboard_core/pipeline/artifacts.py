"""Where the pipeline finds a challenge's data and code, and the images and outputs of earlier work."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.data.views import Views
from snoozeboard_core.pipeline.results import Output
from snoozeboard_core.tables import Record
from snoozeboard_sandbox.contract import Prepared

# These name materials, as the organisers' folders of code do.
MANIFEST, SCORING = "manifest", "scoring"

Prepare = Callable[[str, Mapping[str, str] | None], Prepared]  # takes a key, and the versions to install


class Artifacts(ABC):
    """A job's artifacts are in the store. Those of a local command are in a folder, or in a capsule."""

    digests: Mapping[str, str]  # of the materials, by name

    @abstractmethod
    def material(self, name: str) -> bytes | None: ...

    @property
    @abstractmethod
    def manifest(self) -> Manifest: ...

    @property
    @abstractmethod
    def views(self) -> Views: ...

    @property
    @abstractmethod
    def records(self) -> Mapping[str, Record]:
        """Return the hidden records and those of the dry run, with their labels, by name."""

    def record(self, name: str) -> Record:
        return self.records[name]

    @abstractmethod
    def inputs(self, record: Record) -> list[Path]:
        """Return this machine's copies of a record's input files."""

    @abstractmethod
    def evaluator(self, prepare: Prepare) -> Prepared:
        """Return the evaluator's image, ready to run. Call `prepare` if none has been kept."""

    def open(self, key: str) -> AbstractContextManager[Path]:
        """Give the content of an output that has a key."""
        raise FileNotFoundError(key)

    def baseline(self, names: Sequence[str], run: Callable[[str], Output | None]) -> Output | None:
        """Return the baseline's outputs. If none have been kept, call `run` with a key for its image."""
        raise NotImplementedError

"""A record's labels: +1 for a target sample, 0 for any other, -1 for one that is not scored."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels import files
from snoozeboard_scoring.labels.records import read_header

__all__ = ["LabelKind", "Labels", "label_suffix", "read_labels"]

_MAGIC = b"SBL1"


class LabelKind(StrEnum):
    AROUSAL_MAT = "arousal-mat"
    AROUSAL_EVENTS = "arousal-events"
    APNEA_MINUTES = "apnea-minutes"


_SUFFIXES = {
    LabelKind.AROUSAL_MAT: "-arousal.mat",
    LabelKind.AROUSAL_EVENTS: ".arousal",
    LabelKind.APNEA_MINUTES: ".apn",
}


def label_suffix(kind: LabelKind) -> str:
    return _SUFFIXES[kind]


@dataclass(frozen=True, eq=False)
class Labels:
    """A record's labels, kept as runs of one value, since a night of millions of samples has a few hundred.

    No run is empty and neighbours differ, so equal labels have equal runs.
    """

    lengths: NDArray[np.int64]
    values: NDArray[np.int8]

    @classmethod
    def from_runs(cls, lengths: ArrayLike, values: ArrayLike) -> Self:
        sizes = np.asarray(lengths, dtype=np.int64)
        marks = np.asarray(values)[sizes > 0]
        sizes = sizes[sizes > 0]
        known = (marks == -1) | (marks == 0) | (marks == 1)
        if not known.all():
            first = int(known.argmin())
            raise InvalidData(f"Sample {sizes[:first].sum()} is labelled {marks[first]}, not -1, 0 or 1.")
        starts = files.run_starts(marks)
        return cls(np.add.reduceat(sizes, starts), marks[starts].astype(np.int8))

    @classmethod
    def from_array(cls, labels: ArrayLike) -> Self:
        return cls.from_runs(*files.runs_of(np.asarray(labels).ravel()))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        count, rest = divmod(len(data) - len(_MAGIC), 9)
        if not data.startswith(_MAGIC) or rest:
            raise InvalidData("These stored labels are damaged, or were written by a later version.")
        lengths = np.frombuffer(data, "<i8", count, len(_MAGIC))
        return cls.from_runs(lengths, np.frombuffer(data[len(data) - count :], np.int8))

    def to_array(self) -> NDArray[np.int8]:
        return np.repeat(self.values, self.lengths)

    def to_bytes(self) -> bytes:
        # Not compressed: fingerprints are taken of these bytes, and compressors change.
        return _MAGIC + self.lengths.astype("<i8").tobytes() + self.values.tobytes()

    @property
    def length(self) -> int:
        return int(self.lengths.sum())

    @property
    def targets(self) -> int:
        return int(self.lengths[self.values > 0].sum())

    @property
    def scored(self) -> int:
        return int(self.lengths[self.values >= 0].sum())

    def spans(self, value: int) -> Iterator[tuple[int, int]]:
        """Yield the half-open ranges of samples that have this label."""
        chosen = self.values == value
        ends = np.cumsum(self.lengths)[chosen]
        return zip((ends - self.lengths[chosen]).tolist(), ends.tolist(), strict=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Labels) and self.to_bytes() == other.to_bytes()

    def __hash__(self) -> int:
        return hash(self.to_bytes())


def read_labels(kind: LabelKind, folder: Path, name: str) -> Labels:
    """Read a record's labels. They have the header's length, except `arousal-mat`, which needs no header."""
    path = folder / f"{name}{label_suffix(kind)}"
    if not path.is_file():
        raise InvalidData(f"{path} is missing. It holds the {kind} labels of record {name}.")
    if kind == LabelKind.AROUSAL_MAT:
        runs = files.read_mat(path)
    elif kind == LabelKind.AROUSAL_EVENTS:
        runs = files.read_events(path, read_header(folder, name))
    else:
        runs = files.read_apnea(path, read_header(folder, name))
    try:
        return Labels.from_runs(*runs)
    except InvalidData as error:
        raise InvalidData(f"{path}: {error}") from None

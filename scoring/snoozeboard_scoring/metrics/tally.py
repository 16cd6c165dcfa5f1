"""Reducing an output to all that scoring needs: counts of samples in 1,001 probability bins."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from snoozeboard_scoring.errors import InvalidData, InvalidOutput
from snoozeboard_scoring.labels import Labels
from snoozeboard_scoring.vectors import HIGHEST, LOWEST

__all__ = ["BINS", "Binning", "StoredTallies", "Tally", "count", "count_zeros"]

BINS = 1001

_MAGIC = b"SBT1"
_BLOCK = 1 << 16  # small enough to stay in the processor's cache


class Binning(StrEnum):
    NEAREST = "nearest"
    """The nearest thousandth, ties going up, as in the 2018 organisers' program."""
    FLOOR = "floor"
    """The thousandth at or below, as in the 2018 paper."""


@dataclass(frozen=True, eq=False)
class Tally:
    """How many scored samples fell in each probability bin. Tallies add up across records."""

    target: NDArray[np.int64]
    background: NDArray[np.int64]

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(BINS, dtype=np.int64), np.zeros(BINS, dtype=np.int64))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.target + other.target, self.background + other.background)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Tally)
            and np.array_equal(self.target, other.target)
            and np.array_equal(self.background, other.background)
        )

    def to_bytes(self) -> bytes:
        counts = np.concatenate([self.target, self.background]).astype("<i8")
        # Grouped by significance, the high bytes are long runs of zeros.
        return _MAGIC + zlib.compress(counts.view(np.uint8).reshape(-1, 8).T.tobytes())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        try:
            planes = zlib.decompress(data[len(_MAGIC) :]) if data.startswith(_MAGIC) else b""
        except zlib.error:
            planes = b""
        if len(planes) != 2 * BINS * 8:
            raise InvalidData("This stored tally is damaged, or was written by a later version.")
        counts = np.frombuffer(planes, np.uint8).reshape(8, -1).T.copy().view("<i8").ravel()
        return cls(counts[:BINS], counts[BINS:])


class StoredTallies(Sequence[Tally]):
    """Tallies that are unpacked one at a time, since thousands would take much memory together."""

    def __init__(self, stored: Sequence[bytes]) -> None:
        self._stored = stored

    def __len__(self) -> int:
        return len(self._stored)

    def __getitem__(self, index: Any) -> Any:
        found = self._stored[index]
        return StoredTallies(found) if isinstance(index, slice) else Tally.from_bytes(found)


def count(labels: Labels, values: NDArray[np.float32], binning: Binning = Binning.NEAREST) -> Tally:
    if values.shape != (labels.length,):
        raise ValueError(f"{labels.length} labels cannot be counted against values of shape {values.shape}")
    values = values.astype(np.float32, copy=False)
    if len(values) and not (values.min() >= LOWEST and values.max() <= HIGHEST):
        raise InvalidOutput("The output holds a value that is not a number from 0 to 1.")
    binning = Binning(binning)
    tally = Tally.empty()
    for label, counts in ((1, tally.target), (0, tally.background)):
        for block in _blocks(values, labels, label):
            found = np.bincount(_bins(block, binning), minlength=BINS + 1)
            counts += found[:BINS]
            counts[-1] += found[BINS]  # the top bin includes its upper edge
    return tally


def count_zeros(labels: Labels) -> Tally:
    """Return the tally of a record that failed, which counts as all zeros."""
    tally = Tally.empty()
    tally.target[0] = labels.targets
    tally.background[0] = labels.scored - labels.targets
    return tally


def _blocks(values: NDArray[np.float32], labels: Labels, label: int) -> Iterator[NDArray[np.float64]]:
    """Yield copies of the values that have this label, a block or two at a time."""
    pieces, size = [], 0
    for start, end in labels.spans(label):
        for at in range(start, end, _BLOCK):
            pieces.append(values[at : min(at + _BLOCK, end)])
            size += len(pieces[-1])
            if size >= _BLOCK:
                yield np.concatenate(pieces, dtype=np.float64)
                pieces, size = [], 0
    if pieces:
        yield np.concatenate(pieces, dtype=np.float64)


def _bins(block: NDArray[np.float64], binning: Binning) -> NDArray[np.intp]:
    """Bin widened float32 values, overwriting them.

    A value reaches an edge if it is at least the float32 nearest to that edge: 0.007 belongs in bin 7,
    though its float32 may be a little less. Setting the first bit that float32 lacks gives the largest
    number that rounds to the value, and from there float64 arithmetic is exact.
    """
    bits = block.view(np.uint64)
    bits |= 1 << 28
    block *= 1000
    if binning is Binning.NEAREST:
        block += 0.5
    return block.astype(np.intp)

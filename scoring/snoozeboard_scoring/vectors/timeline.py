"""An output and its labels along a record, reduced to a few columns that hide no peak and no target."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from snoozeboard_scoring.labels import Labels

COLUMNS = 1000

Span = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """An output in columns that divide `start` to `end` evenly. Times are seconds into the record."""

    start: float
    end: float
    duration: float  # of the whole record
    # Of each column's samples. A mean alone would flatten a peak of one sample among thousands.
    lowest: list[float]
    mean: list[float]
    highest: list[float]
    # Exact, but for those with less than a column between them, which are joined.
    targets: list[Span]
    unscored: list[Span]

    @classmethod
    def from_output(
        cls,
        values: NDArray[np.float32],
        labels: Labels,
        *,
        frequency: float,
        start: float = 0,
        end: float | None = None,
        columns: int = COLUMNS,
    ) -> Self:
        """Reduce a window of an output. The window is cut to the record, and has at least one sample."""
        count = len(values)
        first = round(min(max(start * frequency, 0), count - 1))
        last = count if end is None else round(min(max(end * frequency, first + 1), count))
        columns = min(columns, last - first)
        edges = np.arange(columns + 1) * (last - first) // columns
        window = values[first:last]
        sums = [window[low:high].sum(dtype=np.float64) for low, high in itertools.pairwise(edges)]

        def spans(label: int) -> list[Span]:
            joined: list[tuple[int, int]] = []
            for low, high in labels.spans(label):
                if (low := max(low, first)) < (high := min(high, last)):
                    if joined and (low - joined[-1][1]) * columns < last - first:
                        low = joined.pop()[0]
                    joined.append((low, high))
            return [(low / frequency, high / frequency) for low, high in joined]

        return cls(
            start=first / frequency,
            end=last / frequency,
            duration=count / frequency,
            lowest=_printed(np.minimum.reduceat(window, edges[:-1])),
            mean=_printed(np.array(sums) / np.diff(edges)),
            highest=_printed(np.maximum.reduceat(window, edges[:-1])),
            targets=spans(1),
            unscored=spans(-1),
        )


def _printed(values: NDArray[np.floating]) -> list[float]:
    """Return the values without the digits that float32 adds."""
    return [float(f"{value:.6g}") for value in values.tolist()]

"""Finding the traces that are copies of one another, at any shift.

Correlating all pairs of 2,000 nights would take hours. So each trace gives keys, each the signs of
about a minute of its values. Copies share many keys at one shift, and other nights almost none. Only pairs
that do are correlated.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from snoozeboard_cli.datasets.traces import RATE, Trace
from snoozeboard_core.data.leaks import MOST_ALIKE

LEAST_CORRELATION = 0.7

_KEY_BITS = 28
_KEY_STRIDE = 2 * RATE  # values this far apart are nearly independent
_KEY_BUDGET = 3_000_000
_NEIGHBOURS = 8
_LEAST_VOTES = 2
_LEAST_OVERLAP, _AMPLE_OVERLAP = 60 * RATE, 600 * RATE
_FEW_VALUES = 20_000_000  # summed over all pairs: few enough to correlate every pair


class Alignment(NamedTuple):
    correlation: float
    shift_seconds: float  # how much later a moment comes in the first trace than in the second
    overlap_seconds: float


def find_matches(traces: Sequence[Trace]) -> Iterator[tuple[int, int, Alignment]]:
    """Yield the indices of each pair of copies, in order, and how the two line up."""
    alike = defaultdict(list)
    for index, trace in enumerate(traces):
        if trace.values.any():  # two flat lines are no copies
            alike[trace.digest].append(index)
    exact = {pair for same in alike.values() if len(same) <= MOST_ALIKE for pair in combinations(same, 2)}
    for first, second in sorted(_candidates([trace.values for trace in traces]) | exact):
        a, b = traces[first].values, traces[second].values
        if aligned := _align(a, b):
            yield first, second, aligned
        elif (first, second) in exact:
            yield first, second, Alignment(1.0, 0.0, min(len(a), len(b)) / RATE)


def _candidates(traces: Sequence[NDArray[np.int8]]) -> set[tuple[int, int]]:
    total = sum(map(len, traces))
    if total * (len(traces) - 1) <= _FEW_VALUES:
        return set(combinations(range(len(traces)), 2))
    found = [_keys(trace, reach=max(1, total // (2 * _KEY_BUDGET))) for trace in traces]
    keys = np.concatenate([keys for keys, _ in found])
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    places = np.concatenate([places for _, places in found])[order]
    owners = np.repeat(np.arange(len(traces)), [len(keys) for keys, _ in found])[order]

    longest = max(map(len, traces))
    ballots = []
    for gap in range(1, _NEIGHBOURS + 1):
        at = np.flatnonzero(keys[gap:] == keys[:-gap])
        pairs = owners[at] * len(traces) + owners[at + gap]
        ballots.append(pairs * 2 * longest + places[at] - places[at + gap] + longest)
    choices, votes = np.unique(np.concatenate(ballots), return_counts=True)
    choices, votes = choices[votes >= _LEAST_VOTES], votes[votes >= _LEAST_VOTES]
    pairs, shifts = np.divmod(choices[np.argsort(votes, kind="stable")], 2 * longest)
    favourite = dict(zip(pairs.tolist(), (shifts - longest).tolist(), strict=True))  # the last one stays
    proposed = ((*divmod(pair, len(traces)), shift) for pair, shift in favourite.items())
    return {(a, b) for a, b, shift in proposed if _promising(traces[a], traces[b], shift)}


def _promising(a: NDArray[np.int8], b: NDArray[np.int8], shift: int) -> bool:
    """Return whether two traces correlate at this shift, which costs a hundredth of a look at all shifts."""
    a, b = a[max(shift, 0) :], b[max(-shift, 0) :]
    x, y = a[: len(b)].astype(np.float32), b[: len(a)].astype(np.float32)
    return float(x @ y) > LEAST_CORRELATION / 2 * math.sqrt(float(x @ x) * float(y @ y))


def _keys(trace: NDArray[np.int8], reach: int) -> tuple[NDArray[np.uint32], NDArray[np.intp]]:
    """Return keys and their starts. These are peaks within `reach`, so a shifted copy chooses the same."""
    from scipy.ndimage import maximum_filter1d

    starts = np.flatnonzero(trace == maximum_filter1d(trace, 2 * reach + 1))
    starts = starts[starts < len(trace) - _KEY_BITS * _KEY_STRIDE]
    keys = np.zeros(len(starts), dtype=np.uint32)
    for bit in range(1, _KEY_BITS + 1):
        keys <<= 1
        keys |= trace[starts + bit * _KEY_STRIDE] > 0
    # A key that recurs within a trace belongs to a rhythm or a flat line, not to a moment.
    keys, first, repeats = np.unique(keys, return_index=True, return_counts=True)
    return keys[repeats == 1], starts[first[repeats == 1]]


def _align(a: NDArray[np.int8], b: NDArray[np.int8]) -> Alignment | None:
    """Return the correlation, shift and overlap at the best shift, or None if that shows no copy."""
    from scipy.signal import fftconvolve

    least = max(_LEAST_OVERLAP, min(_AMPLE_OVERLAP, len(a) // 2, len(b) // 2))
    if min(len(a), len(b)) < least:
        return None
    x, y = a.astype(np.float64), b.astype(np.float64)
    shifts = np.arange(least - len(y), len(x) - least + 1)
    starts, ends = np.maximum(shifts, 0), np.minimum(shifts + len(y), len(x))

    def overlapping(terms: NDArray[Any], offsets: NDArray[Any] | int = 0) -> NDArray[Any]:
        """Sum one trace's terms over its overlap with the other, at each shift."""
        sums = np.concatenate([[0], np.cumsum(terms)])
        return np.asarray(sums[ends - offsets] - sums[starts - offsets])

    energy = overlapping(x * x) * overlapping(y * y, shifts)
    r = fftconvolve(x, y[::-1])[shifts + len(y) - 1] / np.sqrt(np.maximum(energy, 1))
    # Where a trace is mostly flat, a few values would decide the correlation.
    r[np.minimum(overlapping(x != 0), overlapping(y != 0, shifts)) < least // 2] = 0
    best = int(r.argmax())
    # Two steady rhythms also correlate, but at many shifts. A copy does so at one.
    rival = r[np.abs(shifts - shifts[best]) > 5 * RATE].max(initial=0)
    if r[best] < LEAST_CORRELATION or 1 - r[best] >= (1 - rival) / 3 - 1e-9:
        return None
    overlap = int(ends[best] - starts[best])
    return Alignment(min(1.0, float(r[best])), int(shifts[best]) / RATE, overlap / RATE)

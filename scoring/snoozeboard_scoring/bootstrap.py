"""How far a score would move with other records: a seeded bootstrap over whole records.

Samples of one night are far from independent, so they are never resampled.
"""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from snoozeboard_scoring.metrics import auprc_of_counts, brier_of_counts
from snoozeboard_scoring.tally import BINS, Tally

_Block = tuple[slice, NDArray[np.float64], NDArray[np.float64]]

_BLOCK = 50  # resamples scored at once: few enough to stay in the processor's cache
_RECORDS_AT_ONCE = 1000
_LEAST_DEFINED = 0.8
"""With a smaller share of resamples defined, too few records hold a target to speak for others.

If one record holds them all, at most 75% of resamples have it. If two do, at least 86% have either.
"""


@dataclass(frozen=True)
class Penalties:
    """What a ranking takes off the AUPRC for each unit of Brier score and of the CPU limit used."""

    calibration: float = 0
    cpu: float = 0


_NO_PENALTIES = Penalties()


def ranking_score(tally: Tally, cpu_share: float, penalties: Penalties) -> float | None:
    """`cpu_share` is the mean, over records, of the share of the CPU limit used."""
    score = float(_scores(tally.target, tally.background, cpu_share, penalties))
    return None if math.isnan(score) else score


def replicates(
    tallies: Sequence[Tally],
    *,
    cpu_shares: Sequence[float] | None = None,
    penalties: Penalties = _NO_PENALTIES,
    seed: int = 0,
    resamples: int = 1000,
) -> NDArray[np.float64]:
    """The ranking score of each resample of the records, and NaN where it has none.

    Resamples depend only on the seed and the number of records. Two entries' replicates are therefore
    paired, provided that their tallies are given in the same order of records.
    """
    if cpu_shares is not None and len(cpu_shares) != len(tallies):
        raise ValueError(f"{len(tallies)} tallies need as many CPU shares, not {len(cpu_shares)}")
    if cpu_shares is None and penalties.cpu:
        raise ValueError("a CPU penalty needs the CPU shares")
    with_targets = (tally for tally in tallies if tally.target.any())
    if len(list(islice(with_targets, 2))) < 2:
        return np.full(resamples, np.nan)
    weights = _weights(seed, len(tallies), resamples)
    shares = (weights * np.asarray(cpu_shares)).mean(axis=1) if penalties.cpu else np.zeros(resamples)
    pooled = (_pooled if len(tallies) <= _RECORDS_AT_ONCE else _pooled_in_parts)(weights, tallies)
    return np.concatenate([_scores(target, other, shares[at], penalties) for at, target, other in pooled])


def _pooled(weights: NDArray[Any], tallies: Sequence[Tally]) -> Iterator[_Block]:
    """The summed target and background counts of the resamples, a block at a time.

    All sums are whole numbers below 2**53, so they are exact on every machine. The product takes most of
    the time; where both of a bin's sums fit in those 53 bits, one product gives the two.
    """
    target, background = np.empty((2, len(tallies), BINS))
    for row, tally in enumerate(tallies):
        target[row], background[row] = tally.target, tally.background
    weights = weights.astype(np.float64)
    draws = weights.sum(axis=1).max()
    unit = np.ldexp(1.0, np.frexp(draws * target.max(axis=0))[1])  # above any sum of targets
    fits = (draws * background.max(axis=0) + 1) * unit <= 2.0**53
    apart = weights @ background[:, ~fits]
    background *= unit * fits
    both = weights @ np.add(background, target, out=background)
    for start in range(0, len(weights), _BLOCK):
        at = slice(start, start + _BLOCK)
        others = np.floor(both[at] * (1 / unit))
        targets = both[at] - others * unit
        others[:, ~fits] = apart[at]
        yield at, targets, others


def _pooled_in_parts(weights: NDArray[Any], tallies: Sequence[Tally]) -> Iterator[_Block]:
    """The same sums, in memory that does not grow with the number of records."""
    targets, others = np.zeros((2, len(weights), BINS))
    for first in range(0, len(tallies), _RECORDS_AT_ONCE):
        part = slice(first, first + _RECORDS_AT_ONCE)
        for at, target, other in _pooled(weights[:, part], tallies[part]):
            targets[at] += target
            others[at] += other
    for start in range(0, len(weights), _BLOCK):
        at = slice(start, start + _BLOCK)
        yield at, targets[at], others[at]


def interval(replicates: NDArray[np.float64]) -> tuple[float, float] | None:
    """The middle 95% of the replicates. None when too few of them are defined."""
    defined = _defined(replicates)
    if defined is None:
        return None
    low, high = np.quantile(defined, [0.025, 0.975])
    return float(low), float(high)


def paired_p(a: NDArray[np.float64], b: NDArray[np.float64]) -> float | None:
    """The two-sided p-value of two entries having the same true score, from paired replicates."""
    if len(a) != len(b):
        raise ValueError(f"{len(a)} and {len(b)} replicates are not paired")
    gaps = _defined(np.subtract(a, b))
    if gaps is None:
        return None
    rarer_side = int(min((gaps <= 1e-12).sum(), (gaps >= -1e-12).sum()))  # rounding must not break a tie
    return min(1.0, 2 * (rarer_side + 1) / (len(gaps) + 1))


def _scores(
    target: NDArray[Any], background: NDArray[Any], cpu_share: Any, penalties: Penalties
) -> NDArray[np.float64]:
    scores = auprc_of_counts(target, background)
    if penalties.calibration:
        scores = scores - penalties.calibration * brier_of_counts(target, background)
    return np.asarray(scores - penalties.cpu * cpu_share, dtype=np.float64)


def _defined(values: NDArray[np.float64]) -> NDArray[np.float64] | None:
    values = np.asarray(values, dtype=np.float64)
    defined = values[~np.isnan(values)]
    return defined if len(defined) >= max(2, _LEAST_DEFINED * len(values)) else None


@lru_cache(maxsize=2)
def _weights(seed: int, records: int, resamples: int) -> NDArray[Any]:
    """How often each resample draws each record. SHAKE, unlike numpy's generators, will never change."""
    weights = np.empty((resamples, records), np.min_scalar_type(records))
    for index in range(resamples):
        stream = hashlib.shake_128(f"bootstrap {seed} {index}".encode()).digest(8 * records)
        draws = np.frombuffer(stream, "<u8") % records
        weights[index] = np.bincount(draws.astype(np.intp), minlength=records)
    weights.flags.writeable = False
    return weights

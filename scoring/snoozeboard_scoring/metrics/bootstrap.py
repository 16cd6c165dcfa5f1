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

from snoozeboard_scoring.metrics import THRESHOLDS, auprc_of_counts, brier_of_counts
from snoozeboard_scoring.metrics.tally import BINS, Tally

__all__ = [
    "FEWEST_RECORDS",
    "Penalties",
    "confidence_interval",
    "interval",
    "paired_error",
    "paired_p",
    "possible_scores",
    "rank_intervals",
    "ranking_score",
    "replicates",
    "summed_replicates",
]

_Block = tuple[slice, NDArray[np.float64]]  # some bins, and their counts by bin, label and resample

FEWEST_RECORDS = 4
"""With fewer, over 2.5% of resamples draw one record alone, and an interval would end at its score."""
_BINS_AT_ONCE = 16  # few enough to stay in the processor's cache
_BLOCKS = [slice(max(0, end - _BINS_AT_ONCE), end) for end in range(BINS, 0, -_BINS_AT_ONCE)]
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
    """Return the AUPRC less the penalties. `cpu_share` is the records' mean share of the CPU limit."""
    score = float(auprc_of_counts(tally.target, tally.background))
    if penalties.calibration:
        score -= penalties.calibration * float(brier_of_counts(tally.target, tally.background))
    score -= penalties.cpu * cpu_share
    return None if math.isnan(score) else score


def replicates(
    tallies: Sequence[Tally],
    *,
    cpu_shares: Sequence[float] | None = None,
    penalties: Penalties = _NO_PENALTIES,
    seed: int = 0,
    resamples: int = 1000,
) -> NDArray[np.float64]:
    """Return the ranking score of each resample of the records, and NaN where it has none.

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
    return _block_scores(pooled, resamples, penalties) - penalties.cpu * shares


def _block_scores(pooled: Iterator[_Block], resamples: int, penalties: Penalties) -> NDArray[np.float64]:
    """Return each resample's AUPRC less the calibration penalty, going down the bins for all at once."""
    above, area, errors = np.zeros((2, resamples)), np.zeros(resamples), np.zeros(resamples)
    for bins, counts in pooled:
        target, background = counts[:, 0].copy(), counts[:, 1]
        if penalties.calibration:
            predicted = THRESHOLDS[bins, np.newaxis]
            errors += (target * (1 - predicted) ** 2 + background * predicted**2).sum(axis=0)
        for row in counts[::-1]:  # several times as fast as `cumsum` along this axis
            row += above
            above = row
        true, false = counts[:, 0], counts[:, 1]
        target *= true / np.maximum(true + false, 1)
        area += target.sum(axis=0)
    targets, others = np.where(above.all(axis=0), above, np.nan)
    return np.asarray(area / targets - penalties.calibration * errors / (targets + others), np.float64)


def _pooled(weights: NDArray[Any], tallies: Sequence[Tally]) -> Iterator[_Block]:
    """Yield the summed counts of the resamples, a few bins at a time from the highest.

    All sums are whole numbers below 2**53, so they are exact on every machine. The product takes most of
    the time; where both of a bin's sums fit in those 53 bits, one product gives the two.
    """
    target, background = np.empty((2, len(tallies), BINS))
    for row, tally in enumerate(tallies):
        target[row], background[row] = tally.target, tally.background
    weights = weights.astype(np.float64).T
    draws = weights.sum(axis=0).max()
    unit = np.ldexp(1.0, np.frexp(draws * target.max(axis=0))[1])  # above any sum of targets
    fits = (draws * background.max(axis=0) + 1) * unit <= 2.0**53
    apart = dict(zip(np.flatnonzero(~fits).tolist(), background[:, ~fits].T @ weights, strict=True))
    background[:, ~fits] = 0
    target *= 1 / unit  # which makes the targets' sum the fractional part of the product
    both = np.add(background, target, out=background).T @ weights
    for bins in _BLOCKS:
        counts = np.empty((bins.stop - bins.start, 2, both.shape[1]))
        np.subtract(both[bins], np.floor(both[bins], out=counts[:, 1]), out=counts[:, 0])
        counts[:, 0] *= unit[bins, np.newaxis]
        for each in apart.keys() & range(bins.start, bins.stop):
            counts[each - bins.start, 1] = apart[each]
        yield bins, counts


def _pooled_in_parts(weights: NDArray[Any], tallies: Sequence[Tally]) -> Iterator[_Block]:
    """Yield the same sums as `_pooled`, in memory that does not grow with the number of records."""
    sums = np.zeros((BINS, 2, len(weights)))
    for first in range(0, len(tallies), _RECORDS_AT_ONCE):
        part = slice(first, first + _RECORDS_AT_ONCE)
        for bins, counts in _pooled(weights[:, part], tallies[part]):
            sums[bins] += counts
    return ((bins, sums[bins]) for bins in _BLOCKS)


def summed_replicates(points: Sequence[int], *, seed: int = 0, resamples: int = 1000) -> NDArray[np.float64]:
    """Return the replicates of a score that is a sum of points, given for each unit that is resampled."""
    return np.asarray(_weights(seed, len(points), resamples) @ np.asarray(points, np.float64), np.float64)


def interval(replicates: NDArray[np.float64]) -> tuple[float, float] | None:
    """Return the middle 95% of the replicates, or None if too few of them are defined."""
    defined = _defined(replicates)
    if defined is None:
        return None
    low, high = np.quantile(defined, [0.025, 0.975])
    return float(low), float(high)


def possible_scores(penalties: Penalties) -> tuple[float, float]:
    return 0.0 - penalties.calibration - penalties.cpu, 1.0


def confidence_interval(
    replicates: NDArray[np.float64],
    *,
    score: float,
    targets: Sequence[int],
    penalties: Penalties = _NO_PENALTIES,
) -> tuple[float, float] | None:
    """Return the 95% interval of a score. `targets` holds each record's number of target samples.

    With few records, the middle 95% of the replicates is too narrow. It is widened as Student's t widens
    a normal interval. A few nights may hold most of the targets, so records count by Kish's effective number.
    """
    from scipy.special import ndtri, stdtrit

    middle = interval(replicates)
    if middle is None:
        return None
    lowest, highest = possible_scores(penalties)
    if len(targets) < FEWEST_RECORDS:
        return lowest, highest
    sizes = np.asarray(targets, np.float64)
    records = max(2.0, sizes.sum() ** 2 / np.square(sizes).sum())
    factor = stdtrit(records - 1, 0.975) * math.sqrt(records / (records - 1)) / ndtri(0.975)
    low, high = score - factor * max(0.0, score - middle[0]), score + factor * max(0.0, middle[1] - score)
    return float(min(score, max(lowest, low))), float(max(score, min(highest, high)))


def rank_intervals(
    replicates: Sequence[NDArray[np.float64]], *, decimals: int, earlier_wins: bool = False
) -> list[tuple[int, int]] | None:
    """Return the middle 95% of each entry's ranks over the resamples. Give entries in order of arrival."""
    every = np.round(np.array(replicates), decimals)
    if _defined(every.sum(axis=0)) is None:
        return None
    every = every[:, ~np.isnan(every).any(axis=0)]
    order = np.argsort(-every, axis=0, kind="stable")
    places = np.broadcast_to(np.arange(1, len(every) + 1)[:, np.newaxis], every.shape)
    if not earlier_wins:
        tied = np.diff(np.take_along_axis(every, order, axis=0), axis=0, prepend=np.inf) == 0
        places = np.maximum.accumulate(np.where(tied, 0, places), axis=0)
    ranks = np.empty(every.shape, np.int64)
    np.put_along_axis(ranks, order, places, axis=0)
    best = np.quantile(ranks, 0.025, axis=1, method="lower")
    worst = np.quantile(ranks, 0.975, axis=1, method="higher")
    return list(zip(best.tolist(), worst.tolist(), strict=True))


def _gaps(a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float64] | None:
    if len(a) != len(b):
        raise ValueError(f"{len(a)} and {len(b)} replicates are not paired")
    return _defined(np.subtract(a, b))


def paired_error(a: NDArray[np.float64], b: NDArray[np.float64]) -> float | None:
    """Return the standard error of the difference between two entries' scores, from paired replicates."""
    gaps = _gaps(a, b)
    return None if gaps is None else float(gaps.std(ddof=1))


def paired_p(a: NDArray[np.float64], b: NDArray[np.float64]) -> float | None:
    """Return the two-sided p-value of two entries having the same true score, from paired replicates."""
    gaps = _gaps(a, b)
    if gaps is None:
        return None
    rarer_side = int(min((gaps <= 1e-12).sum(), (gaps >= -1e-12).sum()))  # rounding must not break a tie
    return min(1.0, 2 * (rarer_side + 1) / (len(gaps) + 1))


def _defined(values: NDArray[np.float64]) -> NDArray[np.float64] | None:
    values = np.asarray(values, dtype=np.float64)
    defined = values[~np.isnan(values)]
    return defined if len(defined) >= max(2, _LEAST_DEFINED * len(values)) else None


@lru_cache(maxsize=2)
def _weights(seed: int, records: int, resamples: int) -> NDArray[Any]:
    """Count how often each resample draws each record. SHAKE, unlike numpy's generators, never changes."""
    weights = np.empty((resamples, records), np.min_scalar_type(records))
    for index in range(resamples):
        stream = hashlib.shake_128(f"bootstrap {seed} {index}".encode()).digest(8 * records)
        draws = np.frombuffer(stream, "<u8") % records
        weights[index] = np.bincount(draws.astype(np.intp), minlength=records)
    weights.flags.writeable = False
    return weights

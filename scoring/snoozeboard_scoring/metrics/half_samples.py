"""How far a score would move with other records, when only a program can compute it.

An evaluator takes folders, so no record can be drawn twice as in a bootstrap. It scores random halves
instead, whose standard deviation estimates the standard error of the whole set's score.
"""

import hashlib
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

FEWEST_HALVES = 10
_REPLICATES = 1000

Halves = Sequence[float | None]  # None for a half that has no score


def half(groups: Iterable[Sequence[str]], *, seed: int, number: int) -> list[str]:
    """Return the records of half the groups. They are the same for every entry, which pairs their scores."""
    drawn = sorted(
        groups, key=lambda group: hashlib.sha256(f"half {seed} {number} {min(group)}".encode()).digest()
    )
    return [name for group in drawn[: len(drawn) // 2] for name in group]


def _deviations(halves: Halves, records: int) -> tuple[NDArray[np.float64], float] | None:
    """Return deviations whose squares add up to the score's variance, and Student's factor for 95%."""
    from scipy.special import stdtrit

    values = np.array([math.nan if each is None else each for each in halves], np.float64)
    defined = ~np.isnan(values)
    if (count := int(defined.sum())) < max(FEWEST_HALVES, len(values) / 2):
        return None
    smaller = records // 2
    deviations = np.where(defined, values - values[defined].mean(), 0)
    scale = math.sqrt(smaller / (records - smaller) / (count - 1))
    return deviations * scale, float(stdtrit(count - 1, 0.975))


def interval(score: float, halves: Halves, *, records: int) -> tuple[float, float] | None:
    """Return the 95% interval, or None with fewer than ten scored halves, or if most have no score."""
    if (found := _deviations(halves, records)) is None:
        return None
    reach = found[1] * float(np.linalg.norm(found[0]))
    return score - reach, score + reach


@lru_cache(maxsize=1000)
def _multipliers(number: int) -> NDArray[np.float64]:
    from scipy.special import ndtri

    stream = hashlib.shake_128(f"multipliers {number}".encode()).digest(4 * (_REPLICATES // 2))
    drawn = ndtri((np.frombuffer(stream, "<u4") + 0.5) / 2**32)
    return np.asarray(np.concatenate([drawn, -drawn]) / math.sqrt(np.square(drawn).mean()), np.float64)


def replicates(score: float | None, halves: Halves, *, records: int) -> NDArray[np.float64]:
    """Return 1,000 values that stand in for a bootstrap's in paired tests and ranks, or NaN if too few.

    Each adds the halves' deviations to the score, under normal weights that all entries share. So they have
    the spread of the interval, and two entries' values vary together as their halves do.
    """
    if score is None or (found := _deviations(halves, records)) is None:
        return np.full(_REPLICATES, np.nan)
    weights = np.array([_multipliers(number) for number in range(len(halves))])
    return np.asarray(score + found[1] / 1.959964 * (found[0] @ weights), np.float64)

"""How often the 95% interval holds the true score, and how often the paired test cries wolf.

A seeded population of synthetic nights stands for all patients, and its gross AUPRC is the true score.
Each trial draws a hidden set from it. Nights differ in length, in their share of targets (some have
none) and in how well the detector does on them, as real nights do.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logit, ndtr

from snoozeboard_scoring.metrics import auprc
from snoozeboard_scoring.metrics.bootstrap import confidence_interval, paired_p, replicates
from snoozeboard_scoring.metrics.tally import BINS, Tally

_EDGES = logit(np.clip((np.arange(BINS + 1) - 0.5) / 1000, 0, 1))


@dataclass(frozen=True)
class Coverage:
    covered: float
    width: float
    false_alarms: float


def synthetic_entries(nights: int, entries: int, seed: int = 0) -> list[list[Tally]]:
    """Each entry's tallies on the same nights. The entries are equally good."""
    rng = np.random.default_rng(seed)
    samples = rng.integers(2_000_000, 5_000_000, nights)
    targets = (samples * rng.beta(1.2, 16, nights) * (rng.random(nights) > 0.04)).astype(int)
    ease, bias = rng.normal(1.5, 0.4, nights), rng.normal(-2.5, 0.4, nights)

    def counts(totals: np.ndarray, centres: np.ndarray) -> np.ndarray:
        shares = np.diff(ndtr(_EDGES - centres[:, np.newaxis]), axis=1)
        return np.rint(shares * totals[:, np.newaxis]).astype(np.int64)

    return [
        list(
            map(
                Tally,
                counts(targets, bias + ease + rng.normal(0, 0.2, nights)),
                counts(samples - targets, bias),
            )
        )
        for _ in range(entries)
    ]


def simulate(records: int, *, trials: int, resamples: int = 1000, population: int = 5000) -> Coverage:
    first, second = synthetic_entries(population, 2)
    # With each night in twice, once for each order, neither entry is better by the luck of the draw.
    first, second = first + second, second + first
    truth = auprc(sum(first, Tally.empty()))
    assert truth is not None
    rng = np.random.default_rng(records)
    covered, widths, alarms = [], [], []
    for trial in range(trials):
        drawn = rng.integers(len(first), size=records)
        a, b = (
            replicates([entry[i] for i in drawn], seed=trial, resamples=resamples)
            for entry in (first, second)
        )
        score = auprc(sum((first[i] for i in drawn), Tally.empty())) or 0.0
        bounds = confidence_interval(a, score=score, targets=[int(first[i].target.sum()) for i in drawn])
        if bounds and (p := paired_p(a, b)):
            covered.append(bounds[0] <= truth <= bounds[1])
            widths.append(bounds[1] - bounds[0])
            alarms.append(p < 0.05)
    return Coverage(float(np.mean(covered)), float(np.median(widths)), float(np.mean(alarms)))


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, nargs="+", default=[5, 10, 20, 35, 200, 989])
    parser.add_argument("--trials", type=int, default=1000)
    args = parser.parse_args(argv)
    print(f"{args.trials} trials on synthetic nights")
    print("Records  Covered  Median width  Equal entries with p < 0.05")
    for records in args.records:
        found = simulate(records, trials=args.trials)
        print(
            f"{records:7}  {found.covered:7.1%}  {found.width:12.3f}  {found.false_alarms:7.1%}", flush=True
        )


if __name__ == "__main__":
    main()

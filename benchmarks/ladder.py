"""How far a team with no real signal climbs the provisional leaderboard, under each kind of feedback.

This is the boosting attack from Blum and Hardt's paper on the Ladder (2015), on synthetic labels. The team
sends random outputs and notes which of them scored well. Every tenth entry averages those so far. Its
final entry is the one with the best score that it was shown.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snoozeboard_core.boards.feedback import Policy
from snoozeboard_core.boards.ladder import is_step
from snoozeboard_scoring.metrics import auprc
from snoozeboard_scoring.metrics.bootstrap import paired_error, replicates
from snoozeboard_scoring.metrics.tally import BINS, Tally

RECORDS, PROVISIONAL = 100, 20
STRETCHES = 100  # in a record, each with one label
TARGETS = 0.1
POLICIES = {
    "Exact": Policy(),
    "3 decimals": Policy(decimals=3),
    "2 decimals": Policy(decimals=2),
    "Ladder, 3 decimals": Policy(decimals=3, ladder=True),
}


@dataclass(frozen=True)
class Climb:
    provisional: float
    final: float

    @property
    def gap(self) -> float:
        return self.provisional - self.final


def _tallies(values: np.ndarray, labels: np.ndarray) -> list[Tally]:
    bins = np.rint(values * (BINS - 1)).astype(int)
    return [
        Tally(np.bincount(row[targets], minlength=BINS), np.bincount(row[~targets], minlength=BINS))
        for row, targets in zip(bins, labels, strict=True)
    ]


def _gross(tallies: Sequence[Tally]) -> float:
    return auprc(sum(tallies, Tally.empty())) or 0.0


def _combined(probes: Sequence[np.ndarray], shown: Sequence[float], *, ladder: bool) -> np.ndarray:
    """Each probe weighs as much as it scored above the others. On a ladder, all that shows is a step."""
    merit = np.array(shown) > np.array([0, *shown[:-1]]) if ladder else np.array(shown)
    total = np.tensordot(merit - merit.mean(), np.array(probes), axes=1)
    return (total - total.min()) / (np.ptp(total) or 1)


def climb(policy: Policy, *, entries: int = 200, seed: int = 0) -> Climb:
    rng = np.random.default_rng(seed)
    labels = rng.random((RECORDS, STRETCHES)) < TARGETS
    probes, shown = [], []
    best, best_values, step = -1.0, None, None
    for number in range(1, entries + 1):
        probing = number % 10 > 0
        values = rng.random(labels.shape) if probing else _combined(probes, shown, ladder=policy.ladder)
        tallies = _tallies(values[:PROVISIONAL], labels[:PROVISIONAL])
        score = _gross(tallies)
        if policy.ladder and (step is None or score > step[0]):
            spread = replicates(tallies)
            if step is None or is_step(
                score - step[0], error=paired_error(spread, step[1]), decimals=policy.decimals
            ):
                step = score, spread
        seen = policy.round(step[0] if policy.ladder else score)
        if probing:
            probes.append(values)
            shown.append(seen)
        if seen > best:
            best, best_values = seen, values
    return Climb(best, _gross(_tallies(best_values, labels)))


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=200)
    parser.add_argument("--trials", type=int, default=50)
    args = parser.parse_args(argv)
    print(f"Mean AUPRC of {args.trials} trials of {args.entries} entries. Chance is about {TARGETS}.")
    print("Feedback            Provisional  Final    Gap")
    for name, policy in POLICIES.items():
        found = [climb(policy, entries=args.entries, seed=seed) for seed in range(args.trials)]
        mean = Climb(*np.mean([(each.provisional, each.final) for each in found], axis=0))
        print(f"{name:20}{mean.provisional:11.3f}{mean.final:7.3f}{mean.gap:7.3f}", flush=True)


if __name__ == "__main__":
    main()

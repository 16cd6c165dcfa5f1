"""The time for a whole leaderboard's intervals and paired tests, on synthetic tallies."""

import argparse
import time
from itertools import combinations

from benchmarks.coverage import synthetic_entries
from benchmarks.figures import detail, judge
from snoozeboard_scoring.metrics import auprc
from snoozeboard_scoring.metrics.bootstrap import confidence_interval, paired_p, rank_intervals, replicates
from snoozeboard_scoring.metrics.tally import Tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=100)
    parser.add_argument("--records", type=int, default=989)
    parser.add_argument("--resamples", type=int, default=1000)
    args = parser.parse_args()

    seconds, cpu_seconds, scores = 0.0, 0.0, []
    for seed in range(args.entries):  # one entry in memory at a time
        (tallies,) = synthetic_entries(args.records, 1, seed)
        score = auprc(sum(tallies, Tally.empty())) or 0.0
        start, cpu_start = time.perf_counter(), time.process_time()
        scores.append(replicates(tallies, resamples=args.resamples))
        confidence_interval(scores[-1], score=score, targets=[int(each.target.sum()) for each in tallies])
        seconds += time.perf_counter() - start
        cpu_seconds += time.process_time() - cpu_start
    start, cpu_start = time.perf_counter(), time.process_time()
    tests = [paired_p(a, b) for a, b in combinations(scores, 2)]
    rank_intervals(scores, decimals=3)
    seconds += time.perf_counter() - start
    cpu_seconds += time.process_time() - cpu_start
    judge(
        f"{args.entries} intervals and {len(tests):,} paired tests, {args.records} records, "
        f"{args.resamples:,} resamples",
        f"{seconds:.1f} s",
        target="under 10 s",
        met=seconds < 10,
    )
    detail(f"{cpu_seconds:.1f} s of CPU")


if __name__ == "__main__":
    main()

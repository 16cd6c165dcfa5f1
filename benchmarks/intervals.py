"""The time for a whole leaderboard's intervals and paired tests, on synthetic tallies."""

import argparse
import time
from collections.abc import Sequence
from itertools import combinations

from benchmarks.coverage import synthetic_entries
from snoozeboard_scoring.bootstrap import interval, paired_p, replicates


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=100)
    parser.add_argument("--records", type=int, default=989)
    parser.add_argument("--resamples", type=int, default=1000)
    args = parser.parse_args(argv)

    seconds, cpu_seconds, scores = 0.0, 0.0, []
    for seed in range(args.entries):  # one entry in memory at a time
        (tallies,) = synthetic_entries(args.records, 1, seed)
        start, cpu_start = time.perf_counter(), time.process_time()
        scores.append(replicates(tallies, resamples=args.resamples))
        interval(scores[-1])
        seconds += time.perf_counter() - start
        cpu_seconds += time.process_time() - cpu_start
    start, cpu_start = time.perf_counter(), time.process_time()
    tests = [paired_p(a, b) for a, b in combinations(scores, 2)]
    seconds += time.perf_counter() - start
    cpu_seconds += time.process_time() - cpu_start
    print(
        f"{args.entries} intervals and {len(tests):,} paired tests, {args.records} records, "
        f"{args.resamples:,} resamples: {seconds:.1f} s, {cpu_seconds:.1f} s of CPU "
        "(target: under 10 s for 100 entries of 989 records)"
    )


if __name__ == "__main__":
    main()

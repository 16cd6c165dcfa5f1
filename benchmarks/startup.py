"""How long `snoozeboard --help` takes, which every command pays."""

import argparse

from benchmarks import stopwatch
from benchmarks.figures import detail, judge


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=11)
    args = parser.parse_args()

    ours, bare = stopwatch.snoozeboard("--help", runs=args.runs), stopwatch.python("-c", "")
    judge("snoozeboard --help", f"{ours.seconds:.2f} s", target="under 0.3 s", met=ours.seconds < 0.3)
    detail(f"{ours.cpu_seconds:.2f} s of CPU; Python alone starts in {bare.seconds:.2f} s")


if __name__ == "__main__":
    main()

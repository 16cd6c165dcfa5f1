"""Whether the time for each record and the worker's memory stay flat in a long run of short records.

The first run is in Docker. The others take the sandbox's cost out, so that it cannot hide the queue's:
one has as many records, and one ten times as many.
"""

import argparse
import time
from dataclasses import dataclass

from benchmarks.figures import detail, judge
from benchmarks.service import Moment, cpu_seconds_a_record, peak_memory, seconds_a_record, service

_FLAT = 1.25
_TARGET = f"flat, within {_FLAT} times"


@dataclass(frozen=True)
class Trial:
    moments: list[Moment]
    scoring_seconds: float
    peak_bytes: int


def _run(records: int, *, docker: bool) -> Trial:
    with service(records=records, sandbox="docker" if docker else "local") as site:
        program = ["snoozeboard_cli"] if docker else ["benchmarks.no_sandbox", str(site.vector)]
        with site.worker(slots=2, program=program) as worker:
            moments = site.run(site.entry(), worker)
            return Trial(moments, time.monotonic() - moments[-1].time, peak_memory(worker))


def _memory(moments: list[Moment]) -> int:
    """Without the last moment, when scoring may have begun."""
    return max(moment.memory for moment in moments[:-1])


def _compare(work: str, later: list[Moment], earlier: list[Moment], *, than: str) -> None:
    slower, larger = seconds_a_record(later) / seconds_a_record(earlier), _memory(later) / _memory(earlier)
    found = f"{slower:.2f} times the time for each record and {larger:.2f} times the memory of {than}"
    judge(work, found, target=_TARGET, met=max(slower, larger) <= _FLAT)


def _describe(trial: Trial) -> None:
    moments = trial.moments
    detail(
        f"{moments[-1].done:,} records: {seconds_a_record(moments) * 1000:.1f} ms each "
        f"({cpu_seconds_a_record(moments) * 1000:.1f} ms of the worker's CPU) "
        f"in {_memory(moments) / 1e6:.0f} MB; "
        f"then scored within {trial.scoring_seconds:.1f} s, at a peak of {trial.peak_bytes / 1e6:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=989)
    parser.add_argument("--only", choices=["docker", "no-sandbox"])
    args = parser.parse_args()

    if args.only != "no-sandbox":
        trial = _run(args.records, docker=True)
        part = max(2, len(trial.moments) // 4)
        work = f"the last quarter of {args.records:,} records in Docker"
        _compare(work, trial.moments[-part:], trial.moments[:part], than="the first")
        _describe(trial)
    if args.only != "docker":
        few, many = _run(args.records, docker=False), _run(10 * args.records, docker=False)
        work = f"{10 * args.records:,} records with no sandbox"
        _compare(work, many.moments, few.moments, than=f"{args.records:,}")
        _describe(few)
        _describe(many)


if __name__ == "__main__":
    main()

"""Timing whole processes, and functions side by side."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

# A child's peak memory starts from its parent's size, so a small process stands in between.
_STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, peak)
"""


@dataclass(frozen=True, order=True)
class Process:
    seconds: float
    cpu_seconds: float
    peak_bytes: float
    lines: list[str]


def python(*arguments: object) -> Process:
    command = [sys.executable, "-c", _STOPWATCH, sys.executable, *map(str, arguments)]
    *lines, last = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    seconds, cpu_seconds, peak_bytes = map(float, last.split())
    return Process(seconds, cpu_seconds, peak_bytes, lines)


def snoozeboard(*arguments: object, runs: int) -> Process:
    """The run with the median time."""
    return sorted(python("-m", "snoozeboard_cli", *arguments) for _ in range(runs))[runs // 2]


def in_turns(
    works: Mapping[str, Callable[[], object]],
    *,
    rounds: int = 7,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Median seconds. The works take turns, so that a change of load meets them all."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            start = clock()
            work()
            times[name].append(clock() - start)
    return {name: statistics.median(each) for name, each in times.items()}

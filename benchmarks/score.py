"""`snoozeboard score` beside a peer, and a worker's own cost for one night.

The peer is the 2018 organisers' score2018.py if its path is given, and otherwise numpy.loadtxt with
scikit-learn. The vectors are synthetic, and so are the labels unless a folder of them is given.
"""

import argparse
import hashlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from snoozeboard_scoring import outputs
from snoozeboard_scoring.labels import LabelKind, Labels, read_labels
from snoozeboard_scoring.tally import count
from snoozeboard_scoring.vectors import read_vector

TARGETS = {"%.3f": 15, "%.18e": 8}

_PLAIN_SCORER = """
import pathlib, sys, h5py, numpy, sklearn.metrics as metrics
for path in map(pathlib.Path, sys.argv[3:]):
    labels = h5py.File(f"{sys.argv[2]}/{path.stem}/{path.stem}-arousal.mat")["data/arousals"][()].ravel()
    truth, values = labels[labels >= 0], numpy.loadtxt(path)[labels >= 0]
    if truth.any():
        print(metrics.roc_auc_score(truth, values), metrics.average_precision_score(truth, values))
"""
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


def write_labels(folder: Path, nights: int, samples: int) -> None:
    rng = np.random.default_rng(0)
    for night in range(nights):
        name = f"night{night:02}"
        lengths = rng.multinomial(samples, rng.dirichlet(np.ones(200)))
        labels = np.repeat(rng.choice([-1.0, 0.0, 1.0], 200, p=[0.35, 0.55, 0.1]), lengths)
        (folder / name).mkdir(parents=True)
        with h5py.File(folder / name / f"{name}-arousal.mat", "w") as file:
            chunks = (min(samples, 8182), 1)  # as MATLAB stores them
            file.create_dataset("data/arousals", data=labels[:, None], chunks=chunks, compression="gzip")


def write_vector(path: Path, labels: Labels, form: str) -> None:
    """A middling detector: noise that changes each second, raised within targets."""
    rng = np.random.default_rng(labels.length)
    slow = np.repeat(rng.random(labels.length // 200 + 1), 200)[: labels.length]
    values = 0.7 * slow**2 + 0.25 * (labels.to_array() > 0) + 0.05 * rng.random(labels.length)
    with path.open("w") as file:
        for block in np.array_split(values, 64):
            file.write(f"{form}\n" * len(block) % tuple(block.tolist()))


def run(*arguments: object) -> Process:
    command = [sys.executable, "-c", _STOPWATCH, sys.executable, *map(str, arguments)]
    *lines, last = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    seconds, cpu_seconds, peak_bytes = map(float, last.split())
    return Process(seconds, cpu_seconds, peak_bytes, lines)


def fastest(work: Callable[[], object]) -> tuple[float, float]:
    """The least wall time and the least CPU time of five runs."""
    walls, cpus = [], []
    for _ in range(5):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return min(walls), min(cpus)


def compare_commands(reference: Path, vectors: Sequence[Path], form: str, peer: Path | None) -> None:
    ours = sorted(run("-m", "snoozeboard_cli", "score", "-r", reference, *vectors) for _ in range(3))[1]
    theirs = run(*([peer] if peer else ["-c", _PLAIN_SCORER]), "-r", reference, *vectors)
    if peer and ours.lines != theirs.lines:
        raise SystemExit(f"The tables differ for {form}.")
    print(
        f"score, {len(vectors)} nights, {form}: {ours.seconds:.2f} s ({ours.cpu_seconds:.2f} s of CPU) "
        f"in {ours.peak_bytes / 1e6:.0f} MB; {peer.name if peer else 'loadtxt and scikit-learn'} "
        f"{theirs.seconds:.1f} s ({theirs.cpu_seconds:.1f} s of CPU); "
        f"{theirs.seconds / ours.seconds:.1f} times as fast, "
        f"{theirs.cpu_seconds / ours.cpu_seconds:.1f} by CPU time "
        f"(target: {TARGETS[form]} times, under 400 MB)",
        flush=True,
    )


def measure_worker(path: Path, labels: Labels, form: str) -> None:
    def hash_file() -> None:
        with path.open("rb") as file:
            hashlib.file_digest(file, "sha256")

    def keep_record() -> int:
        values = read_vector(path, labels.length).values
        count(labels, values).to_bytes()
        outputs.digest(values)
        return path.with_suffix(".kept").write_bytes(outputs.encode(values))

    (floor, floor_cpu), (ours, ours_cpu) = fastest(hash_file), fastest(keep_record)
    print(
        f"read, tally, digest and store one night, {form}: {ours * 1000:.0f} ms, {ours / floor:.1f} times "
        f"reading and hashing it, {ours_cpu / floor_cpu:.1f} by CPU time (target: 8); "
        f"stored in {keep_record() / path.stat().st_size:.0%} of its text (target: 25%)",
        flush=True,
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labels", type=Path, metavar="DIR", help="holds NAME/NAME-arousal.mat")
    parser.add_argument("--peer", type=Path, metavar="FILE", help="the organisers' score2018.py")
    parser.add_argument("--nights", type=int, default=20)
    parser.add_argument("--samples", type=int, default=5_000_000, help="of each synthetic night")
    args = parser.parse_args(argv)

    with tempfile.TemporaryDirectory(prefix="snoozeboard-bench-") as scratch:
        reference = args.labels or Path(scratch, "labels")
        if not args.labels:
            write_labels(reference, args.nights, args.samples)
        folders = [path.parent for path in sorted(reference.glob("*/*-arousal.mat"))[: args.nights]]
        if not folders:
            parser.error(f"{reference} holds no NAME/NAME-arousal.mat")
        nights = {
            Path(scratch, f"{folder.name}.vec"): read_labels(LabelKind.AROUSAL_MAT, folder, folder.name)
            for folder in folders
        }
        for form in TARGETS:
            for path, labels in nights.items():
                write_vector(path, labels, form)
            compare_commands(reference, list(nights), form, args.peer)
            measure_worker(*next(iter(nights.items())), form)


if __name__ == "__main__":
    main()

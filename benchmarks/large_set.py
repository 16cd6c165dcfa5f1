"""A `program` challenge with many files: loading it twice, and running an entry on the whole hidden set.

The entry reads every byte and then waits until a fixed time has passed, so the speed of the machine does not
hide the platform's cost. The stage is timed from its job's claim to its result, once an earlier entry has
built the view. The bare `docker run` has the same image, limits, command and mount.
Then the same bytes are split into ten times as many files and records. The disk may then keep the entry
for longer, so the platform's time is what the stage takes beyond the entry's command.
"""

import argparse
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import func, select

from benchmarks.figures import detail, judge, require
from benchmarks.service import SLUG, Service, peak_memory, temporary
from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.challenge_file.plan import whole_set
from snoozeboard_core.challenges import reader
from snoozeboard_core.tables import Board, Job, JobState, Result, Run, Step
from snoozeboard_sandbox.contract import Prepared
from tests.support.programs import put, zipped

_SIGNALS = 19  # and a header: 20 files for each record
_FLAT = 1.25
_CHALLENGE = f"""slug = "{SLUG}"
title = "A synthetic benchmark"
task = "program"

[data]
public = "public"
hidden = "hidden"
records = "*/"
inputs = [".txt", ".bin"]
fields = ["Value"]
binary = [".bin"]
rename = false  # the synthetic labels alternate
dry_run = 2
provisional = 1.0

[run]
command = "python run.py {{data}} {{outputs}}"
output = "{{record}}.txt"

[limits]
memory = "1GiB"

[evaluate]
folder = "evaluator"
command = "python evaluate.py {{labels}} {{outputs}} {{scores}}"
resamples = 0

[[metrics]]
name = "accuracy"
"""
_EVALUATOR = """
import json, os, sys
labels, outputs, scores = sys.argv[1:]
right = [
    open(f"{labels}/{name}/{name}.txt").read().split()[-1] == open(f"{outputs}/{name}.txt").read()
    for name in os.listdir(labels)
]
json.dump({"accuracy": sum(right) / len(right)}, open(scores, "w"))
"""
_ENTRY = """
import os, sys, time
start, (data, outputs) = time.monotonic(), sys.argv[1:]
for name in (names := os.listdir(data)):
    for file in os.scandir(f"{data}/{name}"):
        with open(file, "rb") as signal:
            signal.read()
    with open(f"{data}/{name}/{name}.txt") as header, open(f"{outputs}/{name}.txt", "w") as output:
        output.write(str(int(header.read().split()[1]) % 2))
if len(names) > 2:
    time.sleep(max(0, SECONDS - (time.monotonic() - start)))
"""


class LargeSet(Service):
    def write_data(self, samples: int) -> None:
        noise = os.urandom(samples)
        for split, count in (("public", 2), ("hidden", self._records)):
            for number in range(count):
                name = f"{split}{number:06}"
                files = {
                    f"{name}_{at:02}.bin": b"\0%b%d" % (name.encode(), at) + noise for at in range(_SIGNALS)
                }
                put(
                    self.folder / split / name,
                    files | {f"{name}.txt": f"Value: {number}\nLabel: {number % 2}\n"},
                )
        put(self.folder, {"challenge.toml": _CHALLENGE, "evaluator/evaluate.py": _EVALUATOR})
        os.sync()
        for path in self.folder.glob("hidden/*/*"):  # an organiser's first load reads from the disk
            with open(path) as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def load(self) -> ChallengeFile:
        path = self.folder / "challenge.toml"
        self.loads = [self._timed("-m", "snoozeboard_cli", "challenge", "load", str(path)) for _ in range(2)]
        self.starting = self._timed("-c", "import snoozeboard_cli.main, snoozeboard_core.challenges.loading")
        return reader.read_file(path)

    def _timed(self, *arguments: str) -> float:
        start, command = time.monotonic(), [sys.executable, *arguments]
        done = subprocess.run(command, env=os.environ | self._environment, capture_output=True, text=True)
        require(done.returncode == 0, done.stderr)
        return time.monotonic() - start

    def archive(self, seconds: float) -> Path:
        return (
            put(self.folder, {"entry.zip": zipped({"run.py": f"SECONDS = {seconds}{_ENTRY}"})}) / "entry.zip"
        )


@dataclass(frozen=True)
class Trial:
    files: int
    loads: list[float]
    starting: float
    stage: float
    command: float
    bare: float
    peak_bytes: int


def _stage(site: LargeSet, seconds: float) -> tuple[float, float, Prepared]:
    entry_id = site.client.submit(SLUG, site.archive(seconds)).id
    query = select(Job.state, Run.prepared).join(Run).where(Run.entry_id == entry_id, Job.step == Step.RUN)
    began, deadline = None, time.monotonic() + 3600
    while time.monotonic() < deadline:
        with site.installation.read() as db:
            state, prepared = db.execute(query).first() or (None, None)
        if state in (JobState.RUNNING, JobState.DONE):
            began = began or time.monotonic()
        if began and state is JobState.DONE:
            break
        time.sleep(0.05)
    took = time.monotonic() - (began or 0)
    scored = site.client.until(lambda: site.client.entry(entry_id), lambda entry: entry.ended).provisional
    require(scored and scored.score == 1, f"The entry should score 1, but got {scored}.")
    with site.installation.read() as db:
        times = select(func.max(Result.wall_seconds)).join_from(Result, Run).where(Run.entry_id == entry_id)
        command = db.scalar(times.where(Result.record.in_(map(whole_set, Board)))) or 0
    return took, command, Prepared.from_json(prepared or {})


def _bare(site: LargeSet, prepared: Prepared) -> float:
    header = "hidden000000/hidden000000.txt"
    views = site.installation.settings.views_folder.glob("*/data")
    view = next(
        each for each in views if (each / header).exists() and "Label" not in (each / header).read_text()
    )
    limits = site.file.record_limits
    command = ["docker", "run", "--rm", "--network=none", "--workdir=/challenge", "--entrypoint=python"]
    command += [f"--memory={limits.memory}", f"--memory-swap={limits.memory}", f"--cpus={limits.cpus}"]
    command += [f"--volume={view}:/data:ro", prepared.image, "run.py", "/data", "/tmp"]
    start = time.monotonic()
    subprocess.run(command, check=True)
    return time.monotonic() - start


def _trial(records: int, *, gigabytes: float, seconds: float) -> Trial:
    size = int(gigabytes * 1e9 / records / _SIGNALS)
    with temporary() as (stack, folder):
        site = LargeSet(stack, folder, records=records, samples=size, options={})
        with site.worker(slots=1) as worker:
            site.scored(site.archive(0))
            stage, command, prepared = _stage(site, seconds)
            peak = peak_memory(worker)
        # Only now: the image's labels would make a worker take this container for a stray.
        bare = _bare(site, prepared)
    return Trial(records * (_SIGNALS + 1), site.loads, site.starting, stage, command, bare, peak)


def _describe(trial: Trial) -> None:
    first, again = trial.loads
    detail(
        f"{trial.files:,} files: the stage takes {trial.stage:.1f} s, of which the entry takes "
        f"{trial.command:.1f} s; the bare run takes {trial.bare:.1f} s; "
        f"the worker peaks at {trial.peak_bytes / 1e6:.0f} MB"
    )
    detail(f"loading takes {first:.1f} s, then {again:.1f} s; imports take {trial.starting:.1f} s of each")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=2000, help=f"each of {_SIGNALS + 1} files")
    parser.add_argument("--gigabytes", type=float, default=10)
    parser.add_argument("--seconds", type=float, default=60, help="that the entry takes")
    args = parser.parse_args()

    few = _trial(args.records, gigabytes=args.gigabytes, seconds=args.seconds)
    size, ratio = f"{args.gigabytes:g} GB in {few.files:,} files", few.stage / few.bare
    judge(
        f"a stage over {size}", f"{ratio:.2f} times a bare docker run", target="within 1.1", met=ratio <= 1.1
    )
    share = few.loads[1] / few.loads[0]
    judge("loading them again", f"{share:.2f} of the first load", target="under 0.1", met=share < 0.1)
    _describe(few)

    many = _trial(10 * args.records, gigabytes=args.gigabytes, seconds=args.seconds)
    slower, larger = (
        (many.stage - many.command) / (few.stage - few.command) / 10,
        many.peak_bytes / few.peak_bytes,
    )
    found = f"{slower:.2f} times the time for each file, and {larger:.2f} times the worker's memory"
    judge("ten times the files", found, target=f"flat, within {_FLAT}", met=max(slower, larger) <= _FLAT)
    _describe(many)


if __name__ == "__main__":
    main()

"""A worker's own cost for one night: read, tally, digest and store, beside reading and hashing it."""

import argparse
import hashlib
import tempfile
import time
from pathlib import Path

from benchmarks import nights, stopwatch
from benchmarks.figures import detail, judge, require
from snoozeboard_cli.local.artifacts import FolderArtifacts
from snoozeboard_core import tasks
from snoozeboard_core.challenges.surveys.base import Survey
from snoozeboard_core.pipeline.executor import Executor
from snoozeboard_core.pipeline.formats.vectors import Vectors
from snoozeboard_core.pipeline.results import Output
from snoozeboard_core.storage.store import FolderStore
from snoozeboard_core.tables import Record
from snoozeboard_sandbox.local import LocalSandbox
from snoozeboard_scoring.labels import Labels
from snoozeboard_scoring.metrics.tally import count
from snoozeboard_scoring.vectors import outputs, read_vector


def _measure(folder: Path, labels: Labels, form: str) -> None:
    path, store = folder / "night.vec", FolderStore(folder / "store")
    nights.write_vector(path, labels, form)
    record = Record(name="night", labels=labels.to_bytes(), labels_digest="")
    values = read_vector(path, labels.length).values

    def hash_file() -> None:
        with path.open("rb") as file:
            hashlib.file_digest(file, "sha256")

    file = tasks.parse({"slug": "night", "title": "Night", "data": {"hidden": ""}})
    executor = Executor(
        sandbox=LocalSandbox(installation="bench", folder=folder), scratch=folder, owner="bench"
    )
    vectors = Vectors(file, executor, FolderArtifacts(file, Survey([record]), executor))

    def keep() -> str:
        output = vectors.read(Output(unit=record.name), path, hidden=True, keep=True)
        assert output.path
        store.write_file("outputs/night", output.path)
        output.path.unlink()
        return "outputs/night"

    stored = store.read(keep())
    require((outputs.decode(stored) == values).all(), "The stored output differs from the vector.")
    wall = stopwatch.in_turns({"ours": keep, "hash": hash_file})
    ratio, share = wall["ours"] / wall["hash"], len(stored) / path.stat().st_size
    judge(
        f"keeping a night of {labels.length:,} samples, {form}",
        f"{ratio:.1f} times reading and hashing it, stored in {share:.0%} of its text",
        target="within 8 times, under 25%",
        met=ratio <= 8 and share < 0.25,
    )
    parts = {
        "read": lambda: read_vector(path, labels.length),
        "tally": lambda: count(labels, values),
        "digest": lambda: outputs.digest(values),
        "compress": lambda: outputs.encode(values),
        "the hash alone": hash_file,
    }
    cpu = stopwatch.in_turns(parts, clock=time.process_time)
    profile = ", ".join(f"{name} {1000 * seconds:.0f}" for name, seconds in cpu.items())
    detail(f"{1000 * wall['ours']:.0f} ms against {1000 * wall['hash']:.0f} ms; ms of CPU: {profile}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    nights.add_options(parser)
    args = parser.parse_args()

    if args.labels:
        (labels,) = nights.labels_in(args.labels, most=1).values()
    else:
        labels = nights.synthetic_labels(args.samples)
    with tempfile.TemporaryDirectory(prefix="snoozeboard-bench-") as scratch:
        for form in (nights.THREE_DECIMALS, nights.SAVETXT):
            _measure(Path(scratch), labels, form)


if __name__ == "__main__":
    main()

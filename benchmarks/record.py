"""A full-length record through the service, beside a bare `docker run` of the same command.

The entry only copies a ready vector, so what is left is the platform's cost. The bare run has the same
image and limits. It mounts the inputs, and leaves its output unread.
"""

import argparse
import statistics
import subprocess
import time

from sqlalchemy import select

from benchmarks import nights
from benchmarks.figures import detail, judge
from benchmarks.service import PUBLIC, Service, cpu_seconds_a_record, seconds_a_record, service
from snoozeboard_core.tables import Run


def _bare_seconds(site: Service) -> float:
    with site.installation.read() as db:
        image = (db.scalars(select(Run.prepared).order_by(Run.id)).first() or {})["image"]
    limits = site.file.record_limits
    command = ["docker", "run", "--rm", "--network=none", "--workdir=/challenge", "--entrypoint=/bin/bash"]
    command += [f"--memory={limits.memory}", f"--memory-swap={limits.memory}", f"--cpus={limits.cpus}"]
    command += [f"--pids-limit={limits.processes}"]
    for name in (f"{PUBLIC}{suffix}" for suffix in site.file.data.inputs):
        command += [f"--volume={site.folder / 'training' / name}:/challenge/{name}:ro"]
    start = time.monotonic()
    subprocess.run([*command, image, "next.sh", PUBLIC], check=True)
    return time.monotonic() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=10)
    parser.add_argument("--samples", type=int, default=nights.SAMPLES)
    args = parser.parse_args()

    with service(records=args.records, samples=args.samples) as site, site.worker(slots=1) as worker:
        moments = site.run(site.entry(), worker)
        bare = statistics.mean(_bare_seconds(site) for _ in range(args.records))
    ours = seconds_a_record(moments)
    judge(
        f"a record of {args.samples:,} samples through the service",
        f"{ours / bare:.1f} times a bare docker run",
        target="within 2 times",
        met=ours <= 2 * bare,
    )
    detail(
        f"{ours:.2f} s against {bare:.2f} s; the worker's CPU time is {cpu_seconds_a_record(moments):.2f} s"
    )


if __name__ == "__main__":
    main()

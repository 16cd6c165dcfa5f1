"""How many record jobs a second the queue hands out and takes back, with the sandbox's cost taken out.

The workers, the API, PostgreSQL and Redis are real processes, and every commit is flushed to disk. One entry
is run first, and each synthetic team gets a copy of it that has passed its dry run. Meanwhile a client asks
for the leaderboard and for `/healthz` in turn, and times a fixed calculation. That shows whether a change of
rate comes from the queue or from the machine, whose speed can drift during a long run.
"""

import argparse
import itertools
import math
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import psutil
from sqlalchemy import func, select

from benchmarks import leaderboard, stopwatch
from benchmarks.figures import detail, judge, require
from benchmarks.service import SLUG, Service, service
from snoozeboard_core.runs import runs
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import UNDER_WAY, Entry, Job, Run, RunKind, Score, Status, User, Worker
from tests.support.postgres import Postgres, programs
from tests.support.servers import Broker

_PARTS = 10
_SECONDS_BETWEEN_CHANGES = 10  # of the leaderboard, which must then be built again


@dataclass
class Part:
    """A tenth of the jobs."""

    jobs: int = 0
    seconds: float = 0
    waits: dict[str, list[float]] = field(
        default_factory=lambda: {leaderboard.HEALTH: [], leaderboard.BOARD: []}
    )
    calculations: list[float] = field(default_factory=list)  # CPU seconds of each

    @property
    def speed(self) -> float:
        return 1 / float(np.mean(self.calculations))

    @property
    def rate(self) -> float:
        return self.jobs / self.seconds

    def wait(self, path: str) -> float:
        return float(np.percentile(self.waits[path], 95))


def _copy(row: Any, **changes: object) -> Any:
    values = {each.key: getattr(row, each.key) for each in row.__table__.columns if each.key != "id"}
    return type(row)(**values | changes)


def _enter_every_team(site: Service) -> list[int]:
    with site.installation.write() as db:
        first = db.scalars(select(Run).where(Run.kind == RunKind.DRY)).one()
        ids = []
        for user in db.scalars(select(User).where(User.id != first.entry.user_id)).all():
            fresh = {"status": Status.RUNNING, "finished_at": None, "ladder_entry_id": None}
            db.add(entry := _copy(first.entry, team_id=user.team_id, user_id=user.id, **fresh))
            db.flush()
            db.add(_copy(first, entry_id=entry.id))
            runs.start_first(db, entry)
            ids.append(entry.id)
    return ids


def _count(site: Service, query: Any) -> int:
    with site.installation.read() as db:
        return int(db.scalar(query) or 0)


def _time_calculation() -> float:
    work = {"fixed": lambda: sorted({str(number): number for number in range(3000)})}
    return stopwatch.in_turns(work, rounds=1, clock=time.thread_time)["fixed"]


def _follow(site: Service, jobs: int, *, start: int) -> list[Part]:
    parts = [Part()]
    began = changed = moved = time.monotonic()
    counted = done = 0
    with leaderboard.connect(site) as connection:
        while done < jobs:
            for path, waits in itertools.chain.from_iterable([parts[-1].waits.items()] * 2):
                time.sleep(0.05)
                asked = time.monotonic()
                leaderboard.get(connection, path)
                waits.append(time.monotonic() - asked)
            parts[-1].calculations.append(_time_calculation())
            now, before, done = time.monotonic(), done, site.results() - start
            moved = now if done > before else moved
            require(now - moved < 120, f"No job has ended for two minutes, after {done:,}.")
            if now - changed > _SECONDS_BETWEEN_CHANGES:
                with site.installation.write() as db:
                    challenges.get(db, SLUG).touch()
                changed = now
            if done >= jobs * len(parts) / _PARTS and done > counted:
                parts[-1].jobs, parts[-1].seconds = done - counted, now - began
                parts.append(Part())
                counted, began = done, now
    return parts[:-1]


def _cpu_seconds(groups: Mapping[str, Sequence[psutil.Process]]) -> dict[str, float]:
    """With their children, living or ended. `all` is the whole machine's."""
    used = {
        name: sum(sum(each.cpu_times()[:4]) for top in tops for each in (top, *top.children()))
        for name, tops in groups.items()
    }
    machine = psutil.cpu_times()
    return used | {"all": sum(machine) - machine.idle - getattr(machine, "iowait", 0)}


def _check_scores(site: Service, entries: list[int]) -> None:
    deadline = time.monotonic() + 600
    while _count(site, select(func.count()).where(Entry.status.in_(UNDER_WAY))):
        require(time.monotonic() < deadline, "The entries were not scored within ten minutes.")
        time.sleep(0.5)
    right = select(func.count()).where(
        Score.entry_id.in_(entries), func.abs(Score.score - site.score) < 1e-12
    )
    require(_count(site, right) == len(entries), "Some entries did not get the known score.")
    require(_count(site, select(func.max(Job.attempt))) == 1, "Some jobs were tried more than once.")


def _report(parts: list[Part], cpu: dict[str, float], work: str) -> None:
    jobs, seconds = sum(part.jobs for part in parts), sum(part.seconds for part in parts)
    judge(work, f"{jobs / seconds:.0f} jobs a second", target="at least 100", met=jobs >= 100 * seconds)
    busy = cpu.pop("all") / seconds
    shares = ", ".join(f"{name} {1000 * used / jobs:.2f} ms" for name, used in cpu.items())
    detail(f"{busy:.2f} of {os.cpu_count()} cores were busy. CPU time for each job: {shares}")
    fifth = max(1, len(parts) // 5)
    first, last = (np.mean([part.rate for part in some]) for some in (parts[:fifth], parts[-fifth:]))
    found = f"{last / first:.2f} times the rate of the first"
    judge("the last fifth of the jobs", found, target="no slower, within 5%", met=last >= 0.95 * first)
    detail(f"jobs a second in each tenth: {', '.join(f'{part.rate:.0f}' for part in parts)}")
    speeds = ", ".join(f"{part.speed / parts[0].speed:.2f}" for part in parts)
    detail(f"the machine's speed in each tenth, relative to the first: {speeds}")
    worst = max(parts, key=lambda part: part.wait(leaderboard.BOARD) / part.wait(leaderboard.HEALTH))
    board, health = worst.wait(leaderboard.BOARD), worst.wait(leaderboard.HEALTH)
    found = f"95% of replies within {board / health:.1f} times those of {leaderboard.HEALTH}"
    judge("the leaderboard, in its worst tenth", found, target="within 5 times", met=board <= 5 * health)
    detail(f"{board * 1000:.0f} ms against {health * 1000:.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=100_000)
    parser.add_argument("--teams", type=int, default=300)
    parser.add_argument("--workers", type=int, default=4)
    parser.add_argument("--slots", type=int, default=16, help="of each worker")
    args = parser.parse_args()
    require(programs(), "This benchmark needs PostgreSQL's programs, such as initdb.")
    records = math.ceil(args.jobs / args.teams)

    with ExitStack() as stack:
        database = Postgres()
        stack.callback(database.remove)
        database.start(fsync="on")
        broker = stack.enter_context(Broker())
        servers = {"database_url": database.new_database(), "broker_url": broker.url}
        room = {"worker_cpus": 1000, "worker_memory": 1 << 50}  # only the slots limit the jobs
        site = stack.enter_context(service(records=records, sandbox="local", **servers, **room))
        program = ["benchmarks.no_sandbox", str(site.vector)]
        workers = [
            stack.enter_context(site.worker(slots=args.slots, program=program)) for _ in range(args.workers)
        ]
        site.run(site.entry(), workers[0])
        require(_count(site, select(func.count(Worker.id))) == args.workers, "A worker did not start.")
        leaderboard.fill(site, args.teams)
        postmaster = int((database.folder / "data" / "postmaster.pid").read_text().split()[0])
        groups = {
            "workers": workers,
            "PostgreSQL": [psutil.Process(postmaster)],
            "Redis": [psutil.Process(broker.process.pid)],
            "API": [site.server],
        }

        start, entries = site.results(), _enter_every_team(site)
        before = _cpu_seconds(groups)
        parts = _follow(site, records * args.teams, start=start)
        cpu = {name: used - before[name] for name, used in _cpu_seconds(groups).items()}
        _check_scores(site, entries)
    slots = f"{args.workers * args.slots} slots in {args.workers} workers"
    _report(parts, cpu, f"{records * args.teams:,} record jobs of {args.teams} teams, on {slots}")


if __name__ == "__main__":
    main()

"""A synthetic season on three workers, once calm and once under seeded faults. Both must end alike.

The seed fixes the faults and the points of progress at which they come. What a worker is doing just
then is left to chance.
"""

import argparse
import itertools
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import docker
import numpy as np
from sqlalchemy import select

from snoozeboard_cli.demo.synthetic import write_record
from snoozeboard_core.runs import cleaning
from snoozeboard_core.storage import keys
from snoozeboard_core.tables import Base, Entry, Job, JobState, Result, Run, RunState, Status, Step
from tests import tiny
from tests.faults.cluster import Cluster
from tests.faults.servers import Broker
from tests.postgres import Postgres
from tests.world import ok, open_world

WORKERS = 3
LEASE_SECONDS = 6
FAULTS = {"kill": 5, "flush": 4, "pause": 2, "terminate": 2, "broker restart": 1, "database restart": 1}
# A run that stalled by bad luck would wait for an organiser, and prove nothing.
SETTINGS = {"lease_seconds": LEASE_SECONDS, "sweep_seconds": 0.5, "retry_seconds": 0.2, "max_faults": 50}
_STAGE = {Status.QUEUED: 0, Status.RUNNING: 1}


@dataclass(frozen=True)
class Season:
    data: Path
    labels: dict[str, np.ndarray]  # of the hidden records
    outputs: list[dict[str, np.ndarray]]  # of each entry

    @property
    def record_runs(self) -> int:
        return len(self.labels) * len(self.outputs)


@dataclass(frozen=True)
class Ending:
    boards: dict[str, list[dict[str, object]]]
    results: list[tuple[object, ...]]
    problems: list[str]


def make_season(data: Path, *, entries: int, records: int, seed: int) -> Season:
    rng, labels = np.random.default_rng(seed), {}
    for name in ("pub1", *(f"hid{number}" for number in range(1, records + 1))):
        labels[name] = np.zeros(tiny.SAMPLES, np.int8)
        start = rng.integers(100, 700)
        labels[name][:50], labels[name][start : start + 200] = -1, 1
        write_record(data / ("public" if name == "pub1" else "hidden"), name, labels=labels[name])
    outputs = [
        {
            name: np.round(skill * (each == 1) + (1 - skill) * rng.random(tiny.SAMPLES), 3)
            for name, each in labels.items()
        }
        for skill in np.linspace(0.1, 0.4, entries)
    ]
    del labels["pub1"], outputs[0]["hid3"]  # one true failure, which must stay the only one
    return Season(data, labels, outputs)


class Storm:
    """Three workers, and what befalls them."""

    def __init__(self, cluster: Cluster, broker: Broker, postgres: Postgres | None) -> None:
        self._cluster, self._broker, self._postgres = cluster, broker, postgres
        self.workers = [cluster.worker(**SETTINGS) for _ in range(WORKERS)]
        self._paused_until: dict[int, float] = {}
        self.dealt: Counter[str] = Counter()

    def deal(self, fault: str, victim: int) -> None:
        if fault in ("kill", "terminate"):
            self._paused_until.pop(victim, None)
            self.workers[victim].stop(signal.SIGKILL if fault == "kill" else signal.SIGTERM)
            self.workers[victim] = self._cluster.worker(**SETTINGS)
        elif fault == "pause":
            self._cluster.pause(self.workers[victim])
            self._paused_until[victim] = time.monotonic() + 1.5 * LEASE_SECONDS
        elif fault == "flush":
            self._broker.client.flushall()
        elif server := self._broker if fault == "broker restart" else self._postgres:
            server.stop()
            server.start()
        else:
            return
        self.dealt[fault] += 1

    def resume(self) -> bool:
        """Wake the workers whose pause is over. Returns whether all are awake."""
        for victim, until in list(self._paused_until.items()):
            if time.monotonic() > until:
                self.workers[victim].send_signal(signal.SIGCONT)
                del self._paused_until[victim]
        return not self._paused_until


def _follow(cluster: Cluster, storm: Storm, plan: list[tuple[int, str, int]], seconds: float) -> list[str]:
    """Deal the faults as their turns come, until no run is active. Returns what went wrong."""
    deadline, problems, stages = time.monotonic() + seconds, [], {}
    while not storm.resume() or cluster.rows(select(Run.id).where(Run.state == RunState.ACTIVE)):
        if time.monotonic() > deadline:
            return [*problems, f"The work had not ended after {seconds:g} s."]
        for entry in cluster.rows(select(Entry)):
            if (stage := _STAGE.get(entry.status, 2)) < stages.get(entry.id, 0):
                problems.append(f"Entry {entry.id} went back to {entry.status}.")
            stages[entry.id] = stage
        if plan and len(cluster.rows(select(Job.id).where(Job.state == JobState.DONE))) >= plan[0][0]:
            storm.deal(*plan.pop(0)[1:])
        time.sleep(0.1)
    return problems


def _left_behind(cluster: Cluster, storm: Storm) -> list[str]:
    world, installation = cluster.world, cluster.installation
    deadline = time.monotonic() + 120
    while cluster.leftovers() and time.monotonic() < deadline:
        time.sleep(0.5)
    for worker in storm.workers:
        worker.said("is ready")
    problems = [f"A worker ended with status {status}." for each in storm.workers if (status := each.stop())]
    problems += [f"Left behind: {each}" for each in cluster.leftovers()]
    problems += [f"Job {job.id} is {job.state}." for job in cluster.rows(select(Job)) if job.state != "done"]
    for each in cluster.commands:
        problems += [f"A worker logged: {line}" for line in each.log.splitlines() if "Unexpected" in line]

    world.clock.advance(days=2)  # clean-up leaves an interrupted attempt's files for a day
    print(f"  Clean-up two days later. {cleaning.clean(installation)}")
    with installation.read() as db:
        named = keys.named(db.connection(), Base.metadata.sorted_tables)
    stored = {each.key for each in installation.store.list()}
    problems += [f"Left in the store: {key}" for key in stored - named]
    problems += [f"Missing from the store: {key}" for key in named - stored]
    problems += [f"Left behind: {path}" for path in installation.settings.scratch.iterdir()]

    world.clock.time += timedelta(days=installation.settings.keep_images_days)
    world.prune()
    if kept := world.sandbox.prune(lambda key: False):
        problems.append(f"{kept} prepared entries would have been kept for ever.")
    files = [path for path in installation.settings.home.glob("local/**/*") if path.is_file()]
    return problems + [f"Left behind: {path}" for path in files]


def play(folder: Path, season: Season, plan: list[tuple[int, str, int]], args: argparse.Namespace) -> Ending:
    with ExitStack() as stack:
        postgres = Postgres() if args.database == "postgresql" else None
        if postgres:
            stack.callback(postgres.remove)
            postgres.start()
        broker = stack.enter_context(Broker())
        folder.mkdir()
        settings = {"database_url": postgres and postgres.new_database(), "broker_url": broker.url}
        world = stack.enter_context(open_world(folder, season.data, sandbox=args.sandbox, **settings))
        world.sandbox.ready()
        world.load()
        engine = stack.enter_context(closing(docker.from_env())) if args.sandbox == "docker" else None
        cluster = stack.enter_context(closing(Cluster(world, engine=engine)))

        began, storm = time.monotonic(), Storm(cluster, broker, postgres)
        for number, values in enumerate(season.outputs, 1):
            world.team(f"Team {number}").submit(tiny.entry(values, before="sleep 0.3"))
        ok(world.organiser.post("/challenges/tiny/finalise"))
        problems = _follow(cluster, storm, plan, args.seconds)

        jobs = cluster.rows(select(Job))
        records = [job for job in jobs if job.step is Step.RECORD]
        print(
            f"  {len(records)} record runs took {sum(job.attempt for job in records)} attempts, "
            f"in {time.monotonic() - began:.0f} s. Most faults of one job: {max(job.faults for job in jobs)}."
        )
        print(f"  Faults: {', '.join(f'{name} {count}' for name, count in storm.dealt.items()) or 'none'}.")
        with cluster.installation.read() as db:
            columns = Run.entry_id, Result.record, Result.outcome, Result.output_digest, Result.tally
            results = sorted(map(tuple, db.execute(select(*columns).join(Run))))
        boards = {name: world.organiser.board(name)["rows"] for name in ("provisional", "final")}
        return Ending(boards, results, problems + _left_behind(cluster, storm))


def _standings(ending: Ending) -> list[list[object]]:
    fields = ("rank", "team", "entry_id", "score", "interval")
    return [[row[field] for field in fields] for row in itertools.chain(*ending.boards.values())]


def compare(season: Season, calm: Ending, stormy: Ending) -> list[str]:
    problems = [*calm.problems, *stormy.problems]
    if _standings(calm) != _standings(stormy):
        problems.append(f"The leaderboards differ: {_standings(calm)} and {_standings(stormy)}.")
    if calm.results != stormy.results:
        problems.append("The records' outcomes, outputs or tallies differ.")
    scores = {row["entry_id"]: row["score"] for row in stormy.boards["final"]}
    for entry_id, values in enumerate(season.outputs, 1):
        right = tiny.expected(values, season.labels, season.labels.get)
        if not abs(scores.get(entry_id, np.inf) - right) < 1e-9:
            problems.append(
                f"Entry {entry_id} scored {scores.get(entry_id)}, and scikit-learn gives {right}."
            )
    return problems


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2018)
    parser.add_argument("--entries", type=int, default=5)
    parser.add_argument("--records", type=int, default=42, help="hidden records, 3 or more")
    parser.add_argument("--faults", type=int, default=30)
    parser.add_argument("--sandbox", choices=["docker", "local"], default="docker")
    parser.add_argument("--database", choices=["postgresql", "sqlite"], default="postgresql")
    parser.add_argument("--seconds", type=float, default=1800, help="the most that each run may take")
    args = parser.parse_args(argv)
    if args.records < 3 or args.entries < 1:
        parser.error("give at least 3 records and 1 entry")

    with tempfile.TemporaryDirectory(prefix="snoozeboard-chaos-") as name:
        folder, rng = Path(name), random.Random(args.seed)
        season = make_season(folder / "data", entries=args.entries, records=args.records, seed=args.seed)
        kinds = itertools.islice(itertools.cycle(Counter(FAULTS).elements()), args.faults)
        plan = sorted((rng.randrange(season.record_runs), kind, rng.randrange(WORKERS)) for kind in kinds)
        print(f"Calm, on {WORKERS} workers, {args.database} and the {args.sandbox} sandbox:", flush=True)
        calm = play(folder / "calm", season, [], args)
        print(f"Under faults, with seed {args.seed}:", flush=True)
        stormy = play(folder / "stormy", season, plan, args)

    if problems := compare(season, calm, stormy):
        sys.exit("\n".join(problems))
    print("Both runs gave the same results and leaderboards, and left nothing behind.")


if __name__ == "__main__":
    main()

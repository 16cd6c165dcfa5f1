"""Two synthetic challenges on three workers, run once without faults and once with. Both must end alike.

The seed fixes the faults and the points of progress at which they come. Further faults are aimed at
builds, training and evaluation while they run.
"""

import argparse
import json
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import docker
from sqlalchemy import select

from benchmarks.chaos import seasons
from benchmarks.chaos.leftovers import left_behind
from benchmarks.chaos.seasons import Season
from benchmarks.chaos.storm import WORKERS, Plan, Storm, make_plan
from snoozeboard_core.challenges import loading
from snoozeboard_core.tables import Board, Entry, Job, JobState, Result, Run, RunState, Score, Status
from tests.support import stand_ins
from tests.support.cluster import Cluster
from tests.support.postgres import Postgres
from tests.support.servers import Broker
from tests.support.world import ok, open_world

_STAGE = {Status.QUEUED: 0, Status.RUNNING: 1}


@dataclass(frozen=True)
class Ending:
    standings: list[list[object]]
    results: Counter[tuple[object, ...]]
    problems: list[str]


def _follow(cluster: Cluster, storm: Storm, plan: Plan, seconds: float) -> list[str]:
    """Deal the faults as their turns come, until no run is active. Returns what went wrong."""
    deadline, problems, stages = time.monotonic() + seconds, [], {}
    while not storm.resume() or cluster.rows(select(Run.id).where(Run.state == RunState.ACTIVE)):
        if time.monotonic() > deadline:
            return [*problems, f"The work had not ended after {seconds:g} s."]
        storm.restart_failed_starts()
        for entry in cluster.rows(select(Entry)):
            if (stage := _STAGE.get(entry.status, 2)) < stages.get(entry.id, 0):
                problems.append(f"Entry {entry.id} went back to {entry.status}.")
            stages[entry.id] = stage
        storm.follow(plan)
        time.sleep(0.2)
    return problems + [f"This fault never came: {each}" for each in (*plan.timed, *plan.aimed)]


def _results(cluster: Cluster) -> Counter[tuple[object, ...]]:
    run = Run.entry_id, Run.kind, Run.board
    queries = (
        select(*run, Result.record, Result.outcome, Result.output_digest, Result.tally).join_from(
            Result, Run
        ),
        select(*run, Job.step, Job.record, Job.state).join_from(Job, Run),
        select(*run, Run.state, Run.model["digest"].as_string()),
    )
    with cluster.installation.read() as db:
        return Counter(tuple(row) for query in queries for row in db.execute(query))


def _wrong_scores(cluster: Cluster, right: dict[int, float]) -> Iterator[str]:
    found = {
        each.entry_id: each.score for each in cluster.rows(select(Score).where(Score.board == Board.FINAL))
    }
    for entry_id, score in right.items():
        if found.get(entry_id) is None or abs(found[entry_id] - score) > 1e-9:
            yield f"Entry {entry_id} scored {found.get(entry_id)}, and should score {score}."


def play(folder: Path, both: list[Season], plan: Plan, args: argparse.Namespace) -> Ending:
    with ExitStack() as stack:
        postgres = Postgres() if args.database == "postgresql" else None
        if postgres:
            stack.callback(postgres.remove)
            postgres.start()
        broker = stack.enter_context(Broker())
        folder.mkdir()
        settings = {"database_url": postgres and postgres.new_database(), "broker_url": broker.url}
        world = stack.enter_context(open_world(folder, None, sandbox=args.sandbox, **settings))
        world.sandbox.ready()
        engine = stack.enter_context(closing(docker.from_env())) if args.sandbox == "docker" else None
        cluster = stack.enter_context(closing(Cluster(world, engine=engine)))

        right = {}
        for season in both:
            loading.load(world.installation, season.file)
            for number, (archive, score) in enumerate(zip(season.archives, season.scores, strict=True), 1):
                right[world.team(f"Team {number}").submit(archive, slug=season.slug)] = score
            ok(world.organiser.post(f"/challenges/{season.slug}/finalise"))
        bases = {"base_images": json.dumps({"busybox": stand_ins.busybox(engine)})} if engine else {}
        began, storm = time.monotonic(), Storm(cluster, broker, postgres, bases)
        problems = _follow(cluster, storm, plan, args.seconds)

        jobs = cluster.rows(select(Job))
        done = [job for job in jobs if job.state is JobState.DONE]
        print(
            f"  {len(done):,} jobs took {sum(job.attempt for job in done):,} attempts, "
            f"in {time.monotonic() - began:.0f} s. Most faults of one job: {max(job.faults for job in jobs)}."
        )
        print(f"  Faults: {', '.join(f'{name} {count}' for name, count in storm.dealt.items()) or 'none'}.")
        standings = [
            [row[field] for field in ("rank", "team", "entry_id", "score", "interval")]
            for season in both
            for board in Board
            for row in world.organiser.board(board, season.slug)["rows"]
        ]
        results, problems = _results(cluster), [*problems, *_wrong_scores(cluster, right)]
        return Ending(standings, results, problems + left_behind(cluster, storm))


def compare(calm: Ending, stormy: Ending) -> list[str]:
    problems = [*calm.problems, *stormy.problems]
    if calm.standings != stormy.standings:
        problems.append(f"The leaderboards differ: {calm.standings} and {stormy.standings}.")
    if different := (calm.results - stormy.results) + (stormy.results - calm.results):
        problems.append(f"Jobs, models, outcomes, outputs or tallies differ: {str(list(different))[:2000]}")
    return problems


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2018)
    parser.add_argument("--entries", type=int, default=5, help="in each of the two challenges")
    parser.add_argument("--records", type=int, default=200, help="hidden records of each, 9 or more")
    parser.add_argument("--faults", type=int, default=60, help="at random points, besides the aimed ones")
    parser.add_argument("--sandbox", choices=["docker", "local"], default="docker")
    parser.add_argument("--database", choices=["postgresql", "sqlite"], default="postgresql")
    parser.add_argument("--seconds", type=float, default=3600, help="the most that each run may take")
    args = parser.parse_args(argv)
    if args.records < 9 or args.entries < 1:
        parser.error("give at least 9 records and 1 entry")

    with tempfile.TemporaryDirectory(prefix="snoozeboard-chaos-") as name:
        folder, size = Path(name), {"entries": args.entries, "records": args.records}
        both = [
            seasons.of_programs(folder / "programs", dockerfile=args.sandbox == "docker", **size),
            seasons.of_vectors(folder / "vectors", seed=args.seed, **size),
        ]
        absent = {"local": "sandbox kill", "sqlite": "database restart"}
        plan = make_plan(
            seed=args.seed,
            faults=args.faults,
            jobs=2 * args.entries * args.records,
            absent={absent[each] for each in absent.keys() & {args.sandbox, args.database}},
        )
        print(
            f"Without faults, on {WORKERS} workers, {args.database} and the {args.sandbox} sandbox:",
            flush=True,
        )
        calm = play(folder / "calm", both, Plan(), args)
        print(f"With faults, from seed {args.seed}:", flush=True)
        stormy = play(folder / "stormy", both, plan, args)

    if problems := compare(calm, stormy):
        sys.exit("\n".join(problems))
    print("Both runs gave the same results and leaderboards, and left nothing behind.")

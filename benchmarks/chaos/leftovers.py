"""What a run has left behind, once its workers have stopped and clean-up has had its time."""

import time
from datetime import timedelta

from benchmarks.chaos.storm import Storm
from snoozeboard_core.data import views
from snoozeboard_core.operations import cleaning
from snoozeboard_core.pipeline.code_folders import EVALUATOR
from snoozeboard_core.storage import keys
from snoozeboard_core.tables import Base
from snoozeboard_sandbox.docker.engine import CACHE_LABEL, INSTALLATION_LABEL
from tests.support.cluster import Cluster


def left_behind(cluster: Cluster, storm: Storm) -> list[str]:
    world, installation = cluster.world, cluster.installation
    deadline = time.monotonic() + 120
    while cluster.leftovers() and time.monotonic() < deadline:
        time.sleep(0.5)
    for worker in storm.workers:
        worker.said("is ready")
    problems = [f"A worker ended with status {status}." for each in storm.workers if (status := each.stop())]
    problems += [f"Left behind: {each}" for each in cluster.leftovers()]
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
    kept: list[str] = []
    world.sandbox.prune(lambda key: bool(kept.append(key)))  # and the build caches, whatever their age
    if len(kept) > 1 or not all(key.startswith(EVALUATOR) for key in kept):
        problems.append(f"These images would have been kept for ever: {', '.join(kept)}.")
    if engine := cluster.engine:
        images = engine.api.images(all=True, filters={"label": f"{INSTALLATION_LABEL}={installation.id}"})
        caches = engine.api.volumes(filters={"label": f"{CACHE_LABEL}={installation.id}"})["Volumes"] or []
        problems += [f"Left behind: image {each['Id']}" for each in images]
        problems += [f"Left behind: volume {each['Name']}" for each in caches]
    views.prune(folder := installation.settings.views_folder, unused_seconds=0)
    problems += [f"Left behind: {each}" for each in folder.glob("*") if each.name not in ("locks", "pool")]
    files = [path for path in installation.settings.home.glob("local/**/*") if path.is_file()]
    return problems + [f"Left behind: {path}" for path in files]

"""One entry through a real worker, broker, database and sandbox. This is the one that `make test` sends."""

from contextlib import closing

import pytest

from tests.support import tiny
from tests.support.cluster import Cluster
from tests.support.held_entry import VALUES, assert_scored
from tests.support.postgres import programs
from tests.support.servers import Broker


@pytest.mark.parametrize("sandbox", ["docker", "local"])
def test_an_upload_reaches_the_leaderboard_by_messages_alone(sandbox, make_world, request):
    docker = sandbox == "docker" and request.getfixturevalue("runtime_image")
    database_url = request.getfixturevalue("postgres").new_database() if programs() else None
    with Broker() as broker:
        world = make_world(sandbox=sandbox, broker_url=broker.url, database_url=database_url)
        world.load()
        cluster = Cluster(world, engine=request.getfixturevalue("engine") if docker else None)
        with closing(cluster):
            worker = cluster.worker(sweep_seconds=86400, lease_seconds=86400)
            worker.said("is ready")
            owls = world.team("Owls")
            assert_scored(owls.ended(owls.submit(tiny.entry(VALUES))))
            assert [(row["team"], row["sandbox"]) for row in world.stranger.board()["rows"]] == [
                ("Owls", sandbox)
            ]
            assert broker.calls("lpush") >= 3  # a message for each stage, at the least
            assert (worker.stop(), cluster.leftovers()) == (0, [])

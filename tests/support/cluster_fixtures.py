"""Clusters of real processes. A failing test shows their logs."""

import os
from contextlib import ExitStack

import pytest

ONE_ENTRY = """
[[phases]]
name = "official"
opens = 2018-01-01T00:00:00Z
closes = 2118-01-01T00:00:00Z
entries_per_team = 1
"""


@pytest.fixture
def broker():
    from tests.support.servers import Broker

    with Broker() as server:
        yield server


@pytest.fixture
def make_cluster(make_world, broker, request):
    """Takes settings. The tiny challenge is loaded, with a quota of one entry."""
    from tests.support.cluster import Cluster

    def close(cluster):
        cluster.close()
        for command in cluster.commands:
            print(f"== {command.args[3:]}, process {command.pid}\n{command.log[-6000:]}")

    def make(**settings):
        docker = settings.get("sandbox") == "docker"
        world = make_world(**{"broker_url": broker.url, **settings})
        world.load(ONE_ENTRY)
        cluster = Cluster(world, engine=request.getfixturevalue("engine") if docker else None)
        stack.callback(close, cluster)
        return cluster

    with ExitStack() as stack:
        yield make


@pytest.fixture
def cluster(make_cluster):
    return make_cluster()


@pytest.fixture
def docker_cluster(runtime_image, make_cluster):
    return make_cluster(sandbox="docker")


@pytest.fixture
def postgres_cluster(postgres, make_cluster):
    return make_cluster(database_url=postgres.new_database())


@pytest.fixture
def engine_proxy(engine, tmp_path_factory):
    from tests.support.servers import EngineProxy

    address = os.environ.get("DOCKER_HOST") or "unix:///var/run/docker.sock"
    proxy = EngineProxy(tmp_path_factory.mktemp("proxy") / "engine", address.removeprefix("unix://"))
    proxy.open()
    yield proxy
    proxy.close()

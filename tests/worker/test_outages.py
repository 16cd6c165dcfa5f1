"""The database and the store restart in mid-run. Neither costs a record that has been run."""

import os
import time

import httpx
import psycopg
import pytest
from moto.server import ThreadedMotoServer
from sqlalchemy import text
from sqlalchemy.exc import OperationalError

from snoozeboard_core.storage import database
from tests.support import tiny
from tests.support.held_entry import VALUES, Held, assert_scored
from tests.support.postgres import free_port
from tests.support.world import refusal, wait_for

pytestmark = pytest.mark.slow


class S3:
    """Moto keeps its buckets in this process, so they outlast its server."""

    def __init__(self):
        self.port = free_port()

    def start(self):
        self._server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self._server.start()

    def stop(self):
        self._server.stop()
        self._server._server.server_close()  # or connections would wait in its backlog


@pytest.fixture
def s3(monkeypatch):
    """The credentials are explicit, so that no client asks a metadata address for some."""
    server = S3()
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    address = f"http://127.0.0.1:{server.port}"
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "made-up-key")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    monkeypatch.setenv("AWS_ENDPOINT_URL", address)
    monkeypatch.setenv("AWS_ALLOW_HTTP", "true")
    server.start()
    httpx.put(f"{address}/outages", trust_env=False, timeout=120).raise_for_status()
    yield server
    server.stop()


def test_a_database_that_is_down_for_longer_than_a_lease_costs_no_record(postgres, postgres_cluster):
    cluster = postgres_cluster
    workers = [cluster.worker(lease_seconds=8) for _ in range(2)]
    entry, late = Held(cluster, at="hid*"), cluster.world.team("Larks")
    entry.wait(2)

    postgres.stop()
    try:
        leases_end = time.monotonic() + 8
        assert "Try again" in refusal(late.upload(tiny.entry(VALUES)), 503)
        entry.release()
        for worker in workers:
            worker.said("The database could not save the result")
        wait_for(lambda: time.monotonic() > leases_end)
    finally:
        postgres.start()

    entry.finish()
    assert sorted(entry.arrivals()) == ["hid1", "hid2"]
    assert [(job.attempt, job.faults) for job in cluster.jobs(entry.id).values()] == [(1, 0), (1, 0)]
    assert_scored(late.ended(late.submit(tiny.entry(VALUES))))


def test_a_frozen_writer_loses_the_lock_and_takes_that_for_an_outage(postgres, monkeypatch):
    monkeypatch.setattr(database, "_WAIT_SECONDS", 1)
    url = postgres.new_database()
    frozen = database.Database(url)

    def freeze():
        with frozen.write() as db, psycopg.connect(url) as other:
            other.execute("SELECT pg_advisory_xact_lock(%s)", [database._WRITE_LOCK])
            db.execute(text("SELECT 1"))

    with pytest.raises(OperationalError):
        freeze()
    with frozen.read() as db:
        assert db.scalar(text("SELECT 1")) == 1
    frozen.close()


def test_a_store_that_restarts_costs_no_record(s3, make_cluster):
    cluster = make_cluster(store_url="s3://outages/season")
    worker, entry = cluster.worker(retry_seconds=600), Held(cluster)
    late = cluster.world.team("Larks")
    entry.wait()

    s3.stop()
    try:
        entry.release()
        assert "Try again" in refusal(late.upload(tiny.entry(VALUES)), 503)
        worker.said("The store could not save the result")
    finally:
        s3.start()

    entry.finish()
    assert (entry.arrivals(), entry.job.faults) == (["hid1"], 0)
    for result in cluster.results(entry.id):
        assert cluster.installation.store.read(result.output_key)
    assert_scored(late.ended(late.submit(tiny.entry(VALUES))))


def test_a_store_that_stays_down_is_shown_to_the_organiser(s3, make_cluster):
    cluster = make_cluster(store_url="s3://outages/season")
    cluster.worker(max_faults=1)
    entry = Held(cluster)
    entry.wait()
    s3.stop()
    try:
        entry.release()
        assert not entry.team.ended(entry.id)["counts"]
    finally:
        s3.start()
    assert "The store failed" in cluster.queue()["runs"][0]["fault"]
    assert [each.record for each in cluster.results(entry.id)] == ["pub1"]

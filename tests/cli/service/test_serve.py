"""`snoozeboard serve` with its own broker and worker: interrupted, killed, and started again."""

import os
import signal
import socket
import threading
from contextlib import suppress
from urllib.parse import urlsplit

import httpx
import psutil
import pytest
import redis
from sqlalchemy import select

from snoozeboard_core.tables import Entry
from tests.support import tiny
from tests.support.cluster import alive
from tests.support.held_entry import VALUES, Held, assert_scored
from tests.support.servers import answers
from tests.support.world import Person, wait_for

pytestmark = pytest.mark.slow

NO_SWEEPS = {"sweep_seconds": 86400, "lease_seconds": 86400}


def child(serve, word):
    for process in psutil.Process(serve.pid).children():
        with suppress(psutil.Error):
            if word in " ".join(process.cmdline()):
                return process
    return None


def worker_listens(cluster):
    with redis.Redis(unix_socket_path=str(cluster.installation.settings.broker_socket)) as client:
        return answers(client) and client.pubsub_numpat()


def test_ctrl_c_during_a_record_leaves_no_process_or_container(runtime_image, make_cluster):
    cluster = make_cluster(sandbox="docker", broker_url=None)
    serve = cluster.serve(lease_seconds=3600)
    entry = Held(cluster)
    entry.wait()
    family = serve.family()
    assert len(family) == 2

    for _ in range(3):  # as an impatient person does
        os.killpg(serve.pid, signal.SIGINT)
    assert serve.wait(120) == 0
    assert not any(map(alive, family))
    assert cluster.leftovers() == []
    assert not cluster.installation.settings.broker_socket.exists()
    assert (entry.job.state, entry.job.faults) == ("pending", 0)
    assert "Traceback" not in serve.log


def test_a_killed_serve_starts_again_even_before_its_old_broker_has_gone(make_cluster):
    cluster = make_cluster(broker_url=None)
    first, entry = cluster.serve(**NO_SWEEPS), Held(cluster)
    entry.wait()
    family, old_broker = first.family(), child(first, "-server")
    old_broker.suspend()
    try:
        first.kill()
        cluster.wait_for(lambda: entry.job.state == "pending")  # its worker hands the record back
        again = cluster.start("serve", "--port", str(urlsplit(first.address).port), **NO_SWEEPS)
        assert again.address == first.address
    finally:
        old_broker.resume()
    wait_for(lambda: not any(map(alive, family)))
    entry.finish()

    cluster.wait_for(lambda: worker_listens(cluster))
    with Person(again.address, cluster.world.team("Larks").token) as team:
        assert_scored(team.ended(team.submit(tiny.entry(VALUES))))


def test_a_serve_that_is_killed_with_all_its_children_starts_again(make_cluster):
    cluster = make_cluster(broker_url=None)
    first, entry = cluster.serve(), Held(cluster)
    entry.wait()
    first.send_signal(signal.SIGSTOP)  # so that it restarts none of them
    for process in [*first.family(), first]:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    assert cluster.installation.settings.broker_socket.exists()

    again = cluster.serve()
    entry.finish()
    wait_for(lambda: not cluster.leftovers())

    child(again, "-server").kill()
    again.said("The broker exited")
    cluster.wait_for(lambda: worker_listens(cluster))


def begin_upload(address, token, archive):
    """Sends the first half, and returns the open connection."""
    request = httpx.Request("POST", address, files={"file": ("entry.zip", archive)})
    body, place = request.read(), urlsplit(address)
    headers = {**request.headers, "Authorization": f"Bearer {token}", "Idempotency-Key": "half"}
    head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    connection = socket.create_connection((place.hostname, place.port))
    connection.sendall(
        f"POST /api/v1/challenges/tiny/entries HTTP/1.1\r\n{head}\r\n".encode() + body[: len(body) // 2]
    )
    return connection


def test_an_api_killed_during_uploads_keeps_each_that_got_202_and_no_half_of_another(cluster):
    world, archive = cluster.world, tiny.entry(VALUES)
    serve = cluster.serve("--no-worker")
    address, slow, teams = (
        serve.address,
        world.team("Slow"),
        [world.team(f"Team {each}") for each in range(6)],
    )
    accepted = {}

    def upload(team):
        with Person(address, team.token) as client, suppress(httpx.TransportError):
            accepted[team] = client.submit(archive, key="whole")
            serve.kill()  # while the others are at any point of theirs

    with begin_upload(address, slow.token, archive):
        wait_for(lambda: list(cluster.installation.settings.scratch.glob("tmp*/upload")))
        uploads = [threading.Thread(target=upload, args=[team]) for team in teams]
        for thread in uploads:
            thread.start()
        for thread in uploads:
            thread.join()
    assert accepted
    assert {each.id for each in cluster.rows(select(Entry))} >= set(accepted.values())
    assert "half" not in [each.upload_key for each in cluster.rows(select(Entry))]

    # The world's API is another process on the same home. Each team has a quota of one.
    for team, entry_id in accepted.items():
        assert team.get(f"/entries/{entry_id}/archive").content == archive
    again = {team: team.submit(archive, key="whole") for team in teams}
    assert again.items() >= accepted.items()
    again[slow] = slow.submit(archive, key="half")
    assert len(cluster.rows(select(Entry))) == 7
    cluster.worker(slots=2)
    for team, entry_id in again.items():
        assert_scored(team.ended(entry_id))

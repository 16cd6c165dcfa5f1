"""/readyz and /metrics."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from snoozeboard_cli.service import processes
from snoozeboard_core.jobs import queue
from snoozeboard_core.storage.database import Database
from tests.support import tiny
from tests.support.postgres import free_port
from tests.support.season import GOOD
from tests.support.world import Person, ok, refusal, wait_for

TOKEN = "made-up-metrics-token"


def readiness(world):
    reply = world.stranger.get(f"{world.address}/readyz")
    assert reply.status_code == (200 if reply.json()["ready"] else 503)
    return {name for name, well in reply.json().items() if not well}


def scrape(world):
    text = world.organiser.get(f"{world.address}/metrics").raise_for_status().text
    return {
        " ".join(
            [each.name.removeprefix("snoozeboard_"), *dict(sorted(each.labels.items())).values()]
        ): each.value
        for family in text_string_to_metric_families(text)
        for each in family.samples
    }


def test_server_is_ready_without_its_broker_and_says_so(world):
    assert readiness(world) == {"broker"}
    with processes.broker(world.installation.settings):
        wait_for(lambda: readiness(world) == set())


@pytest.mark.slow
def test_server_is_alive_but_not_ready_while_its_store_or_database_is_away(world, monkeypatch):
    store = world.installation.settings.home / "store"
    store.touch()  # where a folder should be
    assert readiness(world) == {"ready", "store", "broker"}
    store.unlink()
    with monkeypatch.context() as patch:
        patch.setattr(world.installation, "database", Database(f"postgresql://127.0.0.1:{free_port()}/none"))
        assert readiness(world) == {"ready", "database", "broker"}
        assert ok(world.stranger.get(f"{world.address}/healthz")) == {"status": "ok"}
    assert readiness(world) == {"broker"}


def test_metrics_are_for_organisers_and_a_token_that_opens_nothing_else(make_world):
    world = make_world(metrics_token=TOKEN)
    address = f"{world.address}/metrics"
    assert "SNOOZEBOARD_METRICS_TOKEN" in refusal(world.stranger.get(address), 401)
    refusal(world.team("Owls").get(address), 403)
    with Person(world.address, TOKEN) as monitor, Person(world.address, TOKEN[:-1]) as mistyped:
        assert "snoozeboard_workers_live 0.0" in monitor.get(address).text
        refusal(monitor.get("/queue"), 401)
        refusal(mistyped.get(address), 401)


def test_metrics_follow_the_queue_the_outcomes_the_faults_and_the_workers(make_world, database_url):
    world = make_world(database_url=database_url, max_faults=1, lease_seconds=3600)
    assert not any(scrape(world).values())
    world.load()
    world.team("Owls").submit(tiny.entry(GOOD, before='[ "$1" != hid1 ] || exit 1'))
    world.clock.advance(hours=10)
    waiting = scrape(world)
    assert (waiting["queue_jobs pending"], waiting["entries queued"], waiting["workers_live"]) == (1, 1, 0)
    assert waiting["queue_age_seconds dry"] == pytest.approx(36000, abs=900)

    world.work(2)
    claim = world.claim()
    figures = {name for name, value in scrape(world).items() if value == 1}
    assert figures >= {"queue_jobs running", "queue_jobs blocked", "slots_busy", "workers_live"}
    assert figures >= {"records_total ok dry", "records_total crashed provisional"}

    with world.installation.write() as db:
        queue.fault(db, queue.held(db, claim), "The engine is down.")
    after = scrape(world)
    assert [after[name] for name in ("platform_faults", "stalled_runs", "workers_faulty")] == [1, 1, 1]
    assert [after[name] for name in ("slots_busy", "queue_jobs pending", "queue_age_seconds dry")] == [
        0,
        0,
        0,
    ]

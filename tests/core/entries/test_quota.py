"""Deadlines, quotas, rate limits, retries and cancelling."""

from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from snoozeboard_core.jobs import queue
from tests.support import tiny
from tests.support.world import ok, refusal

ENTRY = tiny.entry(tiny.outputs(0.2))


def phase(entries, more=""):
    return f"""
[[phases]]
name = "official"
opens = 2018-04-23T12:00:00Z
closes = 2018-09-01T09:00:00-03:00
entries_per_team = {entries}
{more}
"""


def opened(world, entries=1, more=""):
    world.load(phase(entries, more))
    world.clock.set("2018-05-01T00:00:00Z")
    return world.team("Owls")


def entries_left(person):
    return ok(person.get("/challenges/tiny"))["team"]["entries_left"]


def upload_until(world, person, time):
    """An upload whose body ends at `time`. It is larger than the sockets hold, so the server has begun."""
    archive = tiny.zipped({"next.sh": "", "model": bytes(24 << 20)})
    padded = httpx.Request("POST", "/", files={"file": ("entry.zip", archive)})
    body = padded.read()

    def pieces():
        yield body[:-100]
        world.clock.set(time)
        yield body[-100:]

    headers = {"Content-Type": padded.headers["Content-Type"]}
    return person.post("/challenges/tiny/entries", content=pieces(), headers=headers)


def test_a_zoned_deadline_holds_to_the_second(world):
    owls = opened(world, 5)
    world.clock.set("2018-09-01T11:59:59Z")
    owls.submit(ENTRY)
    for time in ("2018-09-01T12:00:00Z", "2018-09-01T09:00:01-03:00"):
        world.clock.set(time)
        assert "closed at 2018-09-01 12:00:00 UTC" in refusal(owls.upload(ENTRY), 409)


def test_an_upload_that_began_in_time_is_taken_only_within_the_grace(world):
    owls = opened(world, 5, "[rules]\ngrace_seconds = 60")
    world.clock.set("2018-09-01T11:59:59Z")
    assert ok(upload_until(world, owls, "2018-09-01T12:01:00Z"))["phase"] == "official"
    world.clock.set("2018-09-01T11:59:59Z")
    late = upload_until(world, world.team("Larks"), "2018-09-01T12:01:01Z")
    assert "had to finish within 1 minute" in refusal(late, 409)


def test_the_quota_holds_under_simultaneous_uploads(each_world):
    opened(each_world, 2)
    members = [each_world.team("Owls") for _ in range(12)]
    with ThreadPoolExecutor(12) as pool:
        replies = list(pool.map(lambda member: member.upload(ENTRY), members))
    assert sorted(reply.status_code for reply in replies) == [202] * 2 + [409] * 10
    assert len(ok(members[0].get("/challenges/tiny/entries"))) == 2
    assert entries_left(each_world.team("Larks")) == 2


@pytest.mark.parametrize("key", ["the same", None])
def test_simultaneous_retries_of_an_upload_make_one_entry(each_world, key):
    owls = opened(each_world)
    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(lambda _: owls.submit(ENTRY, key=key), range(6)))) == 1
    assert len(ok(owls.get("/challenges/tiny/entries"))) == 1


def test_a_retry_after_the_deadline_gets_the_entry_that_was_taken(world):
    owls = opened(world)
    world.clock.set("2018-09-01T11:59:59Z")
    first = owls.submit(ENTRY, key="k")
    world.clock.advance(hours=5)
    assert owls.submit(ENTRY, key="k") == first


def test_a_key_cannot_stand_for_two_different_uploads(world):
    owls = opened(world, 5)
    first = owls.submit(ENTRY, key="k")
    assert f"different upload, entry {first}" in refusal(
        owls.upload(tiny.entry(tiny.outputs(0.3)), key="k"), 409
    )
    assert world.team("Larks").submit(ENTRY, key="k") != first


def test_without_a_key_the_same_archive_is_a_new_entry_after_ten_minutes(world):
    owls = opened(world, 5)
    first = owls.submit(ENTRY, key=None)
    world.clock.advance(minutes=9)
    assert owls.submit(ENTRY, key=None) == first
    world.clock.advance(minutes=1)
    assert owls.submit(ENTRY, key=None) != first


def test_an_entry_that_the_platform_failed_costs_no_quota(make_world):
    world = make_world(max_faults=1)
    owls = opened(world)
    first = owls.submit(ENTRY)
    world.work(1)
    claim = world.claim()
    with world.installation.write() as db:
        queue.fault(db, queue.held(db, claim), "The engine is down.")
    failed = owls.entry(first)
    assert (failed["status"], failed["counts"], failed["provisional"]) == ("failed", False, None)
    assert claim.record not in failed["error"]

    owls.submit(ENTRY, key=None)
    assert "Grant it an extra entry" in refusal(world.organiser.post(f"/runs/{claim.run_id}/retry"), 409)


@pytest.mark.parametrize("dry_run", [True, False])
def test_free_uploads_are_rate_limited_for_that_team_alone(world, dry_run):
    owls = opened(world, 1, "[rules]\nfree_uploads_per_hour = 2")
    for _ in range(2):
        owls.submit(tiny.zipped({"next.sh": "exit 1"}), dry_run=dry_run)
        world.work()
        world.clock.advance(minutes=10)
    refused = owls.upload(ENTRY, dry_run=dry_run)
    assert "limit of 2" in refusal(refused, 429)
    assert refused.headers["Retry-After"] == "2400"
    world.team("Larks").submit(ENTRY, dry_run=dry_run)
    world.clock.advance(minutes=40)
    owls.submit(ENTRY, dry_run=dry_run)


def test_dry_runs_never_crowd_out_an_entry_and_stay_open_after_it(world):
    owls = opened(world, 1, "[rules]\nfree_uploads_per_hour = 1")
    owls.submit(ENTRY, dry_run=True)
    owls.submit(ENTRY)
    assert entries_left(owls) == 0
    world.clock.advance(hours=1)
    owls.submit(ENTRY, dry_run=True)


def test_cancelled_entry_that_saw_no_hidden_record_costs_no_quota(world):
    owls = opened(world)
    entry = owls.submit(ENTRY)
    world.work(1)
    cancelled = ok(owls.post(f"/entries/{entry}/cancel"))
    assert (cancelled["status"], cancelled["counts"], entries_left(owls)) == ("cancelled", False, 1)
    assert world.work() == []


def test_cancelled_entry_that_saw_a_hidden_record_counts_and_its_late_result_is_dropped(each_world):
    world, owls = each_world, opened(each_world)
    entry = owls.submit(ENTRY)
    world.work(1)
    running = world.attempt(world.claim())
    assert ok(owls.post(f"/entries/{entry}/cancel"))["counts"]
    running.run()
    assert world.work() == []
    assert (owls.entry(entry)["status"], owls.entry(entry)["provisional"]) == ("cancelled", None)
    assert ok(world.organiser.get(f"/entries/{entry}/runs"))[-1]["records"] == []
    refusal(owls.upload(ENTRY), 409)


def test_a_scored_entry_cannot_be_cancelled(world):
    owls = opened(world)
    entry = owls.submit(ENTRY)
    world.work()
    assert "has ended (scored)" in refusal(owls.post(f"/entries/{entry}/cancel"), 409)


def test_a_granted_entry_is_one_more_for_that_team_and_is_audited(world):
    owls = opened(world)
    owls.submit(ENTRY)
    ok(world.organiser.post("/challenges/tiny/grants", json={"team": "owls", "reason": "Our outage."}))
    assert (entries_left(owls), entries_left(world.team("Larks"))) == (1, 1)
    owls.submit(ENTRY)
    assert "both entries" in refusal(owls.upload(ENTRY), 409)
    (act,) = (act for act in ok(world.organiser.get("/challenges/tiny/audit")) if act["action"] == "grant")
    assert (act["actor"], act["subject"], act["reason"]) == (
        "organiser@example.org",
        "team Owls, official phase",
        "Our outage.",
    )

"""How often a team may be scored or refused, and how much it may keep."""

import numpy as np
import pytest

from tests.support import scenes, season, tiny
from tests.support.world import ok, refusal

MINUTES = "apnea-minutes"
PHASE = '[[phases]]\nname = "main"\nopens = 2000-01-01T00:00:00Z\ncloses = 3000-01-01T00:00:00Z\n'


def heavy(seed=0):
    """About 110 KiB."""
    return tiny.entry(tiny.outputs(0.3), files={"model": np.random.default_rng(seed).bytes(80_000)})


@pytest.mark.slow
def test_scored_entries_have_a_rate_limit_where_there_is_no_quota(world):
    scenes.load_answer_challenge(world, MINUTES)
    owls = world.team("Owls")
    probes = [
        scenes.minutes("N").replace(b"N" * 60, (b"N" * minute + b"A").ljust(60, b"N"), 1)
        for minute in range(40)
    ]
    replies = [owls.upload(probe, slug=MINUTES) for probe in probes]
    assert [reply.status_code for reply in replies] == [202] * 30 + [429] * 10
    assert "limit of 30 entries per hour" in refusal(replies[-1], 429)
    assert replies[-1].headers["retry-after"] == "3600"
    assert world.team("Larks").submit(scenes.minutes("N"), slug=MINUTES)
    assert owls.submit(scenes.minutes("N"), slug=MINUTES, dry_run=True)
    world.clock.advance(hours=1)
    assert owls.submit(scenes.minutes("N"), slug=MINUTES)


def test_repeats_of_an_answer_file_have_three_times_the_rate(world):
    scenes.load_answer_challenge(world, MINUTES, more="[rules]\nentries_per_hour = 2")
    owls = world.team("Owls")
    assert [owls.upload(scenes.minutes("N"), slug=MINUTES).status_code for _ in range(7)] == [202] * 6 + [429]


def test_entries_of_code_have_the_rate_limit_too(each_world):
    each_world.load("[rules]\nentries_per_hour = 2")
    owls = each_world.team("Owls")
    assert [owls.upload(heavy()).status_code for _ in range(3)] == [202, 202, 429]


def test_the_rules_can_set_the_rate_of_entries_beside_a_quota(world):
    scenes.load_answer_challenge(
        world, MINUTES, more=f"{PHASE}entries_per_team = 9\n[rules]\nentries_per_hour = 1"
    )
    owls = world.team("Owls")
    owls.submit(scenes.minutes("N"), slug=MINUTES)
    assert "limit of 1 entry per hour" in refusal(owls.upload(scenes.minutes("A"), slug=MINUTES), 429)


def test_a_team_that_is_refused_again_and_again_is_refused_before_its_upload_is_read(world):
    world.load(f"{PHASE}entries_per_team = 1\n[rules]\nfree_uploads_per_hour = 3")
    owls, archive = world.team("Owls"), heavy()
    entry_id = owls.submit(archive, key="first")
    assert [owls.upload(archive).status_code for _ in range(5)] == [409, 409, 409, 429, 429]
    unread = owls.post("/challenges/tiny/entries", content=b"no form at all")
    assert "too many refused uploads from your team. Try again in 60 minutes." in refusal(unread, 429)

    assert owls.submit(archive, key="first") == entry_id  # a lost reply can still be asked for
    assert [owls.upload(heavy(1), key="first").status_code for _ in range(4)] == [409, 409, 409, 429]
    assert world.team("Larks").submit(archive)
    world.clock.advance(hours=1)
    assert owls.submit(archive, dry_run=True)
    assert len(list(world.installation.store.list("archives"))) == 3


@pytest.mark.slow
def test_the_oldest_dry_runs_archives_make_room_and_a_scored_entrys_never_does(make_world, database_url):
    world = make_world(database_url=database_url, team_storage="350KiB", max_archive_size="200KiB")
    world.load()
    owls = world.team("Owls")
    sent = [owls.submit(heavy(0))] + [owls.submit(heavy(seed), dry_run=True) for seed in (1, 2)]
    assert "would exceed the limit of 350 KiB" in refusal(owls.upload(heavy(3), dry_run=True), 409)
    assert world.team("Larks").submit(heavy(3), dry_run=True)
    world.work()

    sent.append(owls.submit(heavy(3), dry_run=True))
    assert [owls.entry(each)["archive_kept"] for each in sent] == [True, False, True, True]
    assert "removed to make room" in refusal(owls.get(f"/entries/{sent[1]}/archive"), 404)
    assert owls.get(f"/entries/{sent[0]}/archive").content == heavy(0)
    assert "Passed" in owls.get(f"/entries/{sent[1]}/log").text
    assert season.stored_keys(world) == season.named_keys(world)


def test_an_entry_within_the_quota_is_taken_whatever_the_team_has_stored(make_world):
    world = make_world(team_storage="200KiB", max_archive_size="200KiB")
    world.load(f"{PHASE}entries_per_team = 3")
    owls = world.team("Owls")
    sent = [owls.submit(heavy(seed)) for seed in range(3)]
    assert all(ok(owls.get(f"/entries/{each}"))["archive_kept"] for each in sent)


def test_refused_dry_runs_do_not_keep_out_an_entry(world):
    world.load(f"{PHASE}entries_per_team = 1\n[rules]\nfree_uploads_per_hour = 3")
    owls, archive = world.team("Owls"), heavy()
    assert [owls.upload(archive, dry_run=True).status_code for _ in range(9)] == [202] * 3 + [429] * 6
    assert owls.submit(archive)


def test_a_team_with_an_entry_left_waits_only_five_minutes_after_too_many_refusals(world):
    world.load(f"{PHASE}entries_per_team = 1\n[rules]\nfree_uploads_per_hour = 3")
    owls = world.team("Owls")
    assert [owls.upload(b"no archive").status_code for _ in range(4)] == [422, 422, 422, 429]
    assert "Try again in 5 minutes" in refusal(owls.upload(heavy()), 429)
    world.clock.advance(minutes=5)
    assert owls.submit(heavy())

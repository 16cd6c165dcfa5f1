"""Clean-up takes what has expired or belongs to nothing, and never what a score or a rerun needs."""

import os
import time

import pytest
from sqlalchemy import select

from snoozeboard_core.operations import cleaning
from snoozeboard_core.tables import Run
from snoozeboard_sandbox.contract import Prepared
from snoozeboard_worker.runner import Runner
from tests.support import season, tiny
from tests.support.season import BROKEN, DRY, LARKS, OWLS, command, named_keys, stored_keys
from tests.support.world import wait_for


def removed_by_a_round(world):
    before = stored_keys(world)
    cleaning.clean(world.installation)
    assert named_keys(world) <= stored_keys(world)
    return before - stored_keys(world)


def outputs(keys):
    """As (entry, record), if the keys are all of outputs."""
    assert all(key.startswith("outputs/") for key in keys), keys
    return {(int(key.split("/")[1]), key.rpartition("-")[2]) for key in keys}


def test_by_default_only_outputs_on_public_records_expire(played):
    world = played()
    world.clock.advance(days=13)
    assert not removed_by_a_round(world)
    world.clock.advance(days=5000)
    # The Owls' own vectors may yet be compared with their dry run.
    assert outputs(removed_by_a_round(world)) == {(LARKS, "pub1"), (DRY, "pub1")}


def test_expired_outputs_take_no_score_log_or_verdict_with_them(played):
    world = played(keep_outputs_days=30, keep_dry_outputs_days=1000)
    served = {name: seen for name, seen in season.all_that_is_served(world).items() if "/runs" not in name}
    world.clock.advance(days=29)
    assert not removed_by_a_round(world)
    world.clock.advance(days=2)
    assert {(OWLS, "hid1"), (LARKS, "hid4")} <= outputs(removed_by_a_round(world))
    assert not [key for key in stored_keys(world) if key.startswith("outputs/")]
    assert served.items() <= season.all_that_is_served(world).items()
    season.rerun(world, OWLS, sample=1)
    world.work()
    assert season.verdict(world, OWLS) == "deterministic"


@pytest.mark.slow
def test_outputs_on_hidden_records_stay_until_publication(make_world, database_url):
    world = make_world(database_url=database_url, keep_outputs_days=0)
    world.load()
    entry = world.team("Owls").submit(tiny.entry(season.GOOD))
    world.work()
    world.clock.advance(days=100)
    assert outputs(removed_by_a_round(world)) == {(entry, "pub1")}
    world.finish()
    assert outputs(removed_by_a_round(world)) == {(entry, name) for name in tiny.HIDDEN}


def test_entry_keeps_its_files_while_it_is_rerun_and_then_only_the_scored_snapshot(played):
    world = played(keep_outputs_days=0)
    snapshots = {key for key in stored_keys(world) if key.startswith("snapshots/")}
    season.rerun(world, OWLS, sample=1, fresh=True)
    world.work(1)
    world.clock.advance(days=30)
    assert {entry for entry, _ in outputs(removed_by_a_round(world))} == {LARKS, DRY}
    world.work()
    assert season.verdict(world, OWLS) == "deterministic"
    assert [key for key in removed_by_a_round(world) if key.startswith("snapshots/")]
    assert {key for key in stored_keys(world) if key.startswith("snapshots/")} == snapshots


def test_image_stays_while_it_is_used_and_for_some_days_and_comes_back_when_needed(played):
    world = played()
    with world.installation.read() as db:
        image = Prepared.from_json(db.scalar(select(Run.prepared).where(Run.entry_id == OWLS).limit(1)))

    def kept_after(**time):
        world.clock.advance(**time)
        world.prune()
        return world.sandbox.has(image)

    assert not world.sandbox.has(image)
    season.rerun(world, OWLS, sample=1)
    world.work(1)
    assert kept_after(days=100)
    world.work()
    assert kept_after(days=13)
    assert not kept_after(days=2)


def test_stray_file_goes_after_a_day_unless_its_entry_is_at_work(played):
    world = played()
    strays = {"archives/of-a-killed-upload", f"logs/{BROKEN}/99-1", f"snapshots/entry-{LARKS}-99-1"}
    for key in (*strays, f"outputs/{OWLS}/99-1-hid1", "notes/not-ours"):
        world.installation.store.write(key, b"x")
    season.rerun(world, OWLS)
    world.clock.advance(hours=23)
    assert not removed_by_a_round(world)
    world.clock.advance(hours=2)
    assert removed_by_a_round(world) == strays


def test_wrong_database_removes_nothing_from_a_store(played, make_world):
    rightful = played()
    mistaken = make_world(store_url=str(rightful.installation.store.root))
    mistaken.clock.advance(days=2)
    assert "Check SNOOZEBOARD_DATABASE_URL" in str(cleaning.clean(mistaken.installation))
    assert stored_keys(rightful) == named_keys(rightful) != set()


def test_command_removes_temporary_files_that_nothing_has_touched_for_a_day(played):
    world = played()
    scratch, long_ago = world.installation.settings.scratch, time.time() - 2 * 86400
    for name in ("tmp-dead", "tmp-growing"):
        (scratch / name).mkdir()
        (scratch / name / "upload").touch()
    for name in ("tmp-dead", "tmp-dead/upload", "tmp-growing"):
        os.utime(scratch / name, (long_ago, long_ago))
    assert "temporary files 1" in command("clean", **season.settings_of(world)).output
    assert [path.name for path in scratch.iterdir()] == ["tmp-growing"]


def test_worker_cleans_up_by_itself(played):
    world = played(clean_seconds=0.1, sweep_seconds=0.05)
    world.clock.advance(days=15)
    expired = {key for key in stored_keys(world) if key.startswith(f"outputs/{DRY}/")}
    assert expired
    runner = Runner(world.installation, world.sandbox)
    runner.start()
    try:
        wait_for(lambda: not expired & stored_keys(world))
    finally:
        runner.close()


def test_of_several_workers_one_cleans_the_store_in_each_period(played):
    world = played()
    cleaning.clean_in_turn(world.installation)
    world.clock.advance(days=15)
    before = stored_keys(world)
    cleaning.clean_in_turn(world.installation)
    assert stored_keys(world) == before
    assert removed_by_a_round(world)

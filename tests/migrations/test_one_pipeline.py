"""Revision 0010 renames the steps of stored jobs, and repairs once what version 0.1.0 left."""

import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import select

from snoozeboard_core.challenges import loading
from snoozeboard_core.runs import planning
from snoozeboard_core.tables import Job, Replan, Step
from tests.support import season
from tests.support.make_home import PROGRAMS, TRAINED, declare_data, unpack
from tests.support.world import ok

OTHER_LIMIT = "UPDATE challenges SET definition = json_set(definition, '$.limits.cpu_seconds', 20)"
UNPUBLISHED = "UPDATE challenges SET published_at = NULL"


def upgraded(version, folder, *statements):
    """A stored home, changed as that version could have left it, and then opened."""
    unpack(version, folder)
    with closing(sqlite3.connect(folder / "home/snoozeboard.sqlite")) as database, database:
        for statement in statements:
            assert database.execute(statement).rowcount
    data = folder / "data"
    return season.reopened(folder, data, data_map={"/data": data}, home=folder / "home")


def work(world):
    planning.replan(world.installation)  # as a worker's sweeper does
    return [claim.step for claim in world.work()]


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_sound_home_gets_no_new_work(version, tmp_path):
    with upgraded(version, tmp_path) as world:
        assert work(world) == []
        with world.installation.read() as db:
            assert {Step.DRY_RUN, Step.RUN, Step.SCORE, Step.COMPARE} <= set(db.scalars(select(Job.step)))
            assert db.scalars(select(Replan)).all() == []


def test_a_job_that_was_waiting_for_the_evaluator_is_done_under_its_new_name(tmp_path):
    final = f"(SELECT id FROM runs WHERE entry_id = {TRAINED} AND kind = 'final')"
    statements = [
        f"UPDATE jobs SET state = 'pending' WHERE step = 'evaluate' AND run_id = {final}",
        f"UPDATE runs SET state = 'active' WHERE id = {final}",
        f"DELETE FROM scores WHERE entry_id = {TRAINED} AND board = 'final'",
    ]
    with upgraded("0.2.0", tmp_path, *statements) as world:
        loading.load(world.installation, declare_data(tmp_path / "data"))
        assert work(world)[0] is Step.SCORE
        assert world.stranger.board("final", PROGRAMS)["rows"][0]["entry_id"] == TRAINED


def test_scores_made_under_other_limits_are_made_again(tmp_path):
    with upgraded("0.1.0", tmp_path, OTHER_LIMIT, UNPUBLISHED) as world:
        assert Step.SCORE in work(world)
        score = world.organiser.entry(season.OWLS)["provisional"]
        assert score["limit_share"] == pytest.approx(score["cpu_seconds"] / 2 / 20)
        reasons = [each["reason"] for each in ok(world.organiser.get("/challenges/tiny/audit"))]
        assert "scores were made under other limits" in reasons


def test_a_published_leaderboard_with_such_scores_changes_only_at_its_next_load(tmp_path):
    with upgraded("0.1.0", tmp_path, OTHER_LIMIT) as world:
        assert work(world) == []
        path = tmp_path / "data/tiny.toml"
        path.write_text(path.read_text().replace("cpu_seconds = 60", "cpu_seconds = 20"))
        assert loading.load(world.installation, path).rescoring > 0
        work(world)
        assert loading.load(world.installation, path).rescoring == 0


def test_a_final_run_that_was_left_out_is_started(tmp_path):
    statements = [
        f"UPDATE runs SET state = 'cancelled' WHERE entry_id = {season.OWLS} AND kind = 'final'",
        f"DELETE FROM scores WHERE entry_id = {season.OWLS} AND board = 'final'",
    ]
    with upgraded("0.1.0", tmp_path, *statements) as world:
        assert not world.stranger.board("final")["complete"]
        work(world)
        board = world.stranger.board("final")
        assert board["complete"]
        assert season.OWLS in [row["entry_id"] for row in board["rows"]]

"""A change to a whole season is planned in short writes, and none of it is lost between them."""

from contextlib import contextmanager
from unittest import mock

import pytest
from sqlalchemy import event, func, select
from sqlalchemy.exc import OperationalError

from benchmarks.write_lock import SLUG, fill
from snoozeboard_core import installation
from snoozeboard_core.runs import planning, rescoring
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import Job, Replan, Run, RunKind, RunState, Step
from snoozeboard_worker.runner import Runner
from tests.support import tiny
from tests.support.world import ok, refusal, wait_for

TEAMS, RECORDS, ENTRIES = 4, 10, 3


@pytest.fixture
def season(each_world, monkeypatch):
    """Every write counts as long, so each does the least that it may."""
    monkeypatch.setattr(installation, "_BRIEF_SECONDS", -1)
    fill(each_world.installation, teams=TEAMS, records=RECORDS, entries=ENTRIES)
    return each_world


def count(world, table, *where):
    with world.installation.read() as db:
        return db.scalar(select(func.count()).select_from(table).where(*where))


def runs_after_each_write(world, kind):
    seen = []

    def note(connection):
        seen.append(connection.scalar(select(func.count()).where(Run.kind == kind)))

    event.listen(world.installation.database.writer, "commit", note)
    return seen


@pytest.mark.slow
def test_finalising_starts_every_final_run_before_it_answers_but_not_in_one_write(season):
    seen = runs_after_each_write(season, RunKind.FINAL)
    ok(season.organiser.post(f"/challenges/{SLUG}/finalise"))
    assert seen == list(range(TEAMS + 1))
    assert count(season, Job, Job.step == Step.RUN) == TEAMS * (RECORDS - RECORDS // 5)
    assert count(season, Replan) == 0


def test_a_team_with_many_entries_is_rescored_over_several_writes(season):
    seen = runs_after_each_write(season, RunKind.RESCORE)
    with season.installation.write() as db:
        rescoring.outdate_all(db, challenge := challenges.get(db, SLUG), reason="test")
        planning.advance(db, challenge, reloaded=True)
    assert seen == list(range(TEAMS * ENTRIES + 1))


def test_a_worker_plans_what_an_interrupted_finalising_left_and_nothing_is_published_before(
    season, monkeypatch
):
    runner = Runner(season.installation, season.sandbox)
    runner.start(queues=["prepare"])  # so that it takes none of these jobs
    try:
        replan = planning.replan

        def only_in_the_worker(installation, *where, **limit):
            if not limit:
                raise OperationalError(None, None, OSError("down"))
            return False

        monkeypatch.setattr(planning, "replan", only_in_the_worker)
        ok(season.organiser.post(f"/challenges/{SLUG}/finalise"))
        assert (count(season, Replan), count(season, Run, Run.kind == RunKind.FINAL)) == (TEAMS, 0)
        assert "No final score yet" in refusal(season.organiser.post(f"/challenges/{SLUG}/publish"), 409)

        monkeypatch.setattr(planning, "replan", replan)
        runner.wake()
        wait_for(lambda: count(season, Replan) == 0)
    finally:
        runner.close()
    assert count(season, Run, Run.kind == RunKind.FINAL) == TEAMS


def test_a_team_that_cannot_be_planned_holds_up_no_other(season, monkeypatch):
    advance = rescoring.advance

    def failing(db, challenge, *, team_id):
        return advance(db, challenge, team_id=team_id) if team_id != 2 else {}["bug"]

    monkeypatch.setattr(rescoring, "advance", failing)
    ok(season.organiser.post(f"/challenges/{SLUG}/finalise"))
    assert (count(season, Replan), count(season, Run, Run.kind == RunKind.FINAL)) == (1, TEAMS - 1)


@contextmanager
def teams_not_reached(world):
    """As in a large season, or after a crash."""
    with mock.patch.object(installation, "_BRIEF_SECONDS", -1), mock.patch.object(planning, "replan"):
        yield
    planning.replan(world.installation)


def load_with_wall_time(world, seconds):
    text = tiny.challenge_text(world.data)
    world.load(text=text.replace('disk = "64MiB"', f'disk = "64MiB"\nwall_seconds = {seconds}'))


def test_a_team_that_a_load_has_not_reached_starts_no_job(world):
    load_with_wall_time(world, 100)
    entry_id = (owls := world.team("Owls")).submit(tiny.entry(tiny.outputs(0.3)))
    with teams_not_reached(world):
        load_with_wall_time(world, 200)
        assert world.claim() is None
    world.work()
    assert owls.entry(entry_id)["status"] == "scored"


@pytest.mark.parametrize("event", ["a job ends", "an entry is cancelled"])
def test_a_rerun_under_the_old_limits_is_cancelled_before_its_team_moves_on(world, event):
    load_with_wall_time(world, 100)
    entry_id = (owls := world.team("Owls")).submit(tiny.entry(tiny.outputs(0.3)))
    world.work()
    ok(world.organiser.post(f"/entries/{entry_id}/reruns", json={}))
    claim = world.claim()
    with teams_not_reached(world):
        load_with_wall_time(world, 200)
        if event == "a job ends":
            world.attempt(claim).run()
        else:
            ok(owls.post(f"/entries/{owls.submit(tiny.entry(tiny.outputs(0.5)))}/cancel"))
        assert count(world, Run, Run.kind == RunKind.RERUN, Run.state == RunState.CANCELLED) == 1


def test_a_board_says_so_while_its_new_ladder_is_being_judged(world):
    world.load()
    world.team("Owls").submit(tiny.entry(tiny.outputs(0.3)))
    world.work()
    with teams_not_reached(world):
        world.load("[feedback]\nladder = true")
        assert (world.stranger.board()["complete"], world.stranger.board()["rescoring"]) == (False, True)
    assert world.stranger.board()["complete"]

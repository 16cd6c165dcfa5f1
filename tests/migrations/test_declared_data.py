"""A `program` challenge that 0.2.0 stored needs one load, which changes nothing unless entries see less."""

import json

import pytest
from sqlalchemy import func, select

from snoozeboard_core.challenges import loading
from snoozeboard_core.errors import Problems
from snoozeboard_core.jobs import shortage
from snoozeboard_core.tables import Challenge, Entry, Run, User
from tests.support import programs, season
from tests.support.data_folders import pasted
from tests.support.invoking import Shell
from tests.support.make_home import PROGRAMS, TRAINED, assert_kept, declare_data, served_of_programs, unpack
from tests.support.programs import put
from tests.support.visitors import Visitor
from tests.support.world import ok

WHY = f"An earlier version loaded {PROGRAMS}"
NO_VALUE = ('fields = ["Value"]', "fields = []")
NO_SIGNALS = ('inputs = [".txt", ".bin"]', 'inputs = [".txt"]'), ('binary = [".bin"]\n', "")


@pytest.fixture
def world(tmp_path):
    unpack("0.2.0", tmp_path)
    with season.reopened(tmp_path, tmp_path / "data", data_map={"/data": tmp_path / "data"}) as opened:
        yield opened


@pytest.fixture
def then(world):
    """What 0.2.0 served of the challenge, by address."""
    return json.loads((world.folder / "served.json").read_text())


def owls(world):
    with world.installation.read() as db:
        email = db.scalar(select(User.email).where(User.team_id == db.get_one(Entry, TRAINED).team_id))
    person, address = world.person(email), f"/challenges/{PROGRAMS}"
    ok(person.put(f"{address}/terms", json={"digest": ok(person.get(address))["terms_digest"]}))
    return person


def queued(world):
    return ok(world.organiser.get("/queue"))["runs"]


def test_a_job_waits_for_the_load_and_the_organiser_is_told_why(world):
    team = owls(world)
    late = team.submit(programs.entry("2 * value + 1"), slug=PROGRAMS)
    assert world.work() == []
    world.clock.advance(days=30)
    assert world.work() == []
    assert (team.entry(late)["status"], team.entry(late)["error"]) == ("queued", None)
    [run] = queued(world)
    assert (run["entry_id"], run["state"], run["waiting"] > 0) == (late, "active", True)
    assert WHY in run["fault"]
    with Visitor(world, world.organiser) as organiser:
        assert run["fault"] in organiser.read("/manage")
    shortage.tell_organisers(world.installation)
    [mail] = [each for each in world.outbox() if WHY in each.body]
    assert (mail.recipient, "snoozeboard challenge load" in mail.body) == ("organiser@example.org", True)

    loading.load(world.installation, declare_data(world.data))
    assert {claim.entry_id for claim in world.work()} == {late}
    assert (team.entry(late)["status"], team.entry(late)["final"]["score"]) == ("scored", 1)
    assert queued(world) == []


def test_a_waiting_job_holds_up_no_other_challenge(world):
    season.rerun(world, TRAINED)
    season.rerun(world, season.OWLS, sample=1)
    assert {claim.entry_id for claim in world.work()} == {season.OWLS}
    assert [run["entry_id"] for run in queued(world)] == [TRAINED]


def test_the_old_file_is_refused_with_the_line_to_add_and_the_jobs_still_wait(world):
    season.rerun(world, TRAINED)
    with pytest.raises(Problems) as raised:
        loading.load(world.installation, world.data / PROGRAMS / "challenge.toml")
    [problem] = raised.value.problems
    assert pasted(problem, "binary") == [".bin"]
    assert world.work() == []
    assert WHY in queued(world)[0]["fault"]


def test_a_plain_load_changes_no_score_board_or_receipt(world, then):
    for _ in range(2):  # the second load compares with what the first stored
        loaded = loading.load(world.installation, declare_data(world.data))
        assert (loaded.created, loaded.rescoring, loaded.warnings, world.work()) == (False, 0, (), [])
    now = served_of_programs(world)
    del now[f"/challenges/{PROGRAMS}/audit"]  # which notes the loads
    assert_kept({address: then[address] for address in now}, now, "")


@pytest.mark.slow
@pytest.mark.parametrize("fresh", [False, True])
def test_a_rerun_ordered_before_the_load_repeats_the_old_outputs(world, fresh):
    season.rerun(world, TRAINED, fresh=fresh)
    assert world.work() == []
    loading.load(world.installation, declare_data(world.data))
    assert ("train" in [claim.step for claim in world.work()]) is fresh
    assert season.verdict(world, TRAINED) == "deterministic"


@pytest.mark.parametrize(
    "changes", [[NO_VALUE], NO_SIGNALS, [('["Value"]', '["Value", "Label"]')]], ids=["field", "file", "more"]
)
def test_a_load_that_changes_what_entries_see_needs_correct_inputs(world, then, changes):
    path, board = declare_data(world.data, *changes), f"/challenges/{PROGRAMS}/leaderboard?board=final"
    with pytest.raises(Problems, match=r"the input files have changed.*add --correct-inputs"):
        loading.load(world.installation, path)
    assert_kept(then[board], ok(world.organiser.get(board)), "")
    assert loading.load(world.installation, path, correct_inputs=True).rescoring > 0


@pytest.mark.slow
def test_corrected_inputs_are_run_again_and_change_the_published_board(world):
    loading.load(world.installation, declare_data(world.data, NO_VALUE), correct_inputs=True)
    world.work()
    [row] = [each for each in world.stranger.board("final", PROGRAMS)["rows"] if each["entry_id"] == TRAINED]
    assert row["score"] == programs.error(lambda name: len(programs.PUBLIC), programs.HIDDEN)


def test_an_input_that_was_edited_during_the_upgrade_is_noticed(world):
    put(world.data / PROGRAMS, {"hidden/hid7.txt": "Value: 70\nLabel: 14\n"})
    with pytest.raises(Problems, match=r"the input files have changed \(hid7\)"):
        loading.load(world.installation, declare_data(world.data))


@pytest.mark.slow
def test_a_label_that_was_edited_during_the_upgrade_is_rescored(world):
    put(world.data / PROGRAMS, {"hidden/hid7.txt": "Value: 7\nLabel: 22\n"})
    assert loading.load(world.installation, declare_data(world.data)).rescoring > 0
    assert "run" not in [claim.step for claim in world.work()]
    assert world.organiser.entry(TRAINED)["final"]["score"] == 2.25 + 8 / len(programs.HIDDEN)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["archive", "capsule"])
def test_an_old_receipt_verifies_until_the_data_changes(world, then, tmp_path, source):
    content = world.organiser.get(f"/entries/{TRAINED}/{source}").raise_for_status().content
    put(tmp_path, {"receipt.json": json.dumps(then[f"/entries/{TRAINED}/receipt"]), "entry.zip": content})
    shell = Shell(tmp_path / "elsewhere", sandbox="local")
    files = tmp_path / "receipt.json", tmp_path / "entry.zip", "--challenge", declare_data(world.data)

    def differing(status):
        findings = shell.json("verify", *files, status=status)["findings"]
        return {each["item"] for each in findings if each["essential"] and not each["matches"]}

    assert differing(0) == set()
    put(world.data / PROGRAMS, {"hidden/hid7.txt": "Value: 70\nLabel: 14\n"})
    assert differing(1) >= {"outputs", "score"}


def test_the_migration_notes_the_last_run_that_saw_filtered_data(world):
    with world.installation.read() as db:
        last = db.scalar(select(func.max(Run.id)))
        noted = {each.slug: each.last_filtered_run for each in db.scalars(select(Challenge))}
    assert {slug: run for slug, run in noted.items() if run} == {PROGRAMS: last}

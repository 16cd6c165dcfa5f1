"""A `program` entry's way through its stages, and whose fault each failure is."""

import io
import zipfile

import pytest

from tests.support import programs
from tests.support.programs import (
    HIDDEN,
    NO_BASELINE,
    NO_FALLBACK,
    PER_RECORD,
    PROVISIONAL,
    entry,
    error,
    label_of,
    put,
)
from tests.support.world import ok, refusal

slow = pytest.mark.slow


def sent(world, archive, *changes, team="Owls", **options):
    programs.load(world, *changes)
    person = world.team(team)
    entry_id = person.submit(archive, **options)
    world.work()
    return person, person.entry(entry_id)


def runs(world, found):
    return ok(world.organiser.get(f"/entries/{found['id']}/runs"))


def test_an_entry_is_tried_then_trained_once_and_scored_on_both_boards(each_world):
    world = each_world
    programs.load(world)
    owls = world.team("Owls")
    entry_id, stages = (
        owls.submit(entry("2 * value + count", train='ls "$1" | grep -c txt | tee "$2/count"')),
        [],
    )
    while claim := world.claim():
        stages.append(owls.entry(entry_id)["stage"])
        world.attempt(claim).run()
    assert stages == ["dry run", "training", "provisional run", "scoring"]
    log = owls.get(f"/entries/{entry_id}/log").text
    assert ("Training on 2 public records\n2\n" in log, "all 6 public records\n6\n" in log) == (True, True)
    assert ("evaluator saw pub1.txt" in log, "hid" in log, "interrupted" in log) == (True, False, False)
    shown = owls.entry(entry_id)["provisional"]
    assert (shown["score"], shown["error"], shown["hits"], "bias" in shown) == (6, 6, 0, False)

    ok(world.organiser.post("/challenges/tiny/finalise"))
    assert [claim.step for claim in world.work()] == ["run", "score"]
    assert owls.entry(entry_id)["final"] is None
    ok(world.organiser.post("/challenges/tiny/publish"))
    assert owls.entry(entry_id)["final"]["bias"] == 6
    evaluation = runs(world, {"id": entry_id})[-1]["records"][0]
    assert "evaluator saw hid8.txt" in world.organiser.get(f"/results/{evaluation['id']}/log").text
    refusal(owls.get(f"/results/{evaluation['id']}/log"), 403)


@slow
def test_a_dry_run_ends_before_the_training_and_the_starter_is_the_baseline(world):
    programs.load(world)
    starter = world.stranger.get("/challenges/tiny/starter.zip").content
    assert sorted(zipfile.ZipFile(io.BytesIO(starter)).namelist()) == ["run.sh", "train.sh"]
    _, found = sent(world, starter, dry_run=True)
    assert (found["status"], [run["kind"] for run in runs(world, found)]) == ("passed", ["dry"])


@slow
@pytest.mark.parametrize(
    ("broken", "cause"),
    [
        (entry(train="python -c 'import absent'"), "Training on a few records: crashed"),
        (entry(train='[ $(ls "$1" | wc -l) -lt 9 ] && echo 1 > "$2/count"'), "Training: crashed"),
        (
            entry(before="[ $name = pub2 ] && continue"),
            "without an output for 1 of 2 records: there is no pub2.txt",
        ),
        (entry(after='ln -sf /etc/passwd "$3/pub1.txt"'), "is a link"),
        (entry(after='echo words > "$3/pub1.txt"'), "The evaluator could not score the outputs"),
    ],
    ids=range(5),
)
def test_an_entry_that_fails_on_public_data_is_told_why_and_costs_nothing(world, broken, cause):
    _, found = sent(world, broken)
    assert (found["status"], found["counts"]) == ("failed", False)
    assert cause in found["error"]


@slow
@pytest.mark.parametrize(
    ("changes", "failing", "lost"),
    [((), "continue", ["hid2"]), ((), "exit 1", PROVISIONAL), ((PER_RECORD,), "exit 1", ["hid2"])],
)
def test_a_missing_output_takes_the_fallback_and_an_extra_one_is_dropped(world, changes, failing, lost):
    archive = entry(before=f"[ $name = hid2 ] && {failing}", after='echo 1 > "$3/hid0.txt"')
    _, found = sent(world, archive, *changes)
    assert found["provisional"]["score"] == error(
        lambda name: 100 if name in lost else label_of(name), PROVISIONAL
    )
    assert (found["failed_records"], found["stand_in"]) == (len(lost), "the organisers' fallback")


@slow
def test_each_record_may_have_a_sandbox_of_its_own_and_is_run_once(world):
    archive = entry('2 * value + $(ls "$2" | wc -l) - 2 + $(ls | grep -c seen)', after="touch seen")
    _owls, found = sent(world, archive, PER_RECORD)
    ok(world.organiser.post("/challenges/tiny/finalise"))
    assert [claim.record for claim in world.work()] == [*HIDDEN[4:], None]
    assert world.organiser.entry(found["id"])["final"]["score"] == 0


@slow
@pytest.mark.parametrize("per", [(), (PER_RECORD,)])
def test_the_final_set_may_be_the_rest(world, per):
    owls, found = sent(world, entry("value"), ("dry_run = 2", 'dry_run = 2\nfinal = "rest"'), *per)
    world.finish()
    assert owls.entry(found["id"])["final"]["score"] == error(programs.value_of, HIDDEN[4:])
    view = ok(owls.get("/challenges/tiny"))
    assert (view["hidden_records"], view["final_records"], owls.board("final")["records"]) == (8, 4, 4)


@slow
def test_with_no_fallback_the_entry_has_no_score_and_counts_until_there_is_one(world):
    owls, found = sent(world, entry(before="[ $name = hid2 ] && continue"), NO_FALLBACK)
    assert (found["status"], found["counts"], found["provisional"]) == ("failed", True, None)
    assert ("no output for 1 of 4" in found["error"], "hid2" in found["error"]) == (True, False)
    assert ok(owls.get("/challenges/tiny"))["team"]["entries_left"] == 4
    programs.load(world, NO_FALLBACK)
    assert world.work() == []
    programs.load(world)
    assert [claim.step for claim in world.work()] == ["score"]
    assert owls.entry(found["id"])["provisional"]["score"] == 24


@slow
def test_a_final_entry_with_no_score_is_listed_unranked_and_holds_up_nothing(world):
    sent(world, entry(before="[ $name = hid7 ] && continue"), NO_FALLBACK)
    world.finish()
    [row] = world.stranger.board("final")["rows"]
    assert (row["rank"], row["score"], row["metrics"]["hits"]) == (None, None, None)


SPOILS_HID3 = entry(after='[ -e "$3/hid3.txt" ] && echo words > "$3/hid3.txt"; true')


@slow
@pytest.mark.parametrize("changes", [(), (NO_BASELINE,)])
def test_an_evaluator_that_fails_on_one_entry_alone_is_that_entrys_fault(world, changes):
    owls, found = sent(world, SPOILS_HID3, *changes)
    assert (found["status"], found["counts"], ok(world.organiser.get("/queue"))["runs"]) == (
        "failed",
        True,
        [],
    )
    assert "cannot score this entry's outputs" in found["error"]
    assert "hid3" not in str(found) + owls.get(f"/entries/{found['id']}/log").text


@slow
def test_with_nothing_to_try_the_evaluator_on_the_organiser_decides(make_world):
    world = make_world(max_faults=1)
    _, found = sent(world, SPOILS_HID3, NO_BASELINE, NO_FALLBACK)
    [run] = ok(world.organiser.get("/queue"))["runs"]
    assert (found["counts"], run["state"], "no baseline" in run["fault"]) == (True, "stalled", True)


@slow
@pytest.mark.parametrize("record", ["pub1", "hid1"])
def test_an_evaluator_that_fails_on_the_baseline_too_costs_the_entrant_nothing(make_world, record):
    world = make_world(max_faults=1)
    folder = programs.write(world.folder / "program").with_name("evaluator")
    put(folder, {"evaluate.py": f"{programs.EVALUATOR}assert '{record}.txt' not in names, 'a bug'"})
    owls, found = sent(world, entry())
    [run] = ok(world.organiser.get("/queue"))["runs"]
    assert (found["counts"], "not the entry's fault" in found["error"]) == (False, True)
    assert ("fails on the baseline's outputs too" in run["fault"], "a bug" in run["fault"]) == (True, True)
    put(folder, {"evaluate.py": programs.EVALUATOR})
    programs.load(world)
    ok(world.organiser.post(f"/runs/{run['id']}/retry"))
    world.work()
    assert owls.entry(found["id"])["provisional"]["score"] == 0


@slow
def test_one_table_of_outputs_is_checked_completed_and_scored(world):
    folder = programs.write(world.folder / "program").with_name("evaluator")
    split = """
import os, sys
os.mkdir("split")
for row in open(sys.argv[2] + "/all.csv").read().split()[1:]:
    print(row.split(",")[1], file=open(f"split/{row.split(',')[0]}.txt", "w"))
sys.argv[2] = "split"
"""
    put(folder, {"evaluate.py": split + programs.EVALUATOR})
    table = """cd "$3"; (echo id,guess; grep -H . *.txt | sed 's/.txt:/,/' | grep -v hid1) > all.csv"""
    fallback = "(echo guess,id; ls {data} | sed -n 's/\\\\(.*\\\\).txt/100,\\\\1/p') > {outputs}/all.csv\" #"
    _, found = sent(
        world,
        entry(after=table),
        ('"{record}.txt"', '"all.csv"'),
        ('fallback = "', f'fallback = "{fallback}'),
    )
    assert (found["provisional"]["score"], found["failed_records"]) == (24.5, 1)
    owls = world.team("Owls")
    wider = owls.submit(entry(after=f"{table}; sed -i 's/$/,x/' all.csv"))
    world.work()
    assert (owls.entry(wider)["provisional"]["score"], owls.entry(wider)["warnings"]) == (24.5, [])


@slow
@pytest.mark.parametrize(
    "rows",
    [
        "echo id guess; ls *.txt | sort -r | sed 's/.txt/ 1/; 1s/1$/0,5/'",
        "ls *.txt | sort -r | sed 's/.txt/,/; 1s/$/1/'",
    ],
    ids=["a comma among spaces", "blank cells and no header"],
)
def test_a_table_that_reads_otherwise_once_sorted_is_refused_and_never_scored_as_the_fallback(world, rows):
    changes = ('"{record}.txt"', '"all.csv"'), ("dry_run = 2", "dry_run = 3")
    _, found = sent(world, entry(after=f'cd "$3"; ({rows}) > all.csv'), *changes)
    assert (found["status"], found["counts"]) == ("failed", False)
    assert "invalid_output. all.csv is ambiguous" in found["error"]


@slow
def test_the_overlay_replaces_the_entrys_files_also_when_it_is_prepared_again(world):
    put(world.folder / "program/drivers", {"run.sh": programs.files("2 * value + 1")["run.sh"]})
    archive = programs.zipped(
        programs.files() | {"words.vec": "kept", "setup.sh": "test -e words.vec; : > run.sh"}
    )
    _, found = sent(world, archive, ("[entry]\n", '[entry]\noverlay = "drivers"\n'))
    assert found["provisional"]["score"] == 1
    ok(world.organiser.post(f"/entries/{found['id']}/reruns", json={"fresh": True}))
    assert [claim.step for claim in world.work()] == ["prepare", "train", "run", "compare"]
    assert ok(world.organiser.get(f"/entries/{found['id']}/reproducibility"))["verdict"] == "deterministic"


@slow
def test_a_fallback_that_breaks_the_evaluator_is_not_the_entrys_fault(make_world):
    world = make_world(max_faults=1)
    _, found = sent(world, entry(before="[ $name = hid2 ] && continue"), ("echo 100", "echo NA"))
    [run] = ok(world.organiser.get("/queue"))["runs"]
    assert (found["counts"], "the baseline's and the fallback's outputs too" in run["fault"]) == (False, True)


@slow
def test_the_evaluator_is_tried_on_the_baseline_anew_for_each_failure(make_world):
    world = make_world(max_faults=1)
    outage = f"\nassert names[0] > 'p' or not os.path.exists({str(world.folder / 'outage')!r})"
    put(
        programs.write(world.folder / "program").with_name("evaluator"),
        {"evaluate.py": programs.EVALUATOR + outage},
    )
    owls, found = sent(world, SPOILS_HID3)
    ok(world.organiser.post(f"/entries/{found['id']}/cancel"))
    assert (
        "hidden records. The organisers have refunded it to your quota." in owls.entry(found["id"])["error"]
    )
    (world.folder / "outage").touch()
    sound = owls.submit(entry())
    world.work()
    assert (owls.entry(sound)["counts"], "not the entry's fault" in owls.entry(sound)["error"]) == (
        False,
        True,
    )


@slow
def test_an_unscored_entry_keeps_its_place_through_a_broken_evaluator_and_follows_the_mended_one(make_world):
    world = make_world(max_faults=1)
    owls, found = sent(world, SPOILS_HID3)
    lenient = programs.EVALUATOR.replace(
        '{name}").read()) - label', '{name}").read().replace("words", "2")) - label'
    )
    for code, status in (("raise SystemExit(1)", "failed"), (lenient, "scored")):
        put(world.folder / "program/evaluator", {"evaluate.py": code})
        programs.load(world)
        world.work()
        assert (owls.entry(found["id"])["status"], owls.entry(found["id"])["counts"]) == (status, True)
    assert owls.entry(found["id"])["provisional"]["score"] == 1

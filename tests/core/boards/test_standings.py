"""Leaderboards after corrections, stalls and rulings, through the HTTP API."""

import shutil

import pytest

from snoozeboard_core.tables import Entry, Step
from tests.support import record_files, scenes, tiny
from tests.support.boards import correct, rule
from tests.support.world import ok, refusal

pytestmark = pytest.mark.slow

MINUTES = "apnea-minutes"
GOOD, POOR = tiny.outputs(0.3), tiny.outputs(0.1)


def final(world, slug="tiny"):
    board = world.stranger.board("final", slug)
    return board["complete"], [(row["rank"], row["entry_id"]) for row in board["rows"]]


def changes(world, slug="tiny"):
    return [
        (each["kind"], each["summary"], each["reason"])
        for each in world.stranger.board("final", slug)["amendments"]
    ]


def choose(team, entry_id):
    ok(team.put("/challenges/tiny/final-entry", json={"entry_id": entry_id}))


def with_cpu_limit(world, seconds, more="[scoring]\ncpu_weight = 0.5"):
    text = tiny.challenge_text(world.data, more=more)
    return world.load(text=text.replace("cpu_seconds = 60", f"cpu_seconds = {seconds}"))


def test_published_board_completes_itself_when_a_correction_makes_the_leaders_other_entry_its_best(
    each_world,
):
    world = each_world
    scenes.load_answer_challenge(world, MINUTES)
    owls, larks = world.team("Owls"), world.team("Larks")
    normal = scenes.minutes("N")
    first = owls.submit(normal, slug=MINUTES)
    second = owls.submit(normal.replace(b"hid3\n0 N", b"hid3\n0 A"), slug=MINUTES)
    rival = larks.submit(scenes.minutes("A"), slug=MINUTES)
    world.finish(MINUTES)
    assert (final(world, MINUTES), changes(world, MINUTES)) == ((True, [(1, first), (2, rival)]), [])

    correct(world, "hid3", "A" + "N" * 119, reason="A scorer missed <one> apnea.")
    while world.work(1):  # the leader never leaves the board
        assert [row["team"] for row in world.stranger.board("final", MINUTES)["rows"]] == ["Owls", "Larks"]
    assert final(world, MINUTES) == (True, [(1, second), (2, rival)])
    assert [row["score"] for row in world.stranger.board("final", MINUTES)["rows"]] == [240, 121]
    cause, reason = "The hidden labels were corrected.", "A scorer missed <one> apnea."
    change = f"The final entry of Owls is now entry {second}, in place of entry {first}."
    assert changes(world, MINUTES) == [
        ("correction", cause, reason),
        ("correction", f"{cause} {change}", reason),
    ]
    page = world.stranger.get(f"{world.address}/challenges/{MINUTES}").text
    for text in (
        "Changed since publication",
        change,
        "A scorer missed &lt;one&gt; apnea.",
        f"{world.clock():%Y-%m-%d}",
    ):
        assert text in page
    assert "hid3" not in page


def test_publishing_waits_for_a_chosen_entry_that_has_stalled(world):
    world.load()
    owls = world.team("Owls")
    choose(owls, chosen := owls.submit(tiny.entry(POOR)))
    run_id = scenes.stall(world, chosen, "The engine is down.")
    owls.submit(tiny.entry(GOOD))
    ok(world.organiser.post("/challenges/tiny/finalise"))
    world.work()
    assert f"retry or cancel them): entries {chosen}." in refusal(
        world.organiser.post("/challenges/tiny/publish"), 409
    )

    ok(world.organiser.post(f"/runs/{run_id}/retry"))
    world.finish()
    assert final(world) == (True, [(1, chosen)])


def test_entry_retried_after_publication_never_becomes_final(world):
    world.load()
    owls = world.team("Owls")
    run_id = scenes.stall(world, late := owls.submit(tiny.entry(GOOD)), "The engine is down.")
    published = owls.submit(tiny.entry(POOR))
    world.finish()
    ok(world.organiser.post(f"/runs/{run_id}/retry"))
    assert final(world) == (True, [(1, published)])
    world.work()
    assert (owls.entry(late)["status"], changes(world)) == ("scored", [])
    world.load('[rules]\nfinal_entry = "best"')
    world.work()
    assert final(world) == (True, [(1, published)])


def test_rulings_that_change_a_published_board_are_logged_and_shown_and_others_only_logged(world):
    world.load()
    owls = world.team("Owls")
    spare, earlier, latest = (owls.submit(tiny.entry(values)) for values in (POOR, POOR, GOOD))
    world.finish()
    rule(world, spare, "disqualified", "Private.")
    assert (final(world), changes(world)) == ((True, [(1, latest)]), [])

    rule(world, latest, "disqualified", "It used the test set.")
    assert final(world) == (False, [])
    world.work()
    assert final(world) == (True, [(1, earlier)])
    cause = f"Entry {latest} of Owls was marked disqualified."
    change = f"The final entry of Owls is now entry {earlier}, in place of entry {latest}."
    assert changes(world) == [
        ("ruling", each, "It used the test set.") for each in (cause, f"{cause} {change}")
    ]
    acts = ok(world.organiser.get("/challenges/tiny/audit"))
    assert ("reselect", change) in [(each["action"], each["subject"]) for each in acts]

    rule(world, latest, "official")
    assert final(world) == (True, [(1, latest)])


def test_a_later_unofficial_entry_does_not_cost_a_team_its_rank_unless_it_is_chosen(world):
    world.load("[rules]\nopen_source = true")
    owls = world.team("Owls")
    official = owls.submit(tiny.entry(POOR))
    unofficial = owls.submit(tiny.entry(GOOD, files={"LICENSE.txt": "All rights reserved."}))
    world.work()
    assert [owls.entry(each)["is_final"] for each in (official, unofficial)] == [True, False]
    choose(owls, unofficial)
    world.finish()
    assert final(world) == (True, [(None, unofficial)])


def test_a_slightly_better_entry_keeps_the_tie_that_the_teams_earlier_one_won(world):
    world.load('[scoring]\nties = "earlier"\ndecimals = 0')
    owls, larks = world.team("Owls"), world.team("Larks")
    first = owls.submit(tiny.entry(tiny.outputs(0.3)))
    larks.submit(tiny.entry(tiny.outputs(0.3)))
    owls.submit(tiny.entry(tiny.outputs(0.4)))
    world.work()
    assert world.stranger.board()["rows"][0]["entry_id"] == first


def test_scores_are_measured_against_one_cpu_limit_after_it_changes(each_world):
    world = each_world
    with_cpu_limit(world, 2)
    owls, archive = world.team("Owls"), tiny.entry(GOOD)
    first = owls.submit(archive)
    world.work()
    assert with_cpu_limit(world, 20).rescoring == 1
    assert [claim.step for claim in world.work()] == [Step.SCORE]  # its results stand
    second = owls.submit(archive)
    world.work()
    for entry_id in (first, second):
        score = owls.entry(entry_id)["provisional"]
        assert score["limit_share"] == pytest.approx(score["cpu_seconds"] / 2 / 20)
        assert score["score"] == pytest.approx(
            tiny.expected(GOOD, tiny.PROVISIONAL) - 0.5 * score["limit_share"]
        )
        receipt = ok(world.organiser.get(f"/entries/{entry_id}/receipt"))
        assert receipt["limits"]["provisional"]["cpu_seconds"] == 20
    assert with_cpu_limit(world, 20).rescoring == 0


def test_a_record_that_hit_the_old_limit_runs_again_under_the_new_one(world):
    spin = 'if [ $1 = hid2 ]; then python3 -c "import time\nwhile time.process_time() < 2.5: pass"; fi'
    with_cpu_limit(world, 1, more="")
    owls = world.team("Owls")
    entry_id = owls.submit(tiny.entry(GOOD, before=spin))
    world.finish()
    assert owls.entry(entry_id)["final"]["failed_records"] == 1

    assert with_cpu_limit(world, 30, more="").rescoring == 2
    assert "limits or inputs that have since changed" in refusal(
        world.organiser.post(f"/entries/{entry_id}/reruns"), 409
    )
    assert [claim.record for claim in world.work()] == ["hid2", None, None]
    found = owls.entry(entry_id)
    assert found["provisional"]["score"] == pytest.approx(tiny.expected(GOOD, tiny.PROVISIONAL))
    assert (found["final"]["score"], found["failed_records"]) == (
        pytest.approx(tiny.expected(GOOD, tiny.HIDDEN)),
        0,
    )
    assert changes(world) == [("correction", "The limits changed.", "")]


def test_a_run_under_way_moves_to_new_limits_and_keeps_the_results_that_stand(world):
    with_cpu_limit(world, 2)
    owls = world.team("Owls")
    entry_id = owls.submit(tiny.entry(GOOD))
    world.work(2)
    overtaken = world.claim()
    with_cpu_limit(world, 20)
    world.attempt(overtaken).run()
    assert owls.entry(entry_id)["progress"] == {"done": 1, "total": 2}
    assert [claim.record for claim in world.work()] == ["hid2", None]
    score = owls.entry(entry_id)["provisional"]
    assert score["limit_share"] == pytest.approx(score["cpu_seconds"] / 2 / 20)


@pytest.mark.parametrize("form", ["text", "annotations"])
@pytest.mark.parametrize(
    ("minutes", "score", "warns"), [(119, 239, False), (60, 180, False), (121, 240, True)]
)
def test_answers_are_rescored_when_corrected_labels_have_another_length(world, form, minutes, score, warns):
    scenes.load_answer_challenge(world, MINUTES)
    answers = scenes.minutes("N")
    if form == "annotations":
        for name in scenes.MINUTES:
            record_files.write_minutes(world.folder / "sent", name, "N" * 120, step=7500)
        answers = tiny.zipped({path.name: path.read_bytes() for path in (world.folder / "sent").iterdir()})
        shutil.rmtree(world.folder / "sent")
    world.team("Owls").submit(answers, slug=MINUTES)
    loaded = correct(world, "hid3", "N" * minutes)
    assert any("hid3 have more minutes" in each for each in loaded.warnings) == warns
    world.finish(MINUTES)
    (row,) = world.stranger.board("final", MINUTES)["rows"]
    assert (row["score"], row["metrics"]["out_of"]) == (score, 240 + minutes)


def test_a_stalled_rescoring_is_named_with_the_ways_out(world):
    world.load()
    owls = world.team("Owls")
    stuck = owls.submit(tiny.entry(GOOD))
    other = world.team("Larks").submit(tiny.entry(POOR))
    world.work()
    world.load("[scoring]\ncalibration_weight = 0.1")
    scenes.stall(world, stuck, "The stored output is damaged.")
    ok(world.organiser.post("/challenges/tiny/finalise"))
    world.work()
    told = refusal(world.organiser.post("/challenges/tiny/publish"), 409)
    assert f"retry the run or disqualify the entry): entries {stuck}." in told
    rule(world, stuck, "disqualified")
    world.finish()
    assert final(world) == (True, [(1, other)])


def test_where_the_best_entry_is_final_only_the_same_archive_makes_up_for_a_stalled_one(world):
    world.load('[rules]\nfinal_entry = "best"')
    owls, larks = world.team("Owls"), world.team("Larks")
    stalled = [team.submit(tiny.entry(GOOD)) for team in (owls, larks)]
    owls.submit(tiny.entry(POOR))
    larks.submit(tiny.entry(GOOD))
    for entry_id in stalled:
        scenes.stall(world, entry_id, "The engine is down.")
    ok(world.organiser.post("/challenges/tiny/finalise"))
    world.work()
    assert refusal(world.organiser.post("/challenges/tiny/publish"), 409).endswith(f"entries {stalled[0]}.")


def test_the_best_entry_is_final_by_its_exact_score_whatever_the_ranks_go_by(world):
    world.load('[rules]\nfinal_entry = "best"\n[scoring]\nties = "earlier"\ndecimals = 0')
    owls = world.team("Owls")
    _, better = (owls.submit(tiny.entry(tiny.outputs(skill))) for skill in (0.3, 0.4))
    world.finish()
    assert final(world) == (True, [(1, better)])


def test_a_changed_selection_is_put_down_to_the_ruling_that_caused_it(world):
    world.load()
    owls = world.team("Owls")
    spare, earlier, latest = (owls.submit(tiny.entry(values)) for values in (POOR, POOR, GOOD))
    world.finish()
    rule(world, latest, "disqualified", "It used the test set.")
    rule(world, spare, "disqualified", "Private.")
    world.load("[scoring]\ncalibration_weight = 0.1")
    world.work()
    assert final(world) == (True, [(1, earlier)])
    assert [(kind, reason) for kind, _, reason in changes(world)] == [
        ("ruling", "It used the test set."),
        ("correction", ""),
        ("ruling", "It used the test set."),
    ]


def published_pair(world, *, before_publication=None):
    """Owls' first entry is their best, until `correct_in_favour_of_the_second`."""
    scenes.load_answer_challenge(world, MINUTES)
    owls, normal = world.team("Owls"), scenes.minutes("N")
    sent = (normal, normal.replace(b"hid3\n0 N", b"hid3\n0 A"), scenes.minutes("A"))
    first, second, worst = (owls.submit(each, slug=MINUTES) for each in sent)
    if before_publication:
        rule(world, second, before_publication)
    world.finish(MINUTES)
    assert final(world, MINUTES) == (True, [(1, first)])
    return first, second, worst


def correct_in_favour_of_the_second(world):
    correct(world, "hid3", "A" + "N" * 119, reason="A missed apnea.")


def cause_of_change(world, entry_id):
    world.work()
    assert final(world, MINUTES) == (True, [(1, entry_id)])
    (cause,) = [
        (kind, why) for kind, what, why in changes(world, MINUTES) if f"is now entry {entry_id}" in what
    ]
    return cause


def test_an_entry_that_is_reinstated_during_a_rescoring_wins_by_that_ruling(world):
    _, second, _ = published_pair(world, before_publication="disqualified")
    correct_in_favour_of_the_second(world)
    rule(world, second, "official", "The appeal was upheld.")
    assert cause_of_change(world, second) == ("ruling", "The appeal was upheld.")


@pytest.mark.parametrize("done", [0, 1, 2])
def test_a_ruling_without_effect_stays_private_when_a_correction_changes_the_selection(world, done):
    _, second, worst = published_pair(world)
    rule(world, worst, "disqualified", "Private.")
    correct_in_favour_of_the_second(world)
    world.work(done)
    rule(world, worst, "official", "Private.")
    assert cause_of_change(world, second) == ("correction", "A missed apnea.")
    assert "Private." not in [reason for _, _, reason in changes(world, MINUTES)]


def test_a_reversed_ruling_is_not_the_cause_of_what_a_correction_changes(world):
    first, second, _ = published_pair(world)
    correct_in_favour_of_the_second(world)
    rule(world, first, "disqualified")
    rule(world, first, "official")
    assert cause_of_change(world, second) == ("correction", "A missed apnea.")


def test_a_ruling_on_another_entry_leaves_a_selection_that_an_earlier_rule_made(world):
    world.load()
    owls = world.team("Owls")
    published, _, latest = (owls.submit(tiny.entry(GOOD)) for _ in range(3))
    choose(owls, published)
    world.finish()
    with world.installation.write() as db:  # now the rule would pick another
        db.get(Entry, published).chosen = False
    rule(world, latest, "disqualified", "Private.")
    assert (world.work(), final(world), changes(world)) == ([], (True, [(1, published)]), [])

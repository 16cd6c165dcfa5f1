"""The two events of 2000, from the example challenge files and the real answers."""

import re
import shutil

import pytest

from snoozeboard_core.challenges import loading
from tests.conftest import ROOT
from tests.support import tiny
from tests.support.world import ok, refusal

SCREENING, MINUTES = "apnea-screening-2000", "apnea-minutes-2000"


@pytest.fixture
def answers(world, real_data):
    """Loads both events, and gives the folder of answer files."""
    shutil.copytree(real_data / "apnea-ecg/test", world.folder / "test", copy_function=shutil.copyfile)
    for slug in (SCREENING, MINUTES):
        shutil.copy(ROOT / f"examples/challenges/{slug}.toml", world.folder)
        loading.load(world.installation, world.folder / f"{slug}.toml")
    world.clock.set("2000-05-01T00:00:00Z")
    return real_data / "apnea-ecg/answers"


def figures(person, content, slug):
    entry = ok(person.upload(content, slug=slug))
    assert entry["status"] == "scored"
    return {key: value for key, value in entry["provisional"].items() if value}


def test_the_right_answers_get_the_published_figures_and_nothing_else_goes_back(world, answers):
    owls = world.team("Owls")
    assert figures(owls, (answers / "event-1-answers").read_bytes(), SCREENING) == {
        "score": 30,
        "out_of": 30,
        "three_way": 35,
        "three_way_out_of": 35,
    }
    assert figures(owls, (answers / "event-2-answers").read_bytes(), MINUTES) == {
        "score": 17_268,
        "out_of": 17_268,
    }


def test_all_normal_scores_10718_however_it_is_saved(world, answers):
    text = (answers / "template-test-2").read_text().replace("?", "n").replace("\n", " \r\n")
    assert figures(world.team("Owls"), text.encode("utf-16"), MINUTES)["score"] == 10_718


@pytest.mark.parametrize(("slug", "score"), [(SCREENING, 30), (MINUTES, 17_268)])
def test_annotation_files_are_answers_too(world, answers, slug, score):
    files = {path.name: path.read_bytes() for path in (world.folder / "test").glob("*.apn")}
    assert figures(world.team("Owls"), tiny.zipped(files), slug)["score"] == score


def test_a_malformed_file_names_its_line_and_costs_no_attempt(world, answers):
    owls, right = world.team("Owls"), (answers / "event-1-answers").read_text()
    detail = refusal(owls.upload(right.replace("x03 B", "x03 D").encode(), slug=SCREENING), 422)
    assert re.search(r'Line 3.*"D".*does not count towards your quota', detail)
    checked = ok(owls.upload(right.encode(), slug=SCREENING, dry_run=True))
    assert (checked["status"], checked["provisional"]) == ("passed", None)
    assert ok(owls.get(f"/challenges/{SCREENING}"))["team"]["entries_left"] == 6


@pytest.mark.parametrize(("slug", "event"), [(SCREENING, 1), (MINUTES, 2)])
def test_a_blank_template_is_refused_and_leaves_the_days_attempt(world, answers, slug, event):
    owls = world.team("Owls")
    detail = refusal(owls.upload((answers / f"template-test-{event}").read_bytes(), slug=slug), 422)
    assert re.search("contains no answers.*does not count towards your quota", detail)
    assert figures(owls, (answers / f"event-{event}-answers").read_bytes(), slug)["score"] > 0


def test_attempts_are_limited_and_spaced(world, answers):
    owls, guess = world.team("Owls"), (answers / "template-test-1").read_bytes().replace(b"?", b"A")
    for attempt in range(6):
        owls.submit(guess, slug=SCREENING)
        world.clock.advance(hours=23)
        if attempt < 5:
            assert "must wait 1 day" in refusal(owls.upload(guess, slug=SCREENING), 429)
        world.clock.advance(hours=1)
    assert "all 6 entries" in refusal(owls.upload(guess, slug=SCREENING), 409)


def test_the_earlier_of_equal_scores_wins_and_a_team_keeps_its_best(world, answers):
    right = (answers / "event-1-answers").read_bytes()
    worse = right.replace(b"x01 A", b"x01 X")
    owls, larks = world.team("Owls"), world.team("Larks")
    sent = []
    for team, content in ((owls, worse), (larks, right), (owls, right), (larks, worse)):
        sent.append(team.submit(content, slug=SCREENING))
        world.clock.advance(days=1)
    world.finish(SCREENING)
    for board in ("provisional", "final"):
        rows = world.stranger.board(board, SCREENING)["rows"]
        assert [(row["rank"], row["entry_id"], row["score"]) for row in rows] == [
            (1, sent[1], 30),
            (2, sent[2], 30),
        ]


def test_corrected_minutes_rescore_the_stored_answer_file(world, answers):
    owls = world.team("Owls")
    entry = owls.submit((answers / "event-2-answers").read_bytes(), slug=MINUTES)
    labels = world.folder / "test/x01.apn"
    raw = labels.read_bytes()
    assert raw[:2] == b"\x00\x04"  # N at sample 0
    labels.write_bytes(b"\x00\x20" + raw[2:])
    loading.load(world.installation, world.folder / f"{MINUTES}.toml")
    world.work()
    assert [each["figures"]["score"] for each in ok(owls.get(f"/entries/{entry}/scores"))] == [17_268, 17_267]

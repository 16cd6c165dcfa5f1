"""The public pages: leaderboards, plots and rules."""

import re
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snoozeboard_core.boards.leaderboard import Leaderboard
from snoozeboard_scoring import metrics
from snoozeboard_scoring.metrics.tally import Tally
from snoozeboard_server.pages import formats, plots
from tests.support import scenes, tiny
from tests.support.world import ok

PAGE = "/challenges/tiny"
PHASES = """
[[phases]]
name = "first"
opens = 2030-01-01T00:00:00Z
closes = 2030-02-01T09:00:00-03:00
entries_per_team = 2

[[phases]]
name = "second"
opens = 2030-03-01T00:00:00Z
closes = 2030-04-01T00:00:00Z
"""


def _vectors(skill):
    return tiny.zipped(tiny.vectors(tiny.outputs(skill)))


@pytest.mark.slow
def test_the_page_shows_ties_intervals_and_unofficial_entries_and_is_never_stale(world, visit):
    world.load("[rules]\nallow_vectors = true")
    stranger = visit(world)
    assert "No scores yet" in stranger.read(PAGE)
    for name, skill in (("Owls", 0.2), ("Larks", 0.2), ("Bats", 0.4), ("Mice", 0.1)):
        world.team(name).submit(_vectors(skill))
    world.work()
    assert stranger.read(PAGE).rows[0].startswith("1 Bats")

    ok(world.organiser.put("/entries/3/standing", json={"standing": "unofficial", "reason": "Late."}))
    rows, (low, high) = stranger.read(PAGE).rows, world.stranger.board()["rows"][0]["interval"]
    score = tiny.expected(tiny.outputs(0.2), tiny.PROVISIONAL)
    assert rows[0].startswith(
        f"1= , not significantly different from the next rank "
        f"Owls no code {score:.3f} {low:.3f} to {high:.3f}"
    )
    assert rows[1].startswith("1= Larks")
    assert rows[2].startswith("3 Mice")
    assert rows[3].startswith(f"{formats.NOTHING} Bats unofficial no code Late.")


@pytest.mark.slow
def test_a_thousand_teams_are_paged_sorted_and_searched(world, visit):
    world.load()
    scenes.crowd(world, 1000)
    visitor, rows = visit(world, world.team("Crowd 0750")), world.stranger.board()["rows"]

    def names(query):
        return [re.search(r"Crowd \d+", row)[0] for row in visitor.read(f"{PAGE}?{query}").rows]

    assert names("") == names("sort=nonsense&part=-1") == [row["team"] for row in rows[:100]]
    assert names("part=99") == [row["team"] for row in rows[900:]]
    assert names("sort=cpu")[0] == min(rows, key=lambda row: row["cpu_seconds_per_hour"])["team"]
    assert names("sort=auroc")[0] == max(rows, key=lambda row: row["metrics"]["auroc"])["team"]
    assert names("sort=-score")[0] == "Crowd 0999"
    assert names("sort=brier&part=10")[-1] == names("sort=-brier&part=10")[-1] == "Crowd 0001"  # it has none
    assert names("q=crowd+012") == [f"Crowd 012{digit}" for digit in range(10)]
    assert f"Your team has rank {rows[750]['rank']}" in visitor.read(PAGE)
    assert len(visitor.read(f"{PAGE}/plots").values("cx")) == 1000
    assert visitor.get(PAGE).num_bytes_downloaded < 15_000


@pytest.mark.slow
def test_publication_opens_curves_and_marks_which_then_follow_reruns(each_world, visit):
    world = each_world
    world.load()
    owls, stranger, values = world.team("Owls"), visit(world), tiny.outputs(0.3)
    dropped = owls.submit(tiny.entry(tiny.outputs(0.1)))
    unsteady = 'sed -i "100s/.*/0.$RANDOM$RANDOM/" ready/$1.txt'
    final = owls.submit(tiny.entry(values, before=unsteady, files=tiny.vectors(tiny.outputs(0, seed=1))))
    world.work()
    assert "vectors differ" in visit(world, world.organiser).read(PAGE)
    assert "vectors differ" not in stranger.read(PAGE)
    assert "Recall" not in stranger.read(f"{PAGE}/plots")
    assert "With only 2 records" in stranger.read(PAGE)

    world.finish()
    assert "Owls authors' vectors differ" in stranger.read(PAGE)
    assert "With only 4 records" in stranger.read(PAGE)
    ok(world.organiser.post(f"/entries/{final}/reruns", json={"sample": 1}))
    assert "deterministic" not in stranger.read(PAGE)
    world.work()
    assert "Owls nondeterministic" in stranger.read(PAGE)
    assert "local sandbox, which provides no isolation" in stranger.read(PAGE)
    drawn = stranger.read(f"{PAGE}/plots")
    assert "Recall" in drawn
    assert stranger.read(f"{PAGE}/plots?entry={dropped}").values("d") == drawn.values("d")


@pytest.mark.parametrize(
    ("task", "answers", "shown"),
    [
        ("apnea-screening", scenes.classes("ABA"), "1 / 2 2 / 3"),
        ("apnea-minutes", scenes.minutes("N"), "240 / 360"),
    ],
    ids=["screening", "minutes"],
)
def test_answer_files_get_whole_scores_and_no_word_of_code(world, visit, task, answers, shown):
    scenes.load_answer_challenge(world, task)
    owl, path = visit(world, world.team("Owls")), f"/challenges/{task}"
    assert (
        "This does not count towards your quota"
        in owl.post(f"{path}/entries", files={"file": b"hid1 Z"}).text
    )
    assert owl.post(f"{path}/entries", files={"file": answers}).headers["location"] == "/entries/1"
    world.team("Larks").submit(answers, slug=task)
    world.finish(task)
    first, second = owl.read(path).rows
    assert first.startswith(f"1 Owls {shown}")
    assert second.startswith(f"2 Larks {shown}")

    organiser = visit(world, world.organiser)
    pages = [owl.read(path + each) for each in ("", "/about", "/entries", "/plots")] + [
        owl.read("/entries/1")
    ]
    assert not [page for page in pages if re.search(r"AUPRC|CPU|next\.sh|hid\d", page.source)]
    assert "is 0 ." in organiser.read(f"{path}/manage/compare?first=1&second=2")
    assert "Final entries 2 2 official" in organiser.read(f"{path}/manage")
    assert "Final run done" in organiser.read("/entries/1/records")


def test_a_weighted_score_is_not_called_auprc(world, visit):
    world.load("[rules]\nallow_vectors = true\n[scoring]\ncalibration_weight = 5")
    owl = world.team("Owls")
    entry_id = owl.submit(_vectors(0.1))
    world.work()
    found, visitor = owl.entry(entry_id)["provisional"], visit(world, owl)
    assert found["score"] < 0
    assert "Rank Team Score" in visitor.read(PAGE)
    assert f"{found['score']:.3f}" in visitor.read(PAGE).rows[0]
    assert f"AUPRC {found['auprc']:.3f}" in visitor.read(f"/entries/{entry_id}")
    assert "less 5 \N{MULTIPLICATION SIGN} the Brier score" in visitor.read(f"{PAGE}/about")


def test_the_heading_follows_the_season(world, visit):
    world.load(PHASES)
    stranger = visit(world)
    for day, words in [
        ("2029-12-01", "Upcoming The first phase opens 1 Jan 2030, 00:00 UTC"),
        ("2030-01-15", "Open The first phase closes 1 Feb 2030, 12:00 UTC"),
        ("2030-02-15", "Paused The second phase opens 1 Mar 2030"),
        ("2030-04-01", "Closed Entries closed 1 Apr 2030"),
    ]:
        world.clock.set(f"{day}T00:00:00Z")
        assert words in stranger.read(PAGE)
        assert words in stranger.read("/")
    assert "Memory 512 MiB" in stranger.read(f"{PAGE}/about")


def test_the_area_under_the_drawn_curve_is_the_auprc():
    target, background = np.zeros((2, 1001), np.int64)
    target[[900, 500, 100]], background[[950, 500, 0]] = (30, 20, 10), (10, 100, 500)
    tally = Tally(target, background)
    path = plots.plot_curves([("Owls", metrics.curves(tally))])[0].lines[0].path
    x, y = np.array([point.split() for point in path[1:].split("L")], float).T / 100
    assert np.trapezoid(1 - y, x) == pytest.approx(metrics.auprc(tally), abs=0.002)


@given(st.lists(st.floats(-50, 20_000), min_size=1, max_size=4), st.booleans())
def test_an_axis_holds_its_values_between_a_few_round_ticks(values, whole):
    values = [abs(round(each)) for each in values] if whole else values
    ticks = plots.Axis.over("", values, whole=whole).ticks
    assert 2 <= len(ticks) <= 7
    assert ticks[0] - 1e-5 <= min(values) <= max(values) <= ticks[-1] + 1e-5
    assert not whole or all(each == round(each) for each in ticks)


def test_figures_are_written_as_a_person_would():
    assert [formats.figure(*each) for each in [(0.545, 2), (17268, 0), (-1e-9, 3), (0, 8)]] == [
        "0.55",
        "17,268",
        "0.000",
        "0.00000000",
    ]
    assert [formats.duration(each).split() for each in (0.004, 59.96, 150, 12_600)] == [
        ["<0.01", "s"],
        ["60", "s"],
        ["2.5", "min"],
        ["3.5", "h"],
    ]
    assert "1 Sep 2018, 12:00 UTC" in formats.moment(datetime.fromisoformat("2018-09-01T09:00-03:00"))
    assert formats.log_text(b"\x1b[31mred\x1b[0m\r\n10%\r99%\n\xff\0") == "red\n99%\n\ufffd"


def test_the_page_that_strangers_share_follows_the_clock_and_the_scores_and_is_no_members(world, visit):
    world.clock.set("2030-01-01T00:00:00Z")
    world.load('[[phases]]\nname = "only"\nopens = 2030-01-02T00:00:00Z\ncloses = 2030-01-03T00:00:00Z')
    owls, stranger = world.team("Owls"), visit(world)
    assert "Upcoming" in stranger.read(PAGE)
    world.clock.advance(hours=25)
    assert "The only phase closes" in stranger.read(PAGE)
    owls.submit(tiny.entry(tiny.outputs(0.3)))
    world.work()
    assert "/entries/1" in visit(world, owls).read(PAGE).values("href")
    assert "/entries/1" not in stranger.read(PAGE).values("href")
    assert "Owls" in stranger.read(PAGE)
    assert "Sign in" not in visit(world, owls).read(PAGE)
    assert "Owls" not in stranger.read(f"{PAGE}?q=Larks")
    assert "content-encoding" not in stranger.get(PAGE, headers={"Accept-Encoding": "identity"}).headers


@pytest.mark.parametrize("rivals", [[(0.499, 9.9)], [(0.5, 9.0), (0.499, 8.9), (0.498, 8.8)]])
def test_the_cost_plot_names_the_leader_however_close_others_are(world, rivals):
    world.load()
    scenes.crowd(world, len(rivals) + 2)
    board = Leaderboard.model_validate(world.stranger.board())
    for row, (score, cost) in zip(board.rows, [(0.5001, 10), *rivals, (0.1, 1)], strict=True):
        row.score, row.cpu_seconds_per_hour, row.unbeaten = score, cost, True
    board.rows[0].unbeaten = len(rivals) == 1  # an earlier entry may win a tie against a cheaper one
    named = {dot.label: dot for dot in plots.plot_cost(board, "AUPRC").dots if dot.label}
    assert not named["Crowd 0000"].crowded
    assert named["Crowd 0001"].above != named["Crowd 0000"].above
    assert len(named) == 3


def test_a_page_that_is_written_once_shows_each_visitor_only_their_own(world, visit):
    world.load()
    scenes.crowd(world, 150)
    people = [world.team("Crowd 0003"), world.team("Crowd 0120"), world.team("Idle"), None, world.organiser]
    visitors = [visit(world, person) for person in people]
    for query in ("", "?sort=team"):
        for _ in range(2):
            near, far, idle, stranger, organiser = (
                each.read(f"/challenges/tiny{query}") for each in visitors
            )
            assert ("has rank 4" in near, "has rank 121" in far) == (True, True)
            assert not any("Your team" in each for each in (idle, stranger, organiser))
            links = [
                [each for each in page.values("href") if "/entries/" in each] for page in (near, far, idle)
            ]
            assert links == [["/entries/4"], [], []]
            assert [page.values("class").count("own") for page in (near, far, organiser)] == [1, 0, 0]
            assert ("Sign in" in stranger, "Sign in" in idle, "Organise" in idle) == (True, False, False)
            assert "Organise" in organiser

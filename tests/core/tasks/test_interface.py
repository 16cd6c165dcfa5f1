"""A kind of challenge is one module. Nothing outside `tasks` asks which kind it has."""

import re
from dataclasses import replace

import httpx
import pytest

from snoozeboard_core.challenge_file import Task
from snoozeboard_core.tables import Score
from snoozeboard_core.tasks.interface import Metric, Scorer
from snoozeboard_scoring.metrics import summary
from snoozeboard_scoring.metrics.tally import Tally
from snoozeboard_server.access import SESSION_COOKIE
from tests.conftest import ROOT
from tests.support import tiny
from tests.support.visitors import session_for
from tests.support.world import refusal


def test_no_route_template_or_rule_names_a_task():
    naming = re.compile(
        "|".join(["takes_answers", *(rf"Task\.{each.name}|task\W+(==|!=|in|is)\W+{each}" for each in Task)])
    )
    files = [path for top in ("cli", "core", "server", "worker") for path in (ROOT / top).rglob("*.*")]
    found = {
        path.parent.name if path.name == "__init__.py" else path.name
        for path in files
        if path.suffix in (".py", ".html") and "tasks" not in path.parts and naming.search(path.read_text())
    }
    assert found == {"challenge_file", "reader.py"}  # the names, and the default


def test_the_first_task_describes_every_metric_that_it_computes():
    assert Task.SAMPLE_PROBABILITY.metrics == ["score", *summary(Tally.empty())]


class Finishes(Scorer):
    """The share of the records on which the entry did not fail."""

    metrics = (Metric("slowest", "Slowest record", "In seconds", lower_is_better=True),)

    def score_name(self, scoring):
        return "Finished"

    def of_results(self, file, results, records):
        share = sum(result.outcome == "ok" for result in results) / len(results)
        return Score(score=share, metrics={"slowest": max(result.wall_seconds for result in results)})

    def probing_risk(self, file, *, decimals):
        return None


@pytest.mark.slow
def test_a_new_kind_goes_from_upload_to_a_published_leaderboard_and_its_pages(world, monkeypatch):
    stand_in = Task.APNEA_MINUTES  # for the new member that a new module would get
    kind = replace(
        Task.SAMPLE_PROBABILITY.kind, scorer=Finishes(), instructions=lambda file: "Do *not* crash."
    )
    monkeypatch.setitem(vars(stand_in), "kind", kind)
    world.load(task=stand_in)
    owls = world.team("Owls")
    entry_id = owls.submit(tiny.entry(tiny.outputs(0.3), before='[ "$1" = hid2 ] && exit 1'))
    world.work()
    world.finish()

    entry = owls.entry(entry_id)
    assert (entry["provisional"]["score"], entry["final"]["score"]) == (0.5, 0.75)
    assert list(world.stranger.board("final")["rows"][0]["metrics"]) == ["slowest"]
    assert "no curves" in refusal(owls.get(f"/entries/{entry_id}/curves"), 404)
    cookies = {SESSION_COOKIE: session_for(world, owls)}
    for path, text in (
        ("/challenges/tiny", "Slowest record"),
        ("/challenges/tiny/about", "Do <em>not</em> crash."),
        ("/challenges/tiny/plots", "No curves"),
        (f"/entries/{entry_id}", "Slowest record"),
    ):
        page = httpx.get(
            world.address + path, cookies=cookies, trust_env=False, timeout=120
        ).raise_for_status()
        assert text in page.text

"""A task is one preset, and a scorer is one class. Nothing outside the presets asks which task it has."""

import re
from dataclasses import replace

import httpx
import pytest

from snoozeboard_core import tasks
from snoozeboard_core.challenge_file import Task
from snoozeboard_core.challenge_file.plan import Metric, ScorerPlan
from snoozeboard_core.pipeline.results import Scores
from snoozeboard_core.pipeline.scorers import SCORERS
from snoozeboard_core.pipeline.scorers.base import Scorer
from snoozeboard_core.tasks.sample_probability import SampleProbability
from snoozeboard_scoring.metrics import summary
from snoozeboard_scoring.metrics.tally import Tally
from snoozeboard_server.access import SESSION_COOKIE
from tests.conftest import ROOT
from tests.support import tiny
from tests.support.visitors import session_for
from tests.support.world import refusal

SMALLEST = {"slug": "tiny", "title": "Tiny", "data": {"hidden": ""}}


def test_no_file_outside_the_presets_names_a_task_or_imports_a_preset():
    names = (rf"Task\.{each.name}|task\W+(==|!=|in|is)\W+{each}" for each in Task)
    naming = re.compile("|".join([r"tasks\.(apnea|program|sample_probability)", *names]))
    files = [path for top in ("cli", "core", "server", "worker") for path in (ROOT / top).rglob("*.*")]
    found = {
        path.parent.name if path.name == "__init__.py" else path.name
        for path in files
        if path.suffix in (".py", ".html") and "tasks" not in path.parts and naming.search(path.read_text())
    }
    assert found == {"challenge_file"}  # the default


def test_the_first_task_describes_every_metric_that_it_computes():
    assert [metric.name for metric in tasks.parse(SMALLEST).plan.scorer.metrics] == [*summary(Tally.empty())]


def test_a_changed_copy_of_a_file_has_a_plan_of_its_own():
    file = tasks.parse(SMALLEST)
    assert file.plan.scorer.score.label == "AUPRC"
    penalised = file.model_copy(update={"scoring": file.scoring.model_copy(update={"cpu_weight": 0.1})})
    assert penalised.plan.scorer.score.label == "Score"


class Finishes(Scorer):
    """The share of the records on which the entry did not fail."""

    def score(self, outputs, names, **options):
        failed = sum(not output.ok for output in outputs)
        return Scores(score=1 - failed / len(names), metrics={"failures": failed})


class Finishing(SampleProbability):
    def make_plan(self):
        scorer = ScorerPlan(
            name="finishes",
            score=Metric("score", "Finished"),
            possible_scores=(0, 1),
            metrics=(Metric("failures", "Failed nights", "Fewer is better", lower_is_better=True),),
        )
        return replace(super().make_plan(), scorer=scorer)

    def instructions(self):
        return "Do *not* crash."


@pytest.mark.slow
def test_a_new_scorer_goes_from_upload_to_a_published_leaderboard_and_its_pages(world, monkeypatch):
    monkeypatch.setitem(SCORERS, "finishes", Finishes)
    monkeypatch.setitem(tasks.PRESETS, Task.APNEA_MINUTES, Finishing)  # in place of a new member of Task
    world.load(task=Task.APNEA_MINUTES)
    owls = world.team("Owls")
    entry_id = owls.submit(tiny.entry(tiny.outputs(0.3), before='[ "$1" = hid2 ] && exit 1'))
    world.work()
    world.finish()

    entry = owls.entry(entry_id)
    assert (entry["provisional"]["score"], entry["final"]["score"]) == (0.5, 0.75)
    assert list(world.stranger.board("final")["rows"][0]["metrics"]) == ["failures"]
    assert "no curves" in refusal(owls.get(f"/entries/{entry_id}/curves"), 404)
    cookies = {SESSION_COOKIE: session_for(world, owls)}
    for path, text in (
        ("/challenges/tiny", "Failed nights"),
        ("/challenges/tiny/about", "Do <em>not</em> crash."),
        ("/challenges/tiny/plots", "No curves"),
        (f"/entries/{entry_id}", "Failed nights"),
    ):
        page = httpx.get(
            world.address + path, cookies=cookies, trust_env=False, timeout=120
        ).raise_for_status()
        assert text in page.text

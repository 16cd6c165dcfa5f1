"""What teams and organisers do to entries from the pages."""

import pytest

from tests.support import scenes, tiny
from tests.support.world import ok

PAGE = "/challenges/tiny"
QUOTA = """[[phases]]
name = "official"
opens = 2020-01-01T00:00:00Z
closes = 2120-01-01T00:00:00Z
entries_per_team = 1
[rules]
allow_vectors = true"""


def _upload(visitor, archive, **fields):
    return visitor.post(f"{PAGE}/entries", files={"file": ("entry.zip", archive)}, data=fields)


@pytest.mark.slow
def test_an_entry_is_sent_followed_and_cancelled_without_scripts(world, visit):
    world.load(QUOTA)
    world.team("Larks").submit(tiny.entry(tiny.outputs(0.1)), dry_run=True)
    owl = visit(world, world.team("Owls"))
    assert "1 entry left" in owl.read(f"{PAGE}/entries")
    path = _upload(owl, tiny.entry(tiny.outputs(0.3), before="echo warming up")).headers["location"]
    assert "Position 2 in the queue" in owl.read(path)
    refused = _upload(owl, tiny.entry(tiny.outputs(0.2)))
    assert refused.status_code == 409
    assert "used its one entry" in refused.text
    assert "0 entries left" in refused.text

    world.work(3)
    running = owl.read(path)
    assert "1 of 2 hidden records done" in running
    assert "warming up" in running
    assert running.values("data-poll") == [path]
    cancelled = owl.fill(f"{path}/cancel")
    assert "so it counts towards the quota" in cancelled
    assert cancelled.values("data-poll") == []


def test_an_entry_in_its_first_stage_is_not_listed_as_a_dry_run(world, visit):
    world.load()
    owls = world.team("Owls")
    owls.submit(tiny.entry(tiny.outputs(0.3)))
    world.claim()
    assert "Check on public records" in visit(world, owls).read(f"{PAGE}/entries")


def test_a_failure_shows_its_cause_and_remedy_before_the_end_of_a_long_log(world, visit):
    world.load()
    owl = world.team("Owls")
    entry_id = owl.submit(tiny.entry({}, before="seq 100000; nosuchtool || exit"))
    world.work()
    text = visit(world, owl).read(f"/entries/{entry_id}").text
    places = [
        text.index(each)
        for each in ("Likely cause", "does not count towards", "Only the end", "99999 100000")
    ]
    assert places == sorted(places)
    assert len(text) < 70_000


@pytest.mark.slow
def test_a_team_chooses_its_final_entry_and_pages_through_its_list(world, visit):
    slug = "apnea-minutes"
    scenes.load_answer_challenge(world, slug)
    owl, path = world.team("Owls"), f"/challenges/{slug}/entries"
    ids = [owl.submit(scenes.minutes("A" if number else "N"), slug=slug) for number in range(51)]
    visitor = visit(world, owl)
    assert len(visitor.read(path).rows) == 50
    older = next(link for link in visitor.read(path).values("href") if "before" in link)
    assert "240 / 360 final" in visitor.read(older).rows[0]
    assert "120 / 360 chosen" in visitor.fill(f"/entries/{ids[-1]}/choose").rows[0]
    ok(world.organiser.post(f"/challenges/{slug}/finalise"))
    assert "choice of final entry is closed" in visitor.fill(f"/entries/{ids[0]}/choose", 409)


def test_vectors_without_code_have_their_own_stages_and_nothing_to_rerun(world, visit):
    world.load(QUOTA)
    owl, organiser = visit(world, world.team("Owls")), visit(world, world.organiser)
    archive = tiny.zipped(tiny.vectors(tiny.outputs(0.3)))
    dry, path = (_upload(owl, archive, **fields).headers["location"] for fields in ({"dry_run": "true"}, {}))
    assert "Queued Reading vectors Scoring" in owl.read(path)
    world.work()
    assert "The dry run passed" in owl.read(dry)
    assert f"{tiny.expected(tiny.outputs(0.3), tiny.PROVISIONAL):.4f}" in owl.read(path)
    assert "Rerun" not in organiser.read(path)
    assert [row.split()[:2] for row in organiser.read(f"{path}/records").rows] == [
        [name, "ok"] for name in tiny.HIDDEN
    ]


def test_an_organiser_sees_a_platform_fault_and_retries_it(world, visit):
    world.load()
    owl, organiser = world.team("Owls"), visit(world, world.organiser)
    entry_id = owl.submit(tiny.entry(tiny.outputs(0.3)))
    run_id = scenes.stall(world, entry_id, "The disk is full.")
    told = visit(world, owl).read(f"/entries/{entry_id}")
    assert "not the entry's fault" in told
    assert "Fix the entry" not in told
    assert "disk is full" not in told
    for path in ("/manage", f"/entries/{entry_id}/records"):
        assert "The disk is full." in organiser.read(path)
        assert f"/manage/runs/{run_id}/retry" in organiser.read(path).values("action")
    assert "Platform faults" not in organiser.fill(f"/manage/runs/{run_id}/retry")
    world.work()
    assert owl.entry(entry_id)["status"] == "scored"
    assert "Only a stalled run" in organiser.fill(f"/manage/runs/{run_id}/retry", 409)


@pytest.mark.slow
def test_an_organisers_rulings_take_effect_and_are_in_the_audit_log(world, visit):
    world.load(QUOTA)
    owl, organiser = world.team("Owls"), visit(world, world.organiser)
    good, weak = tiny.outputs(0.4), tiny.outputs(0.1)
    owl.submit(tiny.entry(good))
    refused = organiser.fill(f"{PAGE}/manage/grants", 404, team="Owl", reason="Outage.")
    assert "Outage." in refused.values("value")
    organiser.fill(f"{PAGE}/manage/grants", team="owls", phase="", reason="Outage.")
    owl.submit(tiny.entry(weak, before="[ $1 = hid2 ] && exit 1"))
    world.work()

    assert organiser.read("/entries/2/records").rows[1].startswith("hid2 crashed")
    compared = organiser.read(f"{PAGE}/manage/compare?first=1&second=2")
    gap = tiny.expected(good, tiny.PROVISIONAL) - tiny.expected({"hid1": weak["hid1"]}, tiny.PROVISIONAL)
    assert f"+{gap:.4f}" in compared
    assert "has no final score" in organiser.read(f"{PAGE}/manage/compare?first=1&second=2&board=final", 422)

    organiser.fill("/entries/2/standing", standing="disqualified", reason="Copied.")
    assert "Reproducibility pending" in organiser.fill("/entries/1/reruns", sample="", seed="0")
    assert "has not been finalised" in organiser.fill(f"{PAGE}/manage/publish", 409)
    world.work()
    assert organiser.read(f"{PAGE}/manage/reproducibility").rows[0].startswith("Owls deterministic None sent")
    log = organiser.read(f"{PAGE}/manage/audit").rows
    assert [row.partition("UTC ")[2] for row in log[:3]] == [
        "rerun entry 1 organiser@example.org",
        "mark disqualified entry 2 organiser@example.org Copied.",
        "grant team Owls, official phase organiser@example.org Outage.",
    ]

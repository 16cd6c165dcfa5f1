"""What an entrant can learn from the API. test_routes.py walks every route, pages included, in each role."""

import re

import pytest

from tests.support import tiny
from tests.support.world import ok

GOOD = tiny.outputs(0.3)
TELLS = 'case $1 in hid*) echo "SECRET $(head -1 $1.hea)"; echo "KeyError: SECRET" >&2;; esac'


def everything(world, person, entry):
    """Every reply to a GET that this person can get, by path."""
    paths = ok(world.stranger.get("/openapi.json"))["paths"]
    replies = {}
    for path in (path for path, methods in paths.items() if "get" in methods and path.startswith("/api/v1")):
        filled = path.removeprefix("/api/v1").format(slug="tiny", entry_id=entry, result_id=2, record="hid1")
        for query in ("", "?board=final", "?board=final&format=csv", f"?other={entry}"):
            reply = person.get(filled + query)
            if not filled.endswith(("/archive", ".zip")):  # the entrant's own text, or ours
                replies[filled + query] = reply.text
    return replies


def test_nothing_that_an_entry_prints_on_a_hidden_record_reaches_its_team(world):
    world.load("[rules]\nrerun_finals = true")
    owls = world.team("Owls")
    fails = "case $1 in hid1) exit 1;; hid2|hid3) sed -i 2iSECRET ready/$1.txt;; esac"
    entry = owls.submit(tiny.entry(GOOD, before=f"{TELLS}\n{fails}"))
    world.finish()
    assert "SECRET hid1" in everything(world, world.organiser, entry)["/results/2/log"]
    assert owls.entry(entry)["failed_records"] == 3
    leaks = {
        path: text
        for path, text in everything(world, owls, entry).items()
        if re.search(r"SECRET|hid\d", text)
    }
    assert leaks == {}


@pytest.mark.slow
def test_the_final_run_changes_nothing_that_a_team_can_fetch_before_publication(world):
    world.load("[rules]\nrerun_finals = true")
    owls = world.team("Owls")
    entry = owls.submit(tiny.entry(GOOD, before="[ $1 = hid4 ] && exit 1", files=tiny.vectors(GOOD)))
    world.work()
    ok(world.organiser.post("/challenges/tiny/finalise"))
    before = everything(world, owls, entry)
    assert len(world.work(1)) == 1
    assert everything(world, owls, entry) == before
    world.work()
    assert world.organiser.entry(entry)["final"]["failed_records"] == 1
    assert everything(world, owls, entry) == before

    ok(world.organiser.post("/challenges/tiny/publish"))
    assert owls.entry(entry)["final"] == world.organiser.entry(entry)["final"]
    assert ok(owls.get(f"/entries/{entry}/curves")).keys() == {"precision_recall", "roc", "reliability"}

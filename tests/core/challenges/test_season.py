"""The 2018 season from its first day to its archive, through the API, on a clock that the test sets."""

import csv
import io
import json
import zipfile

import pytest

from tests.support import tiny
from tests.support.world import ok, refusal

SEASON = """
[[phases]]
name = "unofficial"
opens = 2018-02-15T12:00:00Z
closes = 2018-04-09T12:00:00Z
entries_per_team = 1

[[phases]]
name = "official"
opens = 2018-04-23T12:00:00Z
closes = 2018-09-01T09:00:00-03:00
entries_per_team = 2

[rules]
open_source = true

[scoring]
decimals = 2
"""


def test_a_whole_season(each_world):
    world, clock, organiser = each_world, each_world.clock, each_world.organiser
    world.load(SEASON)
    owls, larks, bats = (world.team(name) for name in ("Owls", "Larks", "Bats"))
    weak, fair, good, best = (tiny.outputs(skill) for skill in (0.05, 0.15, 0.3, 0.45))

    clock.set("2018-02-15T11:59:59Z")
    assert "opens at 2018-02-15 12:00:00 UTC" in refusal(owls.upload(tiny.entry(weak)), 409)

    clock.set("2018-03-01T00:00:00Z")
    broken = owls.submit(tiny.entry(weak, before="exit 1"))
    world.work()
    assert (owls.entry(broken)["status"], owls.entry(broken)["counts"]) == ("failed", False)
    dry = owls.submit(tiny.entry(weak, files={"DRYRUN": ""}))
    owls.submit(tiny.entry(weak))
    assert "its one entry of the unofficial phase" in refusal(owls.upload(tiny.entry(good)), 409)
    world.work()
    assert (owls.entry(dry)["status"], owls.entry(dry)["provisional"]) == ("passed", None)

    clock.set("2018-04-15T00:00:00Z")
    hiatus = refusal(larks.upload(tiny.entry(fair), dry_run=True), 409)
    assert "closed at 2018-04-09" in hiatus
    assert "opens at 2018-04-23" in hiatus

    clock.set("2018-05-01T00:00:00Z")
    chosen = owls.submit(tiny.entry(good, files={"AUTHORS.txt": "The Owls"}))
    owls.submit(tiny.entry(fair))
    assert "both entries" in refusal(owls.upload(tiny.entry(best)), 409)
    larks.submit(tiny.entry(good))
    closed = bats.submit(tiny.entry(best, files={"LICENSE.txt": "All rights reserved."}))
    world.work()
    ok(owls.put("/challenges/tiny/final-entry", json={"entry_id": chosen}))

    clock.set("2018-09-01T11:59:59Z")
    latest = larks.submit(tiny.entry(fair))
    clock.set("2018-09-01T12:00:01Z")
    assert "closed at 2018-09-01 12:00:00 UTC" in refusal(bats.upload(tiny.entry(best)), 409)

    ok(organiser.post("/challenges/tiny/finalise"))
    assert f"in progress: entries {latest}" in refusal(organiser.post("/challenges/tiny/publish"), 409)
    assert not organiser.board("final")["complete"]
    done = world.work()
    assert [claim.record for claim in done if claim.entry_id == chosen and claim.record] == ["hid3", "hid4"]
    rows = world.stranger.board()["rows"]
    assert [(row["rank"], row["team"]) for row in rows] == [(1, "Owls"), (1, "Larks"), (None, "Bats")]
    assert rows[0]["score"] == pytest.approx(tiny.expected(good, tiny.PROVISIONAL), abs=1e-12)
    assert owls.entry(chosen)["final"] is None
    refusal(owls.get("/challenges/tiny/leaderboard?board=final"), 403)

    ok(organiser.post("/challenges/tiny/publish"))
    board = world.stranger.board("final")
    assert board["complete"]
    assert [(row["rank"], row["entry_id"], row["reason"]) for row in board["rows"]] == [
        (1, chosen, None),
        (2, latest, None),
        (None, closed, "No open-source licence."),
    ]
    scores = [tiny.expected(values, tiny.HIDDEN) for values in (good, fair, best)]
    assert [row["score"] for row in board["rows"]] == pytest.approx(scores, abs=1e-12)
    assert owls.entry(chosen)["final"]["auprc"] == board["rows"][0]["score"]

    figures = ok(organiser.get("/challenges/tiny/participation"))
    assert {
        key: figures[key] for key in ("entries", "dry_run_share", "teams", "scored_entries", "licences")
    } == {
        "entries": 8,
        "dry_run_share": 1 / 8,
        "teams": 3,
        "scored_entries": 6,
        "licences": {"MIT": 2, "other": 1},
    }

    with zipfile.ZipFile(io.BytesIO(organiser.get("/challenges/tiny/open-source.zip").content)) as release:
        assert release.testzip() is None
        index = list(csv.DictReader(io.StringIO(release.read("entries.csv").decode())))
        assert [(row["team"], row["licence"], row["authors"]) for row in index] == [
            ("Owls", "MIT", "The Owls"),
            ("Larks", "MIT", ""),
        ]
        assert release.read(f"{chosen}-Owls/entry.zip") == owls.get(f"/entries/{chosen}/archive").content
        receipt = json.loads(release.read(f"{chosen}-Owls/receipt.json"))
        assert receipt["score"] == float(index[0]["score"]) == board["rows"][0]["score"]
        assert not [name for name in release.namelist() if "Bats" in name]

import csv
import io

import pytest

from tests.support import programs, tiny
from tests.support.world import ok


def rows(world, name):
    reply = world.organiser.get(f"/challenges/tiny/{name}.csv", params={"bom": True})
    assert reply.content.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))


def test_every_entry_is_exported_with_its_exact_scores_and_its_text_stays_text(each_world):
    world = each_world
    world.load("[feedback]\ndecimals = 1")
    ada = world.person("ada@example.org", team='=1+1, "队";@x')
    withdrawn, final = ada.submit(tiny.code(0.4)), ada.submit(tiny.code(0.2))
    ada.submit(tiny.zipped({"next.sh": "exit 1"}), dry_run=True)
    world.organiser.submit(tiny.code(0.1), baseline="Ours")
    world.work()
    ok(ada.post(f"/entries/{withdrawn}/withdraw"))
    world.finish()
    found = rows(world, "entries")
    assert [
        [row[key] for key in ("status", "dry_run", "baseline", "counts", "is_final")] for row in found
    ] == [
        ["scored", "false", "false", "true", "false"],
        ["scored", "false", "false", "true", "true"],
        ["failed", "true", "false", "false", "false"],
        ["scored", "false", "true", "false", "true"],
    ]
    assert found[0]["withdrawn_at"] == f"{world.clock():%Y-%m-%dT%H:%M:%SZ}"
    row = found[1]
    assert (row["entry_id"], row["team"], row["sent_by"]) == (
        str(final),
        "'=1+1, \"队\";'@x",
        "ada@example.org",
    )
    assert float(row["provisional_score"]) == pytest.approx(
        tiny.expected(tiny.outputs(0.2), tiny.PROVISIONAL)
    )
    assert float(row["final.auprc"]) == pytest.approx(tiny.expected(tiny.outputs(0.2), tiny.HIDDEN))
    assert world.acts()[-1] == ("organiser@example.org", "export entries", "tiny")


def test_a_programs_own_metrics_get_columns(world):
    programs.load(world)
    world.team("Owls").submit(programs.entry("value"))
    world.work()
    (row,) = rows(world, "entries")
    assert (row["provisional.error"], row["provisional.bias"], row["final.error"]) == ("2.5", "-2.5", "")


def test_participants_are_the_members_of_teams_that_uploaded(world):
    world.load(top='terms = "Be good."')
    ada = world.person("ada@example.org", team="Owls")
    world.person("bob@example.org", team="Owls")
    world.team("Larks")
    ok(ada.put("/challenges/tiny/terms", json={"digest": ok(ada.get("/challenges/tiny"))["terms_digest"]}))
    ada.submit(tiny.code(0.1))
    assert [list(row.values()) for row in rows(world, "participants")] == [
        ["ada@example.org", "Owls", "false", "1", f"{world.clock():%Y-%m-%dT%H:%M:%SZ}", "true"],
        ["bob@example.org", "Owls", "false", "0", "", "false"],
    ]
    assert world.acts()[-1][1] == "export participants"
    assert len(world.organiser.get("/accounts?format=csv").text.splitlines()) == 5
    assert world.acts()[-1][1] == "export accounts"

"""Renaming a team, and removing a member."""

from tests.support import tiny
from tests.support.world import ok, refusal


def rename(person, name):
    return person.put("/team/name", json={"name": name})


def remove(person, email):
    return person.post("/team/remove", json={"email": email})


def test_a_new_name_shows_at_once_and_brings_no_new_quota(each_world, visit):
    world = each_world
    world.load(tiny.phase("entries_per_team = 1"))
    owls = world.team("Owls")
    world.team("Larks")
    owls.submit(tiny.code(0.1))
    world.work()
    assert "Owls" in visit(world).read("/challenges/tiny")
    assert "already exists" in refusal(rename(owls, " LARKS"), 409)
    for name in ("OWLS", "Bats"):
        assert ok(rename(owls, name))["name"] == name
        assert name in visit(world).read("/challenges/tiny").rows[0]
    assert world.acts()[-1][1:] == ("rename team", "OWLS, to Bats")
    refusal(owls.upload(tiny.code(0.2)), 409)
    assert ok(world.team("Owls").get("/challenges/tiny/entries")) == []
    for number in range(3):
        ok(rename(owls, f"Bats {number}"))
    refusal(rename(owls, "One too many"), 429)
    assert ok(owls.get("/team"))["name"] == "Bats 2"


def test_only_an_organiser_renames_a_published_team_and_the_board_says_so(world):
    world.load()
    (rude := world.team("Rude")).submit(tiny.code(0.1))
    world.work()
    world.finish()
    assert "only an organiser" in refusal(rename(rude, "Other"), 409)
    ok(world.organiser.post("/teams/rename", json={"team": "rude", "name": "Polite", "reason": "Offensive"}))
    board = world.stranger.board("final")
    assert [(row["rank"], row["team"]) for row in board["rows"]] == [(1, "Polite")]
    assert [(each["summary"], each["reason"]) for each in board["amendments"]] == [
        ("The team of entry 1 is now named Polite.", "Offensive")
    ]


def test_only_the_longest_standing_member_removes_another(posting_world, visit):
    world = posting_world
    world.load()
    early = world.person("early@example.org")  # the older account joins later
    ada = world.person("ada@example.org", team="Owls")
    world.clock.advance(hours=1)
    visit(world, early).open_link(
        visit(world, ada).fill("/team/invitations", email="early@example.org").secret
    )
    dry = ada.submit(tiny.code(0.1), dry_run=True)
    assert ok(early.get("/team"))["lead"] == "ada@example.org"
    assert "longest-standing" in refusal(remove(early, "ada@example.org"), 403)
    assert "not in your team" in refusal(remove(ada, "organiser@example.org"), 404)
    assert "your own" in refusal(remove(ada, "ada@example.org"), 409)
    refusal(remove(ada, "early@example.org"), 429)  # a new team would have dry runs anew
    world.clock.advance(hours=1)
    assert ok(remove(ada, "Early@example.org"))["members"] == ["ada@example.org"]
    refusal(early.get(f"/entries/{dry}"), 404)
    assert "ada@example.org has removed you" in world.outbox()[-1].body


def test_removal_is_no_way_to_a_fresh_quota(world):
    world.load()
    ada = world.person("ada@example.org", team="Owls")
    world.person("bob@example.org", team="Owls")
    ada.submit(tiny.code(0.1))
    assert "ask an organiser" in refusal(remove(ada, "bob@example.org"), 409)

import pytest
from fastapi.routing import iter_route_contexts

from snoozeboard_core.errors import Problems
from snoozeboard_server.app import create_app
from tests.support import tiny
from tests.support.world import ok, refusal


def test_to_others_a_draft_is_on_no_route_different_from_a_challenge_that_never_was(world, visit):
    routes = [
        (method, route.path)
        for route in iter_route_contexts(create_app(world.installation).routes)
        for method in set(route.methods or ()) - {"HEAD"}
        if "{slug}" in route.path or route.path in ("/", "/api/v1/challenges")
    ]
    owl = world.team("Owls")
    askers = [(visit(world), {}), (visit(world, owl), {"Authorization": f"Bearer {owl.token}"})]

    def replies():
        found = {}
        for number, (asker, headers) in enumerate(askers):
            for method, path in routes:
                body = {"json": {"digest": "x", "entry_id": 1}} if method == "PUT" else {}
                for query in ("", "?board=final", "?metric=none"):
                    address = path.format(slug="tiny", announcement_id=1) + query
                    reply = asker.request(method, address, headers=headers, **body)
                    found[number, method, address] = reply.status_code, reply.text
        return found

    before = replies()
    assert world.load(draft=True, top='terms = "Be good."').draft
    world.organiser.submit(tiny.code(0.3))
    ok(world.organiser.post("/challenges/tiny/announcements", json={"title": "Soon"}))
    assert "Draft" in visit(world, world.organiser).read("/challenges/tiny")
    assert len(routes) > 30
    assert replies() == before


def test_a_draft_stays_one_until_it_is_opened(each_world):
    world = each_world
    world.load(draft=True)
    assert world.load().draft
    entry = world.organiser.submit(tiny.code(0.3), key="once")
    world.work()
    assert "Open it first" in refusal(world.organiser.post("/challenges/tiny/finalise"), 409)
    assert world.organiser.get("/challenges/tiny/starter.zip").status_code == 200
    for _ in range(2):
        assert not ok(world.organiser.post("/challenges/tiny/open"))["draft"]
    assert [act for act in world.acts() if act[1] == "open"] == [("organiser@example.org", "open", "tiny")]
    (row,) = world.stranger.board()["rows"]
    assert (row["entry_id"], row["team"], row["baseline"]) == (entry, "Baseline", True)
    assert world.organiser.submit(tiny.code(0.3), key="once") == entry
    assert not world.load().draft


def test_an_open_challenge_can_be_a_draft_again_only_until_a_team_has_uploaded(world):
    world.load()
    assert world.stranger.board()["rows"] == []
    world.load(draft=True)
    refusal(world.stranger.get("/challenges/tiny/leaderboard"), 404)
    ok(world.organiser.post("/challenges/tiny/open"))
    world.team("Owls").submit(tiny.code(0.3), dry_run=True)
    with pytest.raises(Problems, match="has entries, so it cannot be a draft again"):
        world.load(draft=True)

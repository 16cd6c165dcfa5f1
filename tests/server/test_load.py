"""Reads cost the same few queries in a season of any size, and do not wait for writers."""

import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from fastapi.openapi.utils import get_openapi
from sqlalchemy import event

from snoozeboard_core.jobs import scheduling
from snoozeboard_core.tables import Act, User
from snoozeboard_server import api, pages
from snoozeboard_server.access import SESSION_COOKIE
from snoozeboard_server.pages import paging
from tests.support import tiny
from tests.support.visitors import session_for
from tests.support.world import ok, wait_for

RULES = """
[rules]
allow_vectors = true
[feedback]
ladder = true
[[phases]]
name = "only"
opens = 2018-01-01T00:00:00Z
closes = 2118-01-01T00:00:00Z
entries_per_team = 9
"""


def season(world, size):
    """`size` challenges and teams. Each team has a step, an entry that it holds, and two under way."""
    for number in range(size):
        world.load(RULES, slug=f"other-{number}")
    world.load(RULES)
    teams = [world.person(f"{number}@example.org", team=f"Team {number}") for number in range(size)]
    for skill in (0.3, 0.1):
        for team in teams:
            team.submit(tiny.entry(tiny.outputs(skill)))
    world.work()
    for team in teams:
        team.submit(tiny.entry(tiny.outputs(0.2)))
    world.work(most=size)
    for team in teams:
        team.submit(tiny.entry(tiny.outputs(0.2)), dry_run=True)
    for _ in range(size):
        teams[0].submit(tiny.entry(tiny.outputs(0.2)), dry_run=True)
    return teams[0]


def queries_of_each_read(world, person):
    paths = [
        re.sub(r"{\w+}", "1", path.replace("{slug}", "tiny"))
        for router in (api.router, pages.router)
        for path, methods in get_openapi(title="All", version="1", routes=router.routes)["paths"].items()
        if "get" in methods
    ]
    headers = {
        "Authorization": f"Bearer {person.token}",
        "Cookie": f"{SESSION_COOKIE}={session_for(world, person)}",
    }
    counts, statements = {}, []

    def note(connection, cursor, statement, *_):
        if "FROM mail" not in statement:  # the sender's own look at the outbox
            statements.extend([statement] * statement.startswith("SELECT"))

    event.listen(world.installation.database.engine, "before_cursor_execute", note)
    with httpx.Client(base_url=world.address, headers=headers, trust_env=False, timeout=120) as client:
        for path in paths:
            statements.clear()
            counts[path] = client.get(path).status_code, len(statements)
    event.remove(world.installation.database.engine, "before_cursor_execute", note)
    return counts


@pytest.mark.slow
def test_no_route_makes_more_queries_for_more_rows(make_world, monkeypatch):
    monkeypatch.setattr(scheduling, "_FEW", 0)  # the queue is then read in one part of up to 5,000 runs
    found = []
    for size in (1, 3):
        world = make_world()
        member = season(world, size)
        views = [queries_of_each_read(world, each) for each in (member, world.organiser)]
        world.work()
        world.finish()
        found.append(views + [queries_of_each_read(world, each) for each in (member, world.organiser)])
    for small, large in zip(*found, strict=True):
        assert sum(status == 200 for status, _ in large.values()) > 15
        assert {path: (small[path], large[path]) for path in large if large[path] > small[path]} == {}


def test_long_lists_load_only_the_page_that_is_shown(world):
    world.load()
    with world.installation.write() as db:
        for number in range(3 * paging.SIZE):
            db.add(Act(actor="operator", action="note", subject=f"line {number}", reason=""))
            db.add(User(email=f"{number}@example.org"))
    cookies, loaded = {SESSION_COOKIE: session_for(world, world.organiser)}, []

    def note(row, context):
        loaded.append(row)

    for table, path, shown in (
        (Act, "/challenges/tiny/manage/audit", "line 199"),
        (User, "/manage/accounts", "199@"),
    ):
        loaded.clear()
        event.listen(table, "load", note)
        page = httpx.get(f"{world.address}{path}?part=2", cookies=cookies, trust_env=False, timeout=120).text
        event.remove(table, "load", note)
        assert shown in page
        assert "Page 2 of 4" in page
        assert paging.SIZE <= len(loaded) <= paging.SIZE + 1
    lines = ok(world.organiser.get("/challenges/tiny/audit", params={"offset": 2, "limit": 2}))
    assert [line["subject"] for line in lines] == ["line 1", "line 2"]


def test_reads_are_answered_while_more_writers_wait_than_there_are_threads(each_world):
    world = each_world
    world.load()
    teams = [world.team(f"Team {number}") for number in range(45)]
    archive = tiny.entry(tiny.outputs(0.3))

    with ThreadPoolExecutor(90) as pool:
        with world.installation.write():
            writers = [pool.submit(team.upload, archive) for team in teams]
            writers += [pool.submit(team.post, "/entries/999/cancel") for team in teams]
            wait_for(lambda: len(list(world.installation.settings.scratch.glob("tmp*/upload"))) == len(teams))
            assert world.stranger.board()["rows"] == []
            assert ok(world.organiser.get("/challenges/tiny/entries")) == []
            assert not any(each.done() for each in writers)
        assert Counter(each.result().status_code for each in writers) == {202: 45, 404: 45}

"""The site under a path, behind a proxy that passes the path on and behind one that takes it off."""

import re
from pathlib import Path

import pytest
from fastapi.routing import iter_route_contexts

from snoozeboard_core.errors import Invalid
from snoozeboard_core.installation import Installation
from snoozeboard_core.settings import Settings
from snoozeboard_server import middleware, pages
from snoozeboard_server.app import create_app
from tests.support import scenes
from tests.support.visitors import PASSWORD, Html
from tests.support.world import ok

ROOT = "/lab/sleep"
ADDRESSES = ("href", "src", "action", "data-poll", "data-address")


@pytest.fixture
def site(make_world):
    return make_world(public_url=f"https://Example.org:443{ROOT}/", signup="open")


def test_every_address_in_a_template_starts_at_the_sites_path():
    written = [
        (path.name, found)
        for path in (Path(pages.__file__).parent / "templates").iterdir()
        for found in re.findall(rf'\b(?:{"|".join(ADDRESSES)})="([^"]*)"', path.read_text())
    ]
    assert len(written) > 90
    assert [each for each in written if not each[1].startswith(("{{ root }}", "?", "#"))] == []


@pytest.mark.parametrize("taken_off", [False, True])
def test_every_link_stays_under_the_path_and_leads_somewhere(site, visit, taken_off):
    scenes.load_answer_challenge(site, "apnea-minutes")
    site.team("Owls").submit(scenes.minutes("N"), slug="apnea-minutes")
    site.finish("apnea-minutes")
    visitor, due, seen = visit(site, site.organiser), [ROOT], set()
    while due:
        address = due.pop()
        reply = visitor.get(address.removeprefix(ROOT) if taken_off else address)
        assert reply.status_code == 200, address
        page = Html(reply.text if "text/html" in reply.headers["content-type"] else "")
        found = {name: [each for each in page.values(name) if each[0] not in "?#"] for name in ADDRESSES}
        assert [each for some in found.values() for each in some if not each.startswith(f"{ROOT}/")] == []
        due += {*found["href"], *found["src"]} - seen
        seen.update(due)
    assert {f"{ROOT}/entries/1", f"{ROOT}/manage/accounts"} < seen
    assert any(each.startswith(f"{ROOT}/static/base.css") for each in seen)


def test_redirects_cookies_and_links_stay_under_the_path(site, visit):
    ada = visit(site)
    assert ada.get("/team").headers["location"] == f"{ROOT}/signin?next=%2Fteam"
    assert ada.get(f"{ROOT}/team").headers["location"] == f"{ROOT}/signin?next=%2Fteam"
    assert ada.get("/team/").headers["location"].endswith(f"{ROOT}/team")
    form = {"email": "ada@example.org", "password": PASSWORD}
    reply = ada.post("/signup", data=form, headers={"Origin": "https://example.org"})
    assert reply.headers["location"] == f"{ROOT}/team"
    assert re.match(rf"snoozeboard_session\.lab\.sleep=.*; Path={ROOT};", reply.headers["set-cookie"])
    for wanted, where in [("/account", "/account"), ("/../other", "/"), ("/%2e%2E/other", "/")]:
        assert ada.post("/signin", data=form | {"next": wanted}).headers["location"] == ROOT + where
    link = visit(site, site.organiser).fill("/manage/accounts", email="bob@example.org").secret
    assert link.startswith(f"https://example.org{ROOT}/reset#")
    assert ok(site.stranger.get("/openapi.json"))["servers"] == [{"url": ROOT}]


def test_path_that_is_one_of_the_sites_own_is_refused(tmp_path):
    app = create_app(Installation(Settings(home=tmp_path)))
    assert {route.path.split("/")[1] for route in iter_route_contexts(app.routes)} - {
        "",
        "docs",
    } == middleware.OWN_NAMES
    with pytest.raises(Invalid, match="SNOOZEBOARD_PUBLIC_URL"):
        create_app(Installation(Settings(home=tmp_path, public_url="https://example.org/challenges/sleep")))

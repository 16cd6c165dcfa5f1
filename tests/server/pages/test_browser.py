"""Chromium, from sign-up through upload to the published leaderboard."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from tests.support import tiny
from tests.support.browsing import choose, follow, press, shows, sign_up

pytestmark = pytest.mark.slow

TEAM = 'Zoë, "队" <b>x</b>'
SEASON = """[[phases]]
name = "official"
opens = 2020-01-01T00:00:00Z
closes = 2120-01-01T12:00:00Z
entries_per_team = 2"""
DROP = """([bytes, name]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.querySelector(".drop").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def test_from_sign_up_through_upload_to_the_published_leaderboard(world, tab, tmp_path):
    world.load(SEASON)
    ada, organiser = tab(world, timezone_id="America/Sao_Paulo"), tab(world, world.organiser)
    ada.goto("/")
    shows(ada, re.compile(r"closes 1 Jan 2120, 09:00 (GMT-3|BRT)"))
    follow(ada, "Sign up")
    sign_up(ada, "ada@example.org")
    shows(ada, "waiting for an organiser's approval")
    organiser.goto("/manage/accounts")
    press(organiser, "Approve")
    shows(organiser, "The account is approved")
    ada.reload()
    ada.get_by_label("Team name").fill(TEAM)
    press(ada, "Create the team")
    for link in ("Go to the challenges", "A tiny challenge", "Your entries"):
        follow(ada, link)

    shows(ada, "2 entries left")
    choose(ada, b"not an archive")
    press(ada, "Upload")
    expect(ada.get_by_role("alert")).to_contain_text("zip")
    values, gate = tiny.outputs(0.3), tmp_path / "gate"
    archive = tiny.entry(values, before=f"echo warming up; until [ -e {gate} ]; do sleep 0.1; done")
    ada.evaluate(DROP, [list(archive), "dropped.zip"])
    press(ada, "Upload")
    shows(ada, "Position 1 in the queue")
    shows(ada, "dropped.zip")
    with ThreadPoolExecutor(1) as pool:
        worked = pool.submit(world.work)
        try:
            expect(ada.get_by_label("Log")).to_contain_text("warming up")
            expect(ada.locator("[aria-current=step]")).to_have_text("Check")
        finally:
            gate.touch()
        worked.result()
    shows(ada, f"{tiny.expected(values, tiny.PROVISIONAL):.4f}")
    expect(ada.locator("[data-poll]")).to_have_count(0)
    press(ada, "Keep as final")
    shows(ada, "chosen")

    organiser.goto("/challenges/tiny/manage")
    follow(organiser, "Finalise…")
    shows(organiser, "This cannot be undone")
    press(organiser, "Finalise")
    shows(organiser, "No final score yet")
    world.work()
    follow(organiser, "Publish…")
    press(organiser, "Publish")
    shows(organiser, "Final leaderboard")

    phone = tab(world, viewport={"width": 360, "height": 740}, color_scheme="dark")
    phone.goto("/challenges/tiny")
    expect(phone.get_by_role("rowheader")).to_have_text(TEAM)
    expect(phone.locator(".score b")).to_have_text(f"{tiny.expected(values, tiny.HIDDEN):.3f}")
    expect(phone.locator(".score b")).to_be_in_viewport(ratio=1)
    with phone.expect_download() as download:
        press(phone, "CSV", "link")
    assert "<b>x</b>" in download.value.path().read_text()

    organiser.set_viewport_size({"width": 360, "height": 740})
    inside = (
        "",
        "/plots",
        "/about",
        "/entries",
        "/manage",
        "/manage/audit",
        "/manage/compare?first=1&second=1",
    )
    for path in (
        *(f"/challenges/tiny{each}" for each in inside),
        "/entries/1",
        "/entries/1/records",
        "/manage/accounts",
    ):
        organiser.goto(path)
        assert organiser.evaluate("document.documentElement.scrollWidth") <= 360, path


def test_an_invitation_survives_signing_up_and_its_secret_is_in_no_address(make_world, tab):
    world = make_world(signup="open")
    ada, bob, asked = tab(world, world.team("Owls")), tab(world), []
    ada.goto("/team")
    ada.get_by_label("Email address").fill("bob@example.org")
    press(ada, "Invite")
    link = ada.locator("#secret").inner_text()
    bob.on("request", lambda sent: asked.append(sent.url.partition("#")[0]))
    bob.goto(link)
    follow(bob, "Create an account")
    sign_up(bob, "bob@example.org")
    bob.wait_for_url("**/join/*")
    press(bob, "Join the team")
    shows(bob, "Members")
    assert not [url for url in asked if "snz_" in url]


def test_an_upload_whose_reply_was_lost_makes_one_entry_which_can_be_cancelled(make_world, tab):
    world = make_world(max_archive_size="1MiB")
    world.load()
    owl = world.team("Owls")
    page, archive = tab(world, owl), tiny.entry(tiny.outputs(0.3))
    page.goto("/challenges/tiny/entries")
    choose(page, bytes(2 << 20))
    press(page, "Upload")
    expect(page.get_by_role("alert")).to_contain_text("larger than the limit")

    def lose_reply(route):
        owl.submit(archive, key=route.request.headers["idempotency-key"])
        route.abort()

    page.route("**/entries", lose_reply, times=1)
    choose(page, archive)
    press(page, "Upload")
    expect(page.get_by_role("alert")).to_contain_text("was interrupted")
    world.clock.advance(hours=1)
    press(page, "Upload")
    page.wait_for_url("**/entries/1")
    press(page, "Cancel")
    shows(page, "It does not count towards the quota")
    assert len(owl.get("/challenges/tiny/entries").json()) == 1


def test_the_site_works_under_a_path(make_world, tab):
    world = make_world(public_url="http://example.org/sleep", signup="open")
    world.load()
    page, replies = tab(world), []
    page.on("response", replies.append)
    page.goto("/sleep")
    follow(page, "Sign up")
    sign_up(page, "ada@example.org")
    page.get_by_label("Team name").fill("Owls")
    press(page, "Create the team")
    for link in ("Go to the challenges", "A tiny challenge", "Your entries"):
        follow(page, link)
    choose(page, tiny.entry(values := tiny.outputs(0.3)))
    press(page, "Upload")
    page.wait_for_url("**/sleep/entries/1")
    world.work()
    shows(page, f"{tiny.expected(values, tiny.PROVISIONAL):.4f}")
    assert [each.url for each in replies if each.status >= 400 or "/sleep" not in each.url] == []

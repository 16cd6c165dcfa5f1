"""Chromium, through a season with a draft, terms and late entries, and through the care of accounts."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import tiny
from tests.support.browsing import choose, follow, press, shows
from tests.support.visitors import PASSWORD

pytestmark = pytest.mark.slow


def upload(world, page, archive):
    choose(page, archive)
    press(page, "Upload")
    page.wait_for_url(re.compile(r"/entries/\d+"))
    world.work()
    shows(page, "scored")


def test_from_a_draft_through_terms_and_a_withdrawal_to_a_late_entry(world, tab):
    more = tiny.phase("entries_per_team = 3\nentries_per_day = 1") + "[rules]\nlate_entries = true"
    world.load(more, top='terms = "Identify **nobody**."', draft=True)
    world.clock.set("2030-01-01T12:00:30Z")
    ada, organiser = tab(world, world.team("Owls"), timezone_id="UTC"), tab(world, world.organiser)
    assert ada.goto("/challenges/tiny").status == 404
    organiser.goto("/challenges/tiny/entries")
    organiser.get_by_label("Name of the baseline").fill("Threshold")
    upload(world, organiser, tiny.code(0.2))
    follow(organiser, "Organise")
    press(organiser, "Open the challenge")
    shows(organiser, "Everyone can now see")
    follow(organiser, "Announce")
    organiser.get_by_label("Title").fill("Welcome")
    organiser.get_by_label("Text").fill("The data is *ready*.")
    press(organiser, "Post")
    shows(organiser, "The announcement is posted")

    ada.reload()
    shows(ada, "The data is ready.")
    expect(ada.locator("tbody tr")).to_contain_text("Threshold baseline")
    follow(ada, "Your entries")
    shows(ada, "Identify nobody.")
    press(ada, "I accept these terms")
    shows(ada, "1 left today")
    upload(world, ada, tiny.code(0.3))
    ada.locator("svg.timeline").click(position={"x": 300, "y": 60})  # it came without a reload
    shows(ada, "0:00:01 to 0:00:02")
    follow(ada, "Whole record")
    shows(ada, "0:00:00 to 0:00:05")
    follow(ada, "entry 2")
    press(ada, "Withdraw")
    shows(ada, "still counts towards the quota")
    follow(ada, "Your entries")
    shows(ada, "next entry after 2 Jan 2030, 12:01")
    shows(ada, "2 entries left")

    world.finish()
    ada.reload()
    shows(ada, "Send a late entry")
    upload(world, ada, tiny.code(0.4))
    shows(ada, f"{tiny.expected(tiny.outputs(0.4), tiny.HIDDEN):.4f}")
    follow(ada, "Leaderboard")
    expect(ada.locator("tbody")).not_to_contain_text("Owls")
    follow(ada, "Late")
    expect(ada.locator("tr.own")).to_contain_text("Owls")

    organiser.goto("/entries/3/records")
    follow(organiser, "hid4")
    shows(organiser, "Only organisers see this")
    follow(organiser, "Organise")
    for name, text in (
        ("All entries as CSV", "Threshold"),
        ("Participants' email addresses as CSV", "@example.org"),
    ):
        with organiser.expect_download() as download:
            press(organiser, name, "link")
        assert text in download.value.path().read_text()


def test_teams_and_accounts_are_looked_after_in_the_pages(posting_world, tab):
    world = posting_world
    ada = tab(world, world.person("ada@example.org", team="Owls", password=PASSWORD))
    bob, organiser = tab(world, world.person("bob@example.org", team="Owls")), tab(world, world.organiser)
    ada.goto("/team")
    ada.get_by_label("The team's name").fill("Bats")
    press(ada, "Rename")
    expect(ada.locator("h1")).to_have_text("Bats")
    press(ada, "Remove")
    shows(ada, "removed from the team")

    follow(ada, "Account")
    ada.get_by_label("New address").fill("ada@new.example.org")
    ada.get_by_label("Your password").fill(PASSWORD)
    press(ada, "Change the address")
    shows(ada, "A link has been sent to ada@new.example.org")
    ada.goto(re.search(r"/account/address#\w+", world.outbox()[-1].body)[0])
    press(ada, "Confirm the address")
    shows(ada, "The email address is changed")

    organiser.goto("/manage/accounts")
    organiser.get_by_text("Rename a team").click()
    for label, text in (("Current name", "Bats"), ("New name", "Larks"), ("Reason", "Asked")):
        organiser.get_by_label(label).fill(text)
    press(organiser, "Rename")
    shows(organiser, "Larks")
    follow(organiser, "Manage bob@example.org")
    press(organiser, "Make an organiser")
    shows(organiser, "role is changed")
    assert bob.goto("/manage").status == 200
    organiser.get_by_label("Reason for suspending").fill("Away")
    press(organiser, "Suspend the account")
    shows(organiser, "API tokens are revoked")
    bob.reload()
    expect(bob).to_have_url(re.compile("/signin"))
    for button, notice in (
        ("Restore the account", "can sign in again"),
        ("Remove as organiser", "role is changed"),
    ):
        press(organiser, button)
        shows(organiser, notice)
    press(organiser, "Delete the account")
    shows(organiser, "2 accounts")

    ada.get_by_label("Password, to delete the account").fill(PASSWORD)
    press(ada, "Delete my account")
    shows(ada, "The account is deleted")
    organiser.reload()
    shows(organiser, "1 account")


@pytest.mark.parametrize("root", ["", "/sleep"])
def test_the_api_docs_load_nothing_from_another_host_and_can_call_a_route(make_world, tab, root):
    world = make_world(**{"public_url": f"http://127.0.0.1{root}"} if root else {})
    page = tab(world)
    page.goto(f"{root}/docs")
    press(page, "Authorize")
    page.get_by_label("auth-bearer-value").fill(world.organiser.token)
    press(page, "Apply credentials")
    press(page, "Close")
    page.locator('[data-path="/api/v1/me"]').click()
    press(page, "Try it out")
    press(page, "Execute")
    shows(page, f"{world.address}{root}/api/v1/me")
    shows(page, "organiser@example.org")

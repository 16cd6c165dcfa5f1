import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import select

from snoozeboard_core.tables import Base, User
from tests.support.visitors import PASSWORD
from tests.support.world import Person, ok

ADA = "ada@example.org"


def _form(page, ending):
    return next(action for action in page.values("action") if action.endswith(ending))


def _works(world, token):
    with Person(world.address, token) as person:
        return person.get("/me").status_code == 200


@pytest.mark.slow
def test_an_account_waits_for_approval_unless_sign_up_is_open(each_world, visit):
    world = each_world
    ada, bob, organiser = visit(world), visit(world), visit(world, world.organiser)
    assert "waiting for an organiser's approval" in ada.sign_up(ADA)
    assert "waiting for an organiser's approval" in ada.fill("/team", 403, name="Owls")
    assert "The account is approved" in organiser.fill(_form(organiser.read("/manage/accounts"), "/approve"))
    assert "Members" in ada.fill("/team", name="Owls")

    bob.sign_up("bob@example.org")
    listed = organiser.fill(_form(organiser.read("/manage/accounts"), "/decline"))
    assert "bob@example.org" not in listed
    assert not bob.signed_in
    assert "1 account " in organiser.read("/manage/accounts?q=OWL")


def test_where_sign_up_is_closed_an_organiser_adds_the_account(make_world, visit):
    world = make_world(signup="closed")
    ada = visit(world)
    assert "Sign-up is closed" in ada.sign_up(ADA, 403)
    link = visit(world, world.organiser).fill("/manage/accounts", email=ADA).secret
    assert link.startswith(f"{world.address}/reset#")
    assert "10 to 1000 characters" in ada.open_link(link, 422, password="short")
    assert "Your password is set" in ada.open_link(link, password=PASSWORD)
    assert ada.signed_in
    assert "has been used" in visit(world).open_link(link, 404, password=PASSWORD)


def test_a_refused_form_says_why_and_keeps_the_address_but_not_the_password(world, visit):
    ada = visit(world)
    refused = ada.sign_up("ada at example.org", 422)
    assert "is not an email address" in refused
    assert "ada at example.org" in refused.values("value")
    assert PASSWORD not in refused.source
    assert "already has an account" in ada.sign_up("Organiser@Example.org", 409)
    assert "must not be empty" in ada.fill("/signup", 422)


def test_a_password_is_the_same_however_its_accents_are_typed(world, visit):
    visit(world).fill("/signup", email=" Ada@Example.org ", password="caf\u00e9 au lait")
    again = visit(world)
    assert "API tokens" in again.fill("/signin", email=ADA, password="cafe\u0301 au lait", next="/account")


def test_signing_in_does_not_tell_who_has_an_account(world, visit):
    ada = visit(world)
    ada.sign_up(ADA)
    pages = {
        visit(world).fill("/signin", 422, email=email, password="not the password").text
        for email in (ADA, "nobody@example.org", "organiser@example.org")
    }
    assert len(pages) == 1
    assert "is wrong" in visit(world).fill("/signin", 422, email="organiser@example.org", password="")


@pytest.mark.slow
def test_guesses_are_limited_even_when_simultaneous(each_world, visit):
    world = each_world
    visit(world).sign_up(ADA)
    guesser = visit(world)
    with ThreadPoolExecutor(4) as pool:
        replies = list(
            pool.map(lambda _: guesser.post("/signin", data={"email": ADA, "password": "x"}), range(14))
        )
    assert sorted(reply.status_code for reply in replies) == [422] * 10 + [429] * 4
    assert "Try again in 15 minutes" in guesser.fill("/signin", 429, email=ADA, password=PASSWORD)

    elsewhere = visit(world)
    elsewhere.headers["X-Forwarded-For"] = "192.0.2.7"
    elsewhere.fill("/signin", email=ADA, password=PASSWORD)
    world.clock.advance(minutes=15)
    guesser.fill("/signin", email=ADA, password=PASSWORD)
    assert guesser.signed_in


@pytest.mark.slow
def test_a_session_ends_with_signing_out_a_new_password_or_its_thirty_days(world, visit):
    laptop, phone, copy = visit(world), visit(world), visit(world)
    laptop.sign_up(ADA)
    phone.fill("/signin", email=ADA, password=PASSWORD)
    assert "current password is wrong" in laptop.fill(
        "/account/password", 422, current="x", password=PASSWORD
    )
    laptop.fill("/account/password", current=PASSWORD, password="another good one")
    assert (laptop.signed_in, phone.signed_in) == (True, False)

    copy.cookies.update(laptop.cookies)
    assert copy.signed_in
    laptop.fill("/signout")
    assert not copy.signed_in

    phone.fill("/signin", email=ADA, password="another good one")
    world.clock.advance(days=30)
    assert not phone.signed_in
    assert "Sign in" in phone.read("/")


def test_a_token_is_shown_once_and_can_be_revoked_and_no_secret_is_stored(world, visit):
    ada = visit(world)
    ada.sign_up(ADA)
    token = ada.fill("/account/tokens", name="laptop").secret
    assert _works(world, token)
    page = ada.read("/account")
    assert "laptop" in page
    assert token not in page.source

    with world.installation.read() as db:
        stored = repr([db.execute(select(table)).all() for table in Base.metadata.tables.values()])
        assert db.scalar(select(User.password_hash).where(User.email == ADA)).startswith("$argon2id$")
    assert not [each for each in (token, PASSWORD, *ada.cookies.values()) if each in stored]

    ada.fill(_form(page, "/revoke"))
    assert not _works(world, token)


@pytest.mark.slow
def test_a_reset_ends_every_session_and_token_and_its_link_expires(world, visit):
    ada, organiser = visit(world), visit(world, world.organiser)
    ada.sign_up(ADA)
    token = ada.fill("/account/tokens", name="laptop").secret
    assert "does not send email" in visit(world).fill("/forgot", 409, email=ADA)

    late = organiser.fill("/manage/accounts/2/link").secret
    world.clock.advance(days=3)
    visit(world).open_link(late, 404, password=PASSWORD)
    replaced, link = (organiser.fill("/manage/accounts/2/link").secret for _ in range(2))
    visit(world).open_link(replaced, 404, password=PASSWORD)
    assert not _works(world, link.partition("#")[2])
    visit(world).open_link(link, password="another good one")
    assert (ada.signed_in, _works(world, token)) == (False, False)


@pytest.mark.slow
def test_the_first_organiser_gets_a_password_from_the_command_line(world, visit, monkeypatch):
    monkeypatch.setenv("SNOOZEBOARD_HOME", str(world.installation.settings.home))
    monkeypatch.setenv("SNOOZEBOARD_PUBLIC_URL", f"{world.address}/")
    command = [sys.executable, "-m", "snoozeboard_cli", "user", "link", "organiser@example.org"]
    link = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    assert link.startswith(f"{world.address}/reset#")
    organiser = visit(world)
    organiser.open_link(link, password=PASSWORD)
    assert "Queue and workers" in organiser.read("/manage")
    assert ok(world.organiser.get("/me"))["organiser"]  # a first password leaves the token as it is


def test_the_account_page_links_to_the_api_docs(world, visit):
    assert "/docs" in visit(world, world.organiser).read("/account").values("href")


def test_signing_out_works_on_a_site_under_a_path(make_world, visit):
    world = make_world(public_url="http://127.0.0.1/sleep")
    browser = visit(world, world.organiser)
    kept = dict(browser.cookies)
    assert browser.post("/sleep/signout").status_code == 303
    browser.cookies.update(kept)
    assert browser.get("/sleep/account").status_code == 303

"""Organisers and suspensions."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from snoozeboard_core.accounts import accounts, administration, tokens
from snoozeboard_core.entries import intake
from snoozeboard_core.errors import Forbidden
from snoozeboard_core.runs import planning
from snoozeboard_core.storage import challenges
from snoozeboard_core.tables import User
from tests.support import tiny
from tests.support.visitors import PASSWORD
from tests.support.world import ok, refusal

ADA, FIRST = "ada@example.org", "organiser@example.org"


def set_role(world, email, organiser, by=None):
    return (by or world.organiser).put(
        f"/accounts/{world.id_of(email)}/organiser", json={"organiser": organiser}
    )


def suspend(world, email):
    return world.organiser.post(f"/accounts/{world.id_of(email)}/suspend", json={"reason": "Spam"})


def test_the_last_organiser_cannot_go_in_any_way(world):
    world.load()
    ada = world.person(ADA)
    assert "last organiser" in refusal(set_role(world, FIRST, False), 409)
    assert "last organiser" in refusal(world.organiser.delete(f"/accounts/{world.id_of(FIRST)}"), 409)
    assert "your own" in refusal(suspend(world, FIRST), 409)
    ok(set_role(world, ADA, True))
    ok(ada.get("/queue"))
    ok(suspend(world, ADA))  # an organiser who cannot sign in does not count
    assert "last organiser" in refusal(set_role(world, FIRST, False), 409)
    ok(set_role(world, ADA, False))
    assert [act[1] for act in world.acts()[1:]] == ["make organiser", "suspend", "unmake organiser"]


def test_two_organisers_who_unmake_each_other_leave_one(each_world):
    world = each_world
    ada = world.person(ADA, organiser=True)
    with ThreadPoolExecutor(2) as pool:
        replies = list(pool.map(set_role, [world] * 2, [ADA, FIRST], [False] * 2, [world.organiser, ada]))
    assert sum(each.is_success for each in replies) == 1
    assert sum(ok(each.get("/me"))["organiser"] for each in (ada, world.organiser)) == 1


def test_a_former_organiser_cannot_come_back_by_a_link_made_earlier(world, visit):
    ada = world.person(ADA, organiser=True)
    link = visit(world, ada).fill(f"/manage/accounts/{world.id_of(FIRST)}/link").secret
    ok(set_role(world, ADA, False))
    refusal(ada.get("/accounts"), 403)
    visit(world).open_link(link, 404, password=PASSWORD)


def test_nobody_who_competes_is_made_an_organiser(world):
    world.load()
    world.person(ADA, team="Owls").submit(tiny.code(0.1), dry_run=True)
    assert "organisers see hidden results" in refusal(set_role(world, ADA, True), 409)
    ok(world.organiser.post(f"/accounts/{world.id_of(ADA)}/remove", json={"reason": "Joins us"}))
    assert ok(set_role(world, ADA, True))["organiser"]


def test_a_suspended_account_has_no_way_in_until_it_is_restored(posting_world, visit):
    world = posting_world
    world.load()
    ada = world.person(ADA, team="Owls", password=PASSWORD)
    entry, browser = ada.submit(tiny.code(0.1)), visit(world, ada)
    invitation = browser.fill("/team/invitations", email="friend@example.org").secret
    link = visit(world, world.organiser).fill(f"/manage/accounts/{world.id_of(ADA)}/link").secret

    assert ok(suspend(world, ADA))["suspended"]
    refusal(ada.get("/me"), 401)
    assert not browser.signed_in
    assert "suspended" in browser.fill("/signin", 403, email=ADA, password=PASSWORD)
    assert "suspended" not in browser.fill("/signin", 422, email=ADA, password="wrong")
    browser.open_link(link, 404, password=PASSWORD)
    visit(world, world.person("friend@example.org")).open_link(invitation, 404)
    visit(world, world.organiser).fill(f"/manage/accounts/{world.id_of(ADA)}/link", 403)
    browser.fill("/forgot", email=ADA)
    world.work()
    assert ADA not in [each.recipient for each in world.outbox()]
    assert world.stranger.ranking() == [(1, entry)]

    ok(world.organiser.post(f"/accounts/{world.id_of(ADA)}/restore"))
    refusal(ada.get("/me"), 401)
    browser.fill("/signin", email=ADA, password=PASSWORD)
    assert browser.signed_in


def test_an_upload_that_is_on_its_way_ends_with_the_suspension(world, monkeypatch):
    world.load()
    ada, submit = world.person(ADA, team="Owls"), intake.submit

    def suspended_meanwhile(*arguments, **options):
        ok(suspend(world, ADA))
        return submit(*arguments, **options)

    monkeypatch.setattr(intake, "submit", suspended_meanwhile)
    assert "suspended" in refusal(ada.upload(tiny.code(0.1)), 403)
    assert ok(world.organiser.get("/challenges/tiny/entries")) == []


@pytest.mark.parametrize("ending", ["unmade", "suspended", "deleted"])
def test_a_request_that_waited_for_its_turn_has_no_power_that_was_taken_meanwhile(each_world, ending):
    world = each_world
    world.load()
    world.person(ADA, organiser=True)
    with world.installation.read() as db:
        as_it_arrived = accounts.get_user(db, ADA)
    end = {
        "unmade": lambda: set_role(world, ADA, False),
        "suspended": lambda: suspend(world, ADA),
        "deleted": lambda: world.organiser.delete(f"/accounts/{as_it_arrived.id}"),
    }
    ok(end[ending]())
    tries = [lambda db, own: planning.finalise(db, challenge=challenges.get(db, "tiny"), by=as_it_arrived)]
    if ending == "unmade":
        tries.append(
            lambda db, own: administration.set_organiser(db, user=own, organiser=True, by=as_it_arrived)
        )
    else:
        tries.append(lambda db, own: tokens.create(db, user=as_it_arrived, name="spare"))
    if ending == "suspended":
        tries.append(lambda db, own: administration.restore(db, user=own, by=as_it_arrived))
    for attempt in tries:
        with pytest.raises(Forbidden), world.installation.write() as db:
            attempt(db, db.get_one(User, as_it_arrived.id))


def test_an_organiser_can_step_down(world):
    ada = world.person(ADA, organiser=True)
    assert not ok(set_role(world, ADA, False, by=ada))["organiser"]

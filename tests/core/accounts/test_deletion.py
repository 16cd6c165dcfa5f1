from sqlalchemy import select

from snoozeboard_core.tables import Base
from tests.support import tiny
from tests.support.visitors import PASSWORD
from tests.support.world import ok, refusal


def everything_stored(world):
    with world.installation.read() as db:
        return repr([db.execute(select(table)).all() for table in Base.metadata.tables.values()]).lower()


def test_deleting_leaves_no_address_in_any_table_and_every_result(posting_world, visit):
    world, old, new = posting_world, "lovelace@example.org", "ada.lovelace@example.org"
    world.load(top='terms = "Be good."')
    ada, browser = world.person(old, team="Owls", password=PASSWORD), visit(world, world.organiser)
    world.clock.advance(hours=1)
    account = f"/accounts/{world.id_of(old)}"
    ok(ada.put("/challenges/tiny/terms", json={"digest": ok(ada.get("/challenges/tiny"))["terms_digest"]}))
    ok(ada.put("/team/name", json={"name": "Night Owls"}))
    browser.fill(f"/manage{account}/link")
    ok(ada.put("/me/email", json={"email": new, "password": PASSWORD}))
    browser.open_link(next(word for word in world.outbox()[-1].body.split() if "#snz_" in word))
    ok(ada.put("/me/email", json={"email": "lovelace@third.example.org", "password": PASSWORD}))
    entry = ada.submit(tiny.code(0.3))
    world.work()
    visit(world, ada).fill("/team/invitations", email="friend@example.org")
    visit(world, world.team("Larks")).fill("/team/invitations", email=new)
    grant = {"team": "Night Owls", "reason": f"Asked by {new.title()}, once '{old}'."}
    ok(world.organiser.post("/challenges/tiny/grants", json=grant))
    assert "once the final" in refusal(ada.post("/me/delete", json={"password": PASSWORD}), 409)
    world.finish()
    before = world.stranger.board("final"), ok(world.organiser.get(f"/entries/{entry}/receipt"))

    refusal(ada.post("/me/delete", json={"password": "wrong"}), 422)
    assert "lovelace" in everything_stored(world)
    assert ok(ada.post("/me/delete", json={"password": PASSWORD}))["deleted"]
    assert "lovelace" not in everything_stored(world)
    assert "argon2" not in everything_stored(world)
    assert (world.stranger.board("final"), ok(world.organiser.get(f"/entries/{entry}/receipt"))) == before
    refusal(ada.get("/me"), 401)
    refusal(world.organiser.post(f"{account}/restore"), 404)
    assert "deleted" not in str([each["email"] for each in ok(world.organiser.get("/accounts"))])
    assert "deleted account 2" in world.organiser.get("/challenges/tiny/entries.csv").text
    refusal(world.person(new).get(f"/entries/{entry}"), 404)


def test_an_organiser_deletes_even_one_who_competes_and_the_entry_is_still_scored(each_world):
    world = each_world
    world.load()
    entry = world.person("ada@example.org", team="Owls").submit(tiny.code(0.3))
    world.person("lone@example.org", team="Larks")
    for email in ("ada@example.org", "lone@example.org"):
        ok(world.organiser.delete(f"/accounts/{world.id_of(email)}"))
    assert world.acts()[-1] == ("organiser@example.org", "delete account", "deleted account 3")
    world.work()
    world.finish()
    assert world.stranger.ranking("final") == [(1, entry)]
    assert "larks" not in everything_stored(world)


def test_deleting_ones_own_account_is_no_way_to_more_late_entries(world, visit):
    world.load("[rules]\nlate_entries = true")
    world.finish()
    eve = world.person("eve@example.org", team="Owls", password=PASSWORD)
    eve.submit(tiny.code(0.1))
    visit(world, eve).fill("/team/leave")
    assert "Ask an organiser" in refusal(eve.post("/me/delete", json={"password": PASSWORD}), 409)


def test_a_declined_account_leaves_no_address_in_the_log(world, visit):
    world.load()
    visit(world).sign_up("stranger@example.org")
    visit(world, world.organiser).fill(f"/manage/accounts/{world.id_of('stranger@example.org')}/decline")
    assert world.acts()[-1][1:] == ("decline", "declined account")

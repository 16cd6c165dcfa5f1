from tests.support.visitors import PASSWORD
from tests.support.world import ok, refusal

ADA, NEW = "ada@example.org", "ada@new.example.org"


def change(person, email=NEW, password=PASSWORD):
    return person.put("/me/email", json={"email": email, "password": password})


def link_to(world, email):
    (letter,) = [each for each in world.outbox() if each.recipient == email and "#snz_" in each.body]
    return next(word for word in letter.body.split() if "#snz_" in word)


def test_without_mail_the_address_changes_at_once_but_only_with_the_password(world, visit):
    ada = world.person(ADA, password=PASSWORD)
    assert "password is wrong" in refusal(change(ada, password="wrong"), 422)
    assert "already has an account" in refusal(change(ada, "Organiser@example.org"), 409)
    assert "not an email address" in refusal(change(ada, "ada"), 422)
    assert "have none yet" in refusal(change(world.team("Owls")), 409)
    assert ok(change(ada, NEW.upper()))["email"] == NEW
    visit(world).fill("/signin", 422, email=ADA, password=PASSWORD)
    visit(world).fill("/signin", email=NEW, password=PASSWORD)


def test_with_mail_the_new_address_confirms_and_the_old_one_is_told_and_shut_out(posting_world, visit):
    world = posting_world
    ada, stranger = world.person(ADA, password=PASSWORD), visit(world)
    stranger.fill("/forgot", email=ADA)
    reset = link_to(world, ADA)
    ok(change(ada, "typo@example.org"))
    mistyped = link_to(world, "typo@example.org")
    assert (ok(change(ada))["unconfirmed_email"], ok(ada.get("/me"))["email"]) == (NEW, ADA)
    stranger.open_link(mistyped, 404)
    assert "typo@example.org" not in [each.recipient for each in world.outbox()]
    link = link_to(world, NEW)
    assert "address is changed" in stranger.open_link(link)
    assert not stranger.signed_in
    assert ok(ada.get("/me"))["email"] == NEW
    assert [each.subject for each in world.outbox() if each.recipient == ADA] == [
        "[Snoozeboard] Your email address has changed"
    ]
    stranger.open_link(link, 404)
    stranger.open_link(reset, 404, password=PASSWORD)


def test_a_link_fails_if_the_address_was_taken_or_the_password_changed_meanwhile(posting_world, visit):
    world = posting_world
    ada = world.person(ADA, password=PASSWORD)
    ok(change(ada))
    world.person(NEW)
    assert "already has an account" in visit(world).open_link(link_to(world, NEW), 409)
    ok(change(ada, "thief@example.org"))
    visit(world, ada).fill("/account/password", current=PASSWORD, password="another long one")
    visit(world).open_link(link_to(world, "thief@example.org"), 404)


def test_an_organisers_change_is_logged_with_both_addresses(world):
    world.load()
    world.person(ADA)
    ok(world.organiser.put(f"/accounts/{world.id_of(ADA)}/email", json={"email": NEW}))
    assert world.acts()[-1] == ("organiser@example.org", "change address", NEW)
    assert ok(world.organiser.get("/challenges/tiny/audit"))[-1]["reason"] == f"It was {ADA}"


def test_taking_an_address_and_giving_it_up_changes_no_line_about_others(world):
    world.load()
    world.person(pat := "pat.o'brien@example.org")
    reason = {"reason": "Also writes as pat@else.example.org"}
    ok(world.organiser.post(f"/accounts/{world.id_of(pat)}/suspend", json=reason))
    before = ok(world.organiser.get("/challenges/tiny/audit"))
    world.clock.advance(hours=1)
    eve = world.person("eve@example.org", password=PASSWORD)
    for email in ("pat@else.example.org", "brien@example.org", "organi\u017fer@example.org"):
        ok(change(eve, email))
    ok(eve.post("/me/delete", json={"password": PASSWORD}))
    assert ok(world.organiser.get("/challenges/tiny/audit"))[: len(before)] == before

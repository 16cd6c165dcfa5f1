from tests.support import scenes
from tests.support.world import ok, refusal

SLUG = "apnea-minutes"


def test_an_invitation_admits_one_person_once(each_world, visit):
    world = each_world
    ada, bob, eve = (visit(world, world.person(f"{name}@example.org")) for name in ("ada", "bob", "eve"))
    ada.fill("/team", name="Owls")
    link = ada.fill("/team/invitations", email="bob@example.org").secret
    assert "Join Owls" in visit(world).read(link.partition("#")[0])
    assert "link is incomplete" in eve.open_link(link[:-1], 404)
    assert "ada@example.org lead bob@example.org you" in bob.open_link(link)
    assert "has been used" in eve.open_link(link, 404)
    assert "in your team already" in ada.fill("/team/invitations", 409, email="BOB@example.org")


def test_an_invitation_ends_when_withdrawn_expired_or_its_sender_leaves(world, visit):
    ada, bob = visit(world, world.team("Owls")), visit(world, world.person("bob@example.org"))
    world.team("Owls")

    def invite():
        return ada.fill("/team/invitations", email="bob@example.org")

    page = invite()
    ada.fill(next(action for action in page.values("action") if action.endswith("/withdraw")))
    bob.open_link(page.secret, 404)
    link = invite().secret
    world.clock.advance(days=7)
    bob.open_link(link, 404)
    link = invite().secret
    ada.fill("/team/leave")
    bob.open_link(link, 404)


def test_no_team_can_pass_for_another_and_an_unused_name_is_freed(world, visit):
    ada, bob = visit(world, world.team("Night Owls")), visit(world, world.person("bob@example.org"))
    for name in ("night  owls", "Night\u200b Owls", "\uff2eight Owls"):
        assert "already exists" in bob.fill("/team", 409, name=name)
    assert "control character" in bob.fill("/team", 422, name="Owls\nBcc: x")
    ada.fill("/team/leave")
    assert "Members" in bob.fill("/team", name="Night Owls")


def test_a_person_stays_in_a_team_while_it_competes(world, visit):
    scenes.load_answer_challenge(world, SLUG)
    owl = world.team("Owls")
    ada, lark = visit(world, owl), visit(world, world.team("Larks"))
    entry_id = owl.submit(scenes.minutes("N"), slug=SLUG)
    link = lark.fill("/team/invitations", email="ada@example.org").secret
    assert "Leave it first" in ada.open_link(link, 409)
    assert "only one team" in ada.fill("/team/leave", 409)
    world.finish(SLUG)
    ada.fill("/team/leave")
    assert "Larks" in ada.open_link(link)
    ada.read(f"/entries/{entry_id}", 404)


def test_a_new_team_is_no_way_round_the_limit_on_dry_runs(world, visit):
    scenes.load_answer_challenge(world, SLUG)
    owl = world.team("Owls")
    owl.submit(scenes.minutes("N"), slug=SLUG, dry_run=True)
    ada = visit(world, owl)
    assert "in the last hour" in ada.fill("/team/leave", 429)
    world.clock.advance(hours=1)
    assert "You have left" in ada.fill("/team/leave")


def test_someone_taken_out_of_a_team_cannot_enter_the_same_challenge_again(world, visit):
    scenes.load_answer_challenge(world, SLUG)
    owl = world.team("Owls")
    owl.submit(scenes.minutes("N"), slug=SLUG)
    visit(world, world.organiser).fill("/manage/accounts/2/remove", reason="Asked to.")
    assert ok(world.organiser.get(f"/challenges/{SLUG}/audit"))[-1]["reason"] == "Asked to."
    visit(world, owl).fill("/team", name="Larks")
    assert "another team" in refusal(owl.upload(scenes.minutes("A"), slug=SLUG), 409)

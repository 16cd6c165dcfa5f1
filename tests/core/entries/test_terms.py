from snoozeboard_core.entries import intake
from tests.support import tiny
from tests.support.world import ok, refusal

TERMS = 'terms = "Identify nobody."'


def accept(person, digest=None):
    digest = digest or ok(person.get("/challenges/tiny"))["terms_digest"] or "none"
    return person.put("/challenges/tiny/terms", json={"digest": digest})


def test_each_person_accepts_the_terms_before_any_upload(each_world):
    world = each_world
    world.load(top=TERMS)
    ada, bob = world.team("Owls"), world.team("Owls")
    assert ok(world.stranger.get("/challenges/tiny"))["terms"] == "Identify nobody."
    assert ok(ada.get("/challenges/tiny"))["terms_due"]
    for dry_run in (True, False):
        assert "snoozeboard terms -c tiny" in refusal(ada.upload(tiny.code(0.1), dry_run=dry_run), 403)
    for _ in range(2):
        assert not ok(accept(ada))["terms_due"]
    ada.submit(tiny.code(0.1))
    refusal(bob.upload(tiny.code(0.1)), 403)


def test_new_words_must_be_accepted_again_but_new_spacing_need_not(world):
    world.load(top=TERMS)
    ada = world.team("Owls")
    old = ok(accept(ada))["terms_digest"]
    assert not [each for each in world.load(top='terms = " Identify\\nnobody."').warnings if "terms" in each]
    entry = ada.submit(tiny.code(0.1), key="first")
    assert "accept them again" in " ".join(world.load(top='terms = "Share nothing."').warnings)
    assert "have changed" in refusal(ada.upload(tiny.code(0.2)), 403)
    assert ada.submit(tiny.code(0.1), key="first") == entry  # a lost reply is still given
    assert "changed since you read them" in refusal(accept(ada, old), 409)
    ok(accept(ada))
    ada.submit(tiny.code(0.2))


def test_an_upload_is_not_lost_to_terms_that_change_while_it_is_sent(world, monkeypatch):
    world.load(top=TERMS)
    ok(accept(ada := world.team("Owls")))
    submit = intake.submit

    def after_a_reload(*arguments, **options):
        world.load(top='terms = "Share nothing."')
        return submit(*arguments, **options)

    monkeypatch.setattr(intake, "submit", after_a_reload)
    assert ada.upload(tiny.code(0.1)).status_code == 202


def test_a_challenge_without_terms_has_none_to_accept(world):
    world.load()
    assert "no terms" in refusal(accept(world.team("Owls")), 409)


def test_an_organiser_who_enters_for_a_team_accepts_them_too(world):
    world.load(top=TERMS)
    ada = world.person("ada@example.org", team="Owls", organiser=True)
    ada.submit(tiny.code(0.1), baseline="Ours")
    refusal(ada.upload(tiny.code(0.1)), 403)
    ok(accept(ada))
    ada.submit(tiny.code(0.1))

import pytest

from snoozeboard_core.mail import outbox
from tests.support import tiny
from tests.support.world import ok, refusal

PATH = "/challenges/tiny/announcements"


def test_an_announcement_is_shown_at_once_logged_and_can_be_deleted(each_world, visit):
    world = each_world
    world.load()
    stranger = visit(world)
    assert "Data" not in stranger.read("/challenges/tiny")
    first = ok(world.organiser.post(PATH, json={"title": "Data <i>", "text": "**New**\0 <script>x</script>"}))
    page = stranger.read("/challenges/tiny")
    assert "Data <i>" in page
    assert "<strong>New</strong>" in page.source
    assert "<script>x" not in page.source
    second = ok(world.organiser.post(PATH, json={"title": "Deadline", "text": "word " * 200}))
    assert "Read the announcement" in stranger.read("/challenges/tiny")
    assert [each["id"] for each in ok(world.stranger.get(PATH))] == [second["id"], first["id"]]
    assert len(ok(world.organiser.delete(f"{PATH}/{second['id']}"))) == 1
    assert "Data <i>" in stranger.read("/challenges/tiny")
    refusal(world.organiser.delete(f"{PATH}/{second['id']}"), 404)
    assert [act[1:] for act in world.acts()[-2:]] == [
        ("announce", "Deadline"),
        ("delete announcement", "Deadline"),
    ]


@pytest.mark.parametrize(
    ("order", "status", "cause"),
    [
        ({"title": "Two\nlines"}, 422, "line break"),
        ({"title": "Long", "text": "x" * 20_001}, 422, "at most 20,000"),
        ({"title": "Mail", "email": True}, 409, "does not send email"),
    ],
)
def test_a_refused_announcement_is_not_posted(world, order, status, cause):
    world.load()
    assert cause in refusal(world.organiser.post(PATH, json=order), status)
    assert ok(world.stranger.get(PATH)) == []


def test_it_is_mailed_once_to_each_participant_and_holds_up_no_link(posting_world, visit):
    world = posting_world
    world.load(top='terms = "Be good."')
    acceptance = {"digest": ok(world.stranger.get("/challenges/tiny"))["terms_digest"]}
    ada, reader = world.person("ada@example.org", team="Owls"), world.person("reader@example.org")
    for name, team in (("bob", "Owls"), ("barred", "Owls"), ("idle", "Larks")):
        world.person(f"{name}@example.org", team=team)
    for person in (ada, reader):
        ok(person.put("/challenges/tiny/terms", json=acceptance))
    ada.submit(tiny.code(0.1), dry_run=True)
    ok(world.organiser.post(f"/accounts/{world.id_of('barred@example.org')}/suspend", json={"reason": "So"}))

    order = {"title": "News", "text": "Read it.", "email": True}
    assert ok(world.organiser.post(PATH, json=order))["emails"] == 3
    assert "latest announcement already" in refusal(world.organiser.post(PATH, json=order), 409)
    letters = world.outbox()
    assert [each.recipient for each in letters] == [
        f"{name}@example.org" for name in ("ada", "reader", "bob")
    ]
    assert letters[0].subject == "[A tiny challenge] News"
    assert "example.org\n" not in letters[0].body
    visit(world).fill("/forgot", email="idle@example.org")
    assert outbox.claim(world.installation).recipient == "idle@example.org"
    ok(world.organiser.delete(f"{PATH}/1"))
    assert [each.recipient for each in world.outbox()] == ["idle@example.org"]

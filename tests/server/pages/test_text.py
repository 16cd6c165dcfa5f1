"""Users' text stays text in pages and plots."""

import json

import pytest

from snoozeboard_server.pages import formats
from tests.support import scenes, tiny
from tests.support.visitors import Html
from tests.support.world import ok


def _odd(word):
    return f'\'" odd="</title><odd>{word} Zoë 队 &amp; {{{{7*7}}}}'


@pytest.mark.slow
def test_every_text_that_a_user_gives_is_shown_as_it_was_typed(world, visit):
    phase = f"[[phases]]\nname = {json.dumps(_odd('phase'))}\nentries_per_team = 9\n"
    text = tiny.challenge_text(
        world.data, more=f"{phase}opens = 2020-01-01T00:00:00Z\ncloses = 2120-01-01T00:00:00Z"
    )
    world.load(text=text.replace('"A tiny challenge"', json.dumps(_odd("title"))))
    person = world.person("o'&amp@example.org", team=_odd("team"))
    owl, organiser = visit(world, person), visit(world, world.organiser)
    files = {"AUTHORS.txt": _odd("authors"), "say": _odd("log")}
    archive = tiny.entry(tiny.outputs(0.3), before="cat say", files=files)
    owl.post("/challenges/tiny/entries", files={"file": ("<odd>file'.zip", archive)})
    person.submit(tiny.entry({}, before="cat say; exit 1", files={"say": f"KeyError: {_odd('error')}"}))
    world.work()
    scenes.stall(world, person.submit(archive, dry_run=True), _odd("fault"))
    ok(world.organiser.put("/entries/1/standing", json={"standing": "unofficial", "reason": _odd("reason")}))
    ok(
        world.organiser.post(
            "/challenges/tiny/announcements", json={"title": _odd("news"), "text": _odd("text")}
        )
    )
    world.organiser.submit(archive, baseline=_odd("baseline"))
    world.work()
    owl.fill("/account/tokens", name=_odd("token"))
    link = owl.fill("/team/invitations", email="a@example.org").secret

    # Each page that either can reach by links, and some that only a form leads to.
    pages = [
        owl.fill("/signin", 422, email=_odd("typed"), next=_odd("next")),
        owl.read(link.partition("#")[0]),
        Html(owl.get("/challenges/tiny", params={"q": _odd("search"), "sort": _odd("sort")}).text),
        owl.read("/challenges/<odd>slug", 404),
        organiser.read("/challenges/tiny/manage/compare?first=1&second=1"),
    ]
    for visitor in (owl, organiser):
        paths = ["/"]
        for path in paths:
            pages.append(visitor.read(path))
            links = (each.partition("#")[0] for each in pages[-1].values("href"))
            inside = {
                each for each in links if each.startswith("/") and not each.startswith(("/api", "/static"))
            }
            paths += sorted(
                each for each in inside - set(paths) if "?start=" not in each
            )  # zooms are endless

    assert len(pages) > 30
    for page in pages:
        assert not [tag for tag, attributes in page.tags if tag == "odd" or "odd" in attributes], page
    shown = " ".join(page.text + " ".join(filter(None, page.values("value"))) for page in pages)
    words = [
        "phase",
        "title",
        "team",
        "authors",
        "log",
        "error",
        "fault",
        "reason",
        "token",
        "typed",
        "search",
        "news",
        "baseline",
    ]
    assert [word for word in words if _odd(word) not in shown] == []
    assert "<odd>file'.zip" in shown
    assert "o'&amp@example.org" in shown
    plots = organiser.read("/challenges/tiny/plots").source
    assert _odd("team") in Html(plots[plots.index("<svg") : plots.index("</figure>")])


@pytest.mark.parametrize(
    "text",
    [
        "<script>alert(1)</script>",
        '<a href="javascript:alert(1)" onclick="alert(1)" style="color: red" id="upload" data-poll="/">x</a>',
        "[x](data:text/html,x)",
        '<img src="https://example.org/x.png"><iframe src="https://example.org"></iframe>',
        '<form action="/signout"><button>x</button></form><svg><use href="https://example.org"/></svg>',
        "![x](https://example.org/x.png)",
        "</article></main><h1>x</h1>",
    ],
)
def test_a_description_can_neither_run_nor_load_anything(text):
    html = Html(formats.markdown(text))
    assert {tag for tag, _ in html.tags} <= {"p", "a", "h2"}
    assert {name for _, attributes in html.tags for name in attributes} <= {"href", "rel"}
    assert all(link.startswith("https://") for link in html.values("href"))
    assert "</main>" not in html.source


def test_a_description_keeps_its_structure():
    html = Html(formats.markdown("# Data\n\nSaO<sub>2</sub> *at* [x](https://example.org)\n\n|a|\n|-|\n|1|"))
    assert {"h2", "sub", "em", "a", "table"} <= {tag for tag, _ in html.tags}

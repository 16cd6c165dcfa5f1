"""An entry's commit and repository are the entrant's claim: checked in form, and kept without credentials."""

import pytest

from snoozeboard_core.entries.origins import repository_at
from snoozeboard_core.errors import Invalid
from tests.support import tiny
from tests.support.visitors import Html, Visitor
from tests.support.world import ok, refusal

COMMIT = "0123456789abcdef" * 2 + "01234567"


@pytest.mark.parametrize(
    ("address", "kept"),
    [
        ("https://example.org/owls/entry.git", None),
        ("https://[::1]:8443/@owls/entry", None),
        ("git@example.org:owls/entry.git", None),
        ("https://example.org/@owls/entry", None),
        ("https://example.org:8443/%40owls/entry", None),
        ("alias:entry", None),
        ("file:///srv/entry", None),
        ("https://hunter22@example.org/entry", "https://example.org/entry"),
        ("https://owl@example.org:hunter22#?@example.org/entry", "https://example.org/entry"),
        ("ssh://git:hunter22@example.org:22/entry", "ssh://git@example.org:22/entry"),
    ],
)
def test_an_address_is_kept_without_its_credentials(address, kept):
    found = repository_at(address)
    assert (found.url, "hunter22" in repr(found)) == (kept or address, False)


@pytest.mark.parametrize(
    "address",
    [
        "https://example.org/entry?token=hunter22",
        "https://owl:12/hunter22@example.org/entry",
        "owl:hunter22@example.org/entry",
        "https:/owl:hunter22@example.org/entry",
        "https://example.org/entry#hunter22",
        "ftp://owl:hunter22@example.org/entry",
        "https://owl:1234/@example.org/hunter22",
        "https://o.wl:12/hunter22/@example.org/entry",
        "https://owl:hunter22@a.b/@example.org/entry",
        "https://hunter22/@example.org/entry",
        "owl:hunter22/@example.org/entry",
        "helper::hunter22",
        "-hunter22:entry",
        "https://example.org/\x1bhunter22",
        "https://example.org/" + "hunter22" * 300,
    ],
    ids=range(15),
)
def test_any_other_address_is_refused_and_not_quoted(address):
    with pytest.raises(Invalid, match="The repository's address") as raised:
        repository_at(address)
    assert "hunter22" not in str(raised.value)


def upload(person, **fields):
    files = {"file": tiny.zipped({"next.sh": ""})}
    return person.post("/challenges/tiny/entries", files=files, data=fields, headers={"Idempotency-Key": "k"})


def test_the_claim_is_checked_and_shown_as_text(each_world):
    world = each_world
    world.load()
    owls = world.team("Owls")
    for commit in ("main", COMMIT[:12], COMMIT + "\0"):
        assert "40 or 64 hexadecimal digits" in refusal(upload(owls, commit=commit), 422)
    assert "no commit" in refusal(upload(owls, repository="https://example.org/entry"), 422)

    entry = ok(upload(owls, commit=COMMIT.upper(), repository="https://owl:hunter22@example.org/<b>entry"))
    assert (entry["commit"], entry["repository"]) == (COMMIT, "https://example.org/<b>entry")
    assert "for a different upload" in refusal(upload(owls, commit="f" * 40), 409)
    with Visitor(world, owls) as browser:
        page = Html(browser.get(f"/entries/{entry['id']}").text)
    assert f"{COMMIT} Repository https://example.org/<b>entry" in page
    assert not [link for link in page.values("href") if "example.org" in link]

"""The commands for accounts, teams, drafts, terms and announcements."""

import csv
from xml.etree import ElementTree

import pytest

from tests.support import tiny
from tests.support.invoking import Shell
from tests.support.visitors import PASSWORD

pytestmark = pytest.mark.slow


def shell_of(world, person):
    return Shell(world.folder / "user", url=world.address, token=person.token)


def test_a_season_from_its_draft_to_a_late_entry(world, tmp_path):
    more = tiny.phase("entries_per_team = 3\nentries_per_day = 1") + "[rules]\nlate_entries = true"
    (file := tmp_path / "challenge.toml").write_text(
        tiny.challenge_text(world.data, top='terms = "Be good."', more=more)
    )
    (archive := tmp_path / "entry.zip").write_bytes(tiny.code(0.3))
    server = Shell(world.installation.settings.home)
    organiser, owl = shell_of(world, world.organiser), shell_of(world, world.team("Owls"))

    assert "It is a draft" in server.text("challenge", "load", file, "--draft")
    assert "no challenge yet" in owl.error("status")
    assert "Baseline 1 of Threshold" in organiser.text("submit", archive, "--baseline", "Threshold")
    assert "Everyone can see tiny, and it takes entries" in organiser.text("open")
    assert "is not text" in organiser.run("announce", "Welcome", "-", typed="H\0i\0", status=1)[1]
    assert "Posted announcement 1." in organiser.text("announce", "Welcome", "-", typed="Héllo \x1b[2J\n")
    assert "Héllo \\x1b[2J" in owl.text("announcements")
    assert "no announcement" in organiser.text("announcements", "--delete", 1)

    assert "snoozeboard terms -c tiny" in owl.run("submit", archive, status=1)[1]
    out, errors = owl.run("terms")
    assert (out, "--accept" in errors) == ("Be good.\n", True)
    owl.run("terms", "--accept")
    owl.run("submit", archive)
    world.work(1)
    claim = world.claim()
    assert "running: check on public records" in owl.text("status", 2)
    world.attempt(claim).run()
    world.work()
    assert "Entries left today: 0\nThe next entry can be sent after" in owl.text("status")
    _, headings, baseline, ranked = owl.text("leaderboard").splitlines()
    assert (headings.split()[3], baseline.split()[0], baseline.split()[-3]) == ("AUPRC", "-", "baseline;")
    assert ranked.split()[:2] == ["1", "Owls"]

    owl.run("plot", 2, plot := tmp_path / "night.svg")
    assert "pub1, AUPRC" in "".join(ElementTree.parse(plot).getroot().itertext())
    assert "no output to plot" in owl.error("plot", 2, plot, "--record", "hid1")
    organiser.run("plot", 2, plot, "--record", "hid1", "--start", 1, "--end", 2)
    assert "hid1" in plot.read_text()
    assert "still counts" in owl.text("withdraw", 2)

    world.finish()
    world.clock.advance(hours=1)
    assert "Late entry 3" in owl.text("submit", archive)
    world.work()
    assert "Late entries of tiny" in owl.text("leaderboard", "--board", "late")
    exported = {
        what: organiser.text("export", what).splitlines() for what in ("entries", "participants", "accounts")
    }
    assert [len(list(csv.DictReader(lines))) for lines in exported.values()] == [3, 1, 2]


def test_teams_and_accounts(world):
    ada = shell_of(world, world.person("ada@example.org", team="Owls", password=PASSWORD))
    bob = shell_of(world, world.person("bob@example.org", team="Owls"))
    world.person("cy@example.org", team="Owls")
    organiser = shell_of(world, world.organiser)

    assert "Team Bats\n  ada@example.org (lead)" in bob.text("team", "rename", "Bats")
    ada.run("team", "remove", "cy@example.org")
    organiser.run("team", "remove", "bob@example.org", "--reason", "Asked")
    organiser.run("team", "rename", "Larks", "--team", "Bats", "--reason", "Asked")
    assert "is now a@example.org" in ada.text("account", "email", "a@example.org", typed=f"{PASSWORD}\n")
    assert ada.json("team", "show") == {
        "name": "Larks",
        "members": ["a@example.org"],
        "lead": "a@example.org",
    }

    assert "Only an organiser" in bob.error("account", "list")
    assert "last organiser" in organiser.error("account", "organiser", "organiser@example.org", "--remove")
    assert "no account" in organiser.error("account", "restore", "example.org")
    organiser.run("account", "organiser", "Bob@example.org")
    organiser.run("account", "suspend", "bob@example.org", "--reason", "Away")
    assert "organiser, suspended" in organiser.text("account", "list", "bob")
    organiser.run("account", "restore", "bob@example.org")
    organiser.run("account", "email", "c@example.org", "--of", "cy@example.org")
    organiser.run("account", "delete", "--of", "c@example.org")
    assert "password is wrong" in ada.error("account", "delete", typed="wrong\n")
    ada.run("account", "delete", typed=PASSWORD)
    left = [(each["email"], each["suspended"]) for each in organiser.json("account", "list")]
    assert left == [("bob@example.org", False), ("organiser@example.org", False)]

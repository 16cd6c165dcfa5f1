"""A short season to operate on, all that the API says about it, and the operator's commands."""

import csv
import hashlib
import os
from contextlib import ExitStack, contextmanager
from functools import cache
from unittest import mock

from typer.testing import CliRunner

from snoozeboard_cli.main import build_app
from snoozeboard_core.accounts import accounts, tokens
from snoozeboard_core.storage import keys
from snoozeboard_core.tables import Base
from tests.support import tiny
from tests.support.world import Person, World, ok

OWLS, LARKS, DRY, BROKEN = 1, 2, 3, 4  # the entries of `play`
GOOD, FAIR = tiny.outputs(0.3), tiny.outputs(0.15)


def play(world):
    """Up to publication. The Owls send their own vectors, and the Larks crash on hid3."""
    world.load()
    owls, larks = world.team("Owls"), world.team('Zoë, "队"')
    owls.submit(tiny.entry(GOOD, before='echo "reading $1"', files=tiny.vectors(GOOD)))
    larks.submit(tiny.entry(FAIR, before='[ "$1" != hid3 ] || exit 1'))
    larks.submit(tiny.entry(GOOD), dry_run=True)
    larks.submit(tiny.entry(GOOD, before="exit 1"))
    world.work()
    world.finish()


def all_that_is_served(world):
    """By address. Figures and names only: nothing here depends on the time of asking."""
    get, board = world.organiser.get, "/challenges/tiny/leaderboard?board="
    seen = {board + name: ok(get(board + name)) for name in ("provisional", "final")}
    seen["csv"] = list(csv.DictReader(get(f"{board}final&format=csv").raise_for_status().text.splitlines()))
    for number in (OWLS, LARKS, DRY, BROKEN):
        entry = f"/entries/{number}"
        seen |= {entry + part: ok(get(entry + part)) for part in ("", "/runs", "/scores")}
        seen[f"{entry}/log"] = get(f"{entry}/log").raise_for_status().text
        archive = get(f"{entry}/archive").raise_for_status().content
        seen[f"{entry}/archive"] = hashlib.sha256(archive).hexdigest()
    for number in (OWLS, LARKS):
        for part in ("receipt", "curves", "reproducibility"):
            seen[f"/entries/{number}/{part}"] = ok(get(f"/entries/{number}/{part}"))
    return seen


def stored_keys(world):
    return {each.key for each in world.installation.store.list()}


def named_keys(world):
    with world.installation.read() as db:
        return keys.named(db.connection(), Base.metadata.sorted_tables)


def rerun(world, entry, **order):
    ok(world.organiser.post(f"/entries/{entry}/reruns", json=order))


def verdict(world, entry):
    return ok(world.organiser.get(f"/entries/{entry}/reproducibility"))["verdict"]


class _Reopened(World):
    def person(self, email, **role):
        with self.installation.write() as db:
            user = accounts.find_user(db, email) or accounts.add_user(db, email=email, **role)
            token = tokens.issue(db, user=user, name="test")
        return self._stack.enter_context(Person(self.address, token))


@contextmanager
def reopened(folder, data, **settings):
    """A world on an installation that has its users already."""
    with ExitStack() as stack:
        yield _Reopened(stack, folder, data, settings)


def variables(**settings):
    """This process's environment, with these settings and no others."""
    ours = {
        f"SNOOZEBOARD_{name.upper()}": str(value) for name, value in settings.items() if value is not None
    }
    return {name: value for name, value in os.environ.items() if not name.startswith("SNOOZEBOARD_")} | ours


def settings_of(world):
    settings = world.installation.settings
    return {"home": settings.home, "database_url": settings.database, "store_url": settings.store_url}


def command(*arguments, **settings):
    """Run `snoozeboard` in this process. Its errors are raised."""
    with mock.patch.dict(os.environ, variables(**settings), clear=True):
        return CliRunner().invoke(_app(), list(map(str, arguments)), catch_exceptions=False)


_app = cache(build_app)

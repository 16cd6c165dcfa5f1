"""What the tests of leaderboards do to a challenge, and all that a team can see of it."""

from sqlalchemy import select

from snoozeboard_core.challenges import loading
from snoozeboard_core.tables import Mail
from tests.support import record_files, tiny
from tests.support.visitors import session_for
from tests.support.world import ok


def all_that_a_team_sees(world, team, entry_id, slug="tiny"):
    """Every reply that holds a score, and every email."""
    api = [f"/entries/{entry_id}", f"/entries/{entry_id}/scores", f"/challenges/{slug}/entries"]
    api += [
        f"/challenges/{slug}",
        f"/challenges/{slug}/leaderboard",
        f"/challenges/{slug}/leaderboard?format=csv",
    ]
    pages = [
        f"/entries/{entry_id}",
        *(f"/challenges/{slug}{end}" for end in ("", "/plots", "/entries", "/about")),
    ]
    cookie = {"Cookie": f"snoozeboard_session={session_for(world, team)}"}
    replies = {path: team.get(path) for path in api}
    replies |= {f"page {path}": world.stranger.get(world.address + path, headers=cookie) for path in pages}
    assert [path for path, reply in replies.items() if reply.status_code != 200] == []
    with world.installation.read() as db:
        mail = "".join(db.scalars(select(Mail.body).order_by(Mail.id)))
    return {path: reply.text for path, reply in replies.items()} | {"mail": mail}


def scored(world, team, values, **options):
    entry_id = team.submit(tiny.entry(values, **options))
    world.work()
    return entry_id


def rule(world, entry_id, standing, reason="As agreed."):
    ok(world.organiser.put(f"/entries/{entry_id}/standing", json={"standing": standing, "reason": reason}))


def correct(world, name, minutes, **options):
    record_files.write_minutes(world.folder / "apnea", name, minutes)
    return loading.load(world.installation, world.folder / "challenge.toml", **options)

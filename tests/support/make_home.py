"""Write this version's stored home: `python -m tests.support.make_home`. It needs to create /data."""

import io
import json
import shutil
import sqlite3
import tarfile
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import pytest
from sqlalchemy import delete, select

from snoozeboard_core.accounts import tokens
from snoozeboard_core.challenges import loading
from snoozeboard_core.tables import Entry, Token, Worker
from tests.support import programs, season, tiny
from tests.support.world import ok, open_world

HOMES = Path(__file__).parents[1] / "migrations" / "homes"
DATA = Path("/data")
TOKEN = "snz_" + "0" * 64
PROGRAMS = "programs"
TRAINED = 6  # the entry that wins that challenge


def _play_programs(world):
    """With a draft, terms, a baseline, a withdrawn entry, a late entry and a deleted account."""
    path = programs.write(
        DATA / PROGRAMS,
        ('slug = "tiny"', f'slug = "{PROGRAMS}"\nterms = "Synthetic terms."'),
        ("[feedback]", "[rules]\nlate_entries = true\n\n[feedback]"),
        ("resamples = 0", "resamples = 10"),
    )
    loading.load(world.installation, path, draft=True)
    address = f"/challenges/{PROGRAMS}"
    owls, wrens = world.team("Owls"), world.person("wren@example.org", team="Wrens")
    world.organiser.submit(programs.entry("value"), slug=PROGRAMS, baseline="Value")
    ok(world.organiser.post(f"{address}/open"))
    ok(world.organiser.post(f"{address}/announcements", json={"title": "Open", "text": "Synthetic news."}))
    for person in (owls, wrens):
        ok(person.put(f"{address}/terms", json={"digest": ok(person.get(address))["terms_digest"]}))
    assert owls.submit(programs.entry("value + count"), slug=PROGRAMS) == TRAINED
    wrens.submit(programs.entry("0"), slug=PROGRAMS)
    withdrawn = wrens.submit(programs.entry("1"), slug=PROGRAMS)
    world.work()
    ok(wrens.post(f"/entries/{withdrawn}/withdraw"))
    world.finish(PROGRAMS)
    owls.submit(programs.entry(), slug=PROGRAMS)
    world.work()
    world.organiser.delete(f"/accounts/{world.id_of('wren@example.org')}").raise_for_status()
    world.load(slug="draft", draft=True)


def served_of_programs(world):
    """By address, as `season.all_that_is_served`."""
    address = f"/challenges/{PROGRAMS}"
    with world.installation.read() as db:
        ids = db.scalars(select(Entry.id).where(Entry.id > season.BROKEN)).all()
    wanted = [f"{address}/leaderboard?board={name}" for name in ("provisional", "final", "late")]
    wanted += [f"{address}/announcements", f"{address}/audit", f"/entries/{TRAINED}/receipt"]
    wanted += [f"/entries/{number}{part}" for number in ids for part in ("", "/runs", "/scores")]
    seen = {each: ok(world.organiser.get(each)) for each in wanted}
    return seen | {"public": [each["slug"] for each in ok(world.stranger.get("/challenges"))]}


def unpack(written_by, folder):
    with tarfile.open(HOMES / f"{written_by}.tar.gz") as archive:
        programs.put(folder, {member.name: archive.extractfile(member).read() for member in archive})


def declare_data(data, *changes):
    """Add the line that 0.2.0's `program` challenge file lacks. Each change is (old text, new text)."""
    text = (path := data / PROGRAMS / "challenge.toml").read_text()
    if "\nbinary = " not in text:
        text = text.replace("[data]\n", '[data]\nbinary = [".bin"]\n')
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    path.write_text(text)
    return path


def _make(folder):
    tiny.write_data(DATA)
    (DATA / "tiny.toml").write_text(tiny.challenge_text(Path()))
    with open_world(folder, DATA) as world:
        season.play(world)
        season.rerun(world, season.LARKS)
        world.work()
        _play_programs(world)
        served = season.all_that_is_served(world) | served_of_programs(world)
        with world.installation.write() as db:
            kept = db.scalars(
                select(Token).where(Token.user_id == world.id_of("organiser@example.org"))
            ).one()
            kept.digest = tokens.digest(TOKEN)
            db.execute(delete(Token).where(Token.id != kept.id))
            db.execute(delete(Worker))
        named = season.named_keys(world)
    with closing(sqlite3.connect(folder / "home/snoozeboard.sqlite")) as database:
        database.execute("VACUUM")
    files = {
        name: folder / name for name in ("home/snoozeboard.sqlite", *(f"home/store/{key}" for key in named))
    }
    files |= {f"data/{path.relative_to(DATA)}": path for path in DATA.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items()} | {
        "served.json": json.dumps(served).encode()
    }


def main():
    DATA.mkdir()
    try:
        with tempfile.TemporaryDirectory() as folder:
            contents = _make(Path(folder))
    finally:
        shutil.rmtree(DATA)
    with tarfile.open(HOMES / f"{version('snoozeboard')}.tar.gz", "x:gz") as archive:
        for name, content in sorted(contents.items()):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


if __name__ == "__main__":
    main()


def assert_kept(then, now, where):
    """A later version may add fields, but not drop or change one."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), where
        for key in then:
            assert_kept(then[key], now[key], f"{where} {key}")
    elif isinstance(then, list):
        for number, pair in enumerate(zip(then, now, strict=True)):
            assert_kept(*pair, f"{where} {number}")
    else:
        assert now == (pytest.approx(then, abs=1e-12) if isinstance(then, float) else then), where

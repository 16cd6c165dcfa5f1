"""A backup gives back the same leaderboards, in either kind of database, or says why it cannot."""

import json
import shutil

import pytest

from snoozeboard_core.errors import Invalid, Refused
from snoozeboard_core.operations import cleaning
from snoozeboard_core.storage.store import FolderStore
from tests.support import season, tiny
from tests.support.season import LARKS, OWLS, command, reopened, settings_of
from tests.support.world import Person, ok


@pytest.fixture(scope="module")
def whole_backup(played_home, tmp_path_factory):
    folder = tmp_path_factory.mktemp("backup")
    command("backup", folder / "whole", home=shutil.copytree(played_home, folder / "home"))
    return folder / "whole"


@pytest.fixture
def backup(whole_backup, tmp_path):
    return shutil.copytree(whole_backup, tmp_path / "backup")


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_season_moves_from_the_embedded_set_up_into_postgresql_and_s3_and_back(
    played, postgres, s3_url, tmp_path, tiny_data
):
    original = played()
    served = season.all_that_is_served(original)
    scores = [row["score"] for row in served["/challenges/tiny/leaderboard?board=final"]["rows"]]
    assert scores[0] == pytest.approx(tiny.expected(season.GOOD, tiny.HIDDEN), abs=1e-12)
    assert command("backup", tmp_path / "first", **settings_of(original)).exit_code == 0

    production = {"home": tmp_path / "large", "database_url": postgres.new_database(), "store_url": s3_url}
    command("restore", tmp_path / "first", **production)
    with reopened(tmp_path, tiny_data, **production) as large:
        assert season.all_that_is_served(large) == served
        assert season.stored_keys(large) == season.stored_keys(original)
        assert large.installation.id != original.installation.id
        with Person(large.address, original.organiser.token) as as_before:
            assert ok(as_before.get("/me"))["organiser"]

        # New rows get new ids, and the snapshot and the outputs still serve a rerun.
        season.rerun(large, OWLS, sample=1)
        large.work()
        assert season.verdict(large, OWLS) == "deterministic"
        served = season.all_that_is_served(large)
        command("backup", tmp_path / "second", **production)

    command("restore", tmp_path / "second", home=tmp_path / "small")
    with reopened(tmp_path, tiny_data, home=tmp_path / "small") as small:
        assert season.all_that_is_served(small) == served


@pytest.mark.slow
def test_entry_under_way_at_the_backup_is_scored_after_the_restore(world, tmp_path, tiny_data):
    world.load()
    entry = world.team("Owls").submit(tiny.entry(season.GOOD))
    world.work(2)
    assert world.claim().record  # held by a worker that the restored installation never hears from
    command("backup", tmp_path / "backup", **settings_of(world))
    command("restore", tmp_path / "backup", home=tmp_path / "home")
    with reopened(tmp_path, tiny_data) as restored:
        restored.work()
        score = restored.organiser.entry(entry)["provisional"]["score"]
    assert score == pytest.approx(tiny.expected(season.GOOD, tiny.PROVISIONAL), abs=1e-12)


def test_clean_up_waits_for_a_running_backup(played, tmp_path, monkeypatch):
    world = played(keep_outputs_days=0)
    world.clock.advance(days=30)
    before, stream, rounds = season.stored_keys(world), FolderStore.stream, []

    def after_a_round_of_clean_up(store, key):
        rounds.append(cleaning.clean(world.installation))
        return stream(store, key)

    monkeypatch.setattr(FolderStore, "stream", after_a_round_of_clean_up)
    command("backup", tmp_path / "backup", **settings_of(world))
    assert all("A backup is running" in str(each) for each in rounds)
    assert {each.key for each in FolderStore(tmp_path / "backup" / "store").list()} == before
    assert cleaning.clean(world.installation).outputs


def test_backup_is_private_and_replaces_nothing(whole_backup, played):
    assert whole_backup.stat().st_mode & 0o077 == 0
    before = files_in(whole_backup)
    with pytest.raises(Refused, match="never overwrites"):
        command("backup", whole_backup, **settings_of(played()))
    assert "The backup is intact" in command("restore", "--check", whole_backup).output
    assert files_in(whole_backup) == before


def test_wrong_home_or_store_gives_no_backup(played, tmp_path):
    with pytest.raises(Refused, match="no database to back up"):
        command("backup", tmp_path / "backup", home=tmp_path / "mistyped")
    with pytest.raises(Refused, match="SNOOZEBOARD_STORE_URL"):
        command("backup", tmp_path / "backup", **settings_of(played()) | {"store_url": tmp_path / "mistyped"})
    assert not (tmp_path / "backup").exists()


def test_file_that_the_store_has_lost_is_named_and_the_rest_is_saved(played, tmp_path):
    world = played()
    lost = min(key for key in season.stored_keys(world) if key.startswith(f"outputs/{LARKS}/"))
    world.installation.store.delete(lost)
    made = command("backup", tmp_path / "backup", **settings_of(world))
    restored = command("restore", tmp_path / "backup", home=tmp_path / "new")
    assert (made.exit_code, restored.exit_code) == (1, 0)
    assert lost in made.stderr
    assert lost in restored.stderr
    assert {each.key for each in FolderStore(tmp_path / "new" / "store").list()} == season.stored_keys(world)


def test_restore_takes_only_an_empty_database_and_store(backup, played, tmp_path):
    world = played()
    with pytest.raises(Refused, match="in use"):
        command("restore", backup, **settings_of(world))
    with pytest.raises(Refused, match="store is not empty"):
        command("restore", backup, home=tmp_path / "new", store_url=tmp_path / "home" / "store")
    assert season.stored_keys(world) == season.named_keys(world) != set()


def last_file(backup):
    return max(path for path in (backup / "store").rglob("*") if path.is_file())


def edit_manifest(backup, **changes):
    path = backup / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


HARM = {
    "has changed": lambda backup: last_file(backup).write_bytes(b"rot"),
    "is missing": lambda backup: last_file(backup).unlink(),
    "database.sqlite has changed": lambda backup: (backup / "database.sqlite").write_bytes(b""),
    "the backup did not finish": lambda backup: (backup / "manifest.json").unlink(),
    "manifest.json cannot be read": lambda backup: edit_manifest(backup, files={"../outside": "0"}),
    "does not list the files": lambda backup: edit_manifest(backup, files={}),
    r"newer Snoozeboard \(": lambda backup: edit_manifest(backup, revision="9999"),
    r"newer Snoozeboard\.": lambda backup: edit_manifest(backup, format=2),
}


@pytest.mark.parametrize("cause", HARM)
def test_backup_that_cannot_be_restored_says_why_and_leaves_nothing(backup, whole_backup, tmp_path, cause):
    HARM[cause](backup)
    for flags in (["--check"], []):
        with pytest.raises((Invalid, Refused), match=cause):
            command("restore", backup, *flags, home=tmp_path / "new")
    assert not list(FolderStore(tmp_path / "new" / "store").list())
    if cause == "has changed":  # the one that got furthest
        assert "Restored" in command("restore", whole_backup, home=tmp_path / "new").output

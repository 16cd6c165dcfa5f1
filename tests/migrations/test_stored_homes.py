"""This version opens the homes that earlier ones wrote, and they still work.

Each archive in homes/ is from the version in its name, and is never changed. It holds `home/` after
`season.play` and a rerun, the synthetic `data/` that was loaded from /data, and `served.json`: what
`season.all_that_is_served` gave then. From 0.2.0, it also holds a `program` challenge and a draft.
`make_home` writes one.
"""

import json
import zipfile
from importlib.metadata import version as installed

import pytest
from sqlalchemy import select

from snoozeboard_core.challenges import loading
from snoozeboard_core.tables import Act, Result
from snoozeboard_scoring.vectors import outputs
from tests.support import season
from tests.support.invoking import Shell
from tests.support.make_home import (
    PROGRAMS,
    TOKEN,
    TRAINED,
    assert_kept,
    declare_data,
    served_of_programs,
    unpack,
)
from tests.support.world import Person, ok

VERSIONS = ["0.1.0", "0.2.0"]


def test_this_version_has_a_stored_home():
    assert installed("snoozeboard") in VERSIONS


@pytest.mark.parametrize("version", VERSIONS)
def test_stored_home_opens_whole_in_place_or_restored_into_postgresql(version, database_url, tmp_path):
    unpack(version, tmp_path)
    settings, data = {"home": tmp_path / "home"}, tmp_path / "data"
    if database_url:
        season.command("backup", tmp_path / "backup", **settings)
        settings = {"home": tmp_path / "restored", "database_url": database_url}
        season.command("restore", tmp_path / "backup", **settings)
    assert "stray files 0" in season.command("clean", **settings, keep_dry_outputs_days=36500).output

    with season.reopened(tmp_path, data, data_map={"/data": data}, **settings) as world:
        has_programs = (data / PROGRAMS).exists()
        served = season.all_that_is_served(world) | (served_of_programs(world) if has_programs else {})
        then = json.loads((tmp_path / "served.json").read_text())
        for address in (each for each in then if each.endswith("/audit")):
            del served[address][len(then[address]) :]  # the backup and the restore have added lines
        assert_kept(then, served, "")
        assert len(world.stranger.board("final")["rows"]) == 2
        with Person(world.address, TOKEN) as organiser:
            assert ok(organiser.get("/me"))["organiser"]

        assert season.stored_keys(world) == season.named_keys(world)
        with world.installation.read() as db:
            vectors = select(Result).where(Result.output_digest.is_not(None), Result.counted_with != "")
            kept = db.scalars(vectors).all()
            acts = db.scalars(select(Act)).all()
        # Or deleting an account would leave its address in the lines that it had then.
        assert {act.actor_id is None for act in acts if act.actor != "operator"} == {False}
        assert all(act.subject_id for act in acts if act.action == "add user")
        found = [
            outputs.digest(outputs.decode(world.installation.store.read(each.output_key))) for each in kept
        ]
        assert found == [each.output_digest for each in kept] != []

        season.rerun(world, season.OWLS, sample=1)
        world.work()
        assert season.verdict(world, season.OWLS) == "deterministic"
        assert loading.load(world.installation, data / "tiny.toml").rescoring == 0
        if has_programs:
            assert loading.load(world.installation, declare_data(data)).rescoring == 0
            season.rerun(world, TRAINED)  # with the stored model
            world.work()
            assert season.verdict(world, TRAINED) == "deterministic"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "entry"), [("0.1.0", season.OWLS), ("0.2.0", season.OWLS), ("0.2.0", TRAINED)]
)
def test_stored_receipt_verifies_from_its_archive_and_from_its_capsule(version, entry, tmp_path):
    unpack(version, tmp_path)
    data = tmp_path / "data"
    challenge = declare_data(data) if entry == TRAINED else data / "tiny.toml"
    with season.reopened(tmp_path, data, data_map={"/data": data}, home=tmp_path / "home") as world:
        for part in ("receipt", "capsule"):
            (tmp_path / part).write_bytes(
                world.organiser.get(f"/entries/{entry}/{part}").raise_for_status().content
            )
    with zipfile.ZipFile(tmp_path / "capsule") as capsule:
        archive = capsule.extract("archive", tmp_path)
    for files in ([tmp_path / "receipt", archive], [tmp_path / "capsule"]):
        found = Shell(tmp_path / "other", sandbox="local").json("verify", *files, "--challenge", challenge)
        matching = {each["item"] for each in found["findings"] if each["matches"]}
        assert found["verified"]
        assert {"archive", "outputs", "metrics", "score"} <= matching

"""A load of unchanged data reuses the last one's findings, and any change is still noticed."""

import gc
import os
from dataclasses import astuple
from pathlib import Path

import pytest
from sqlalchemy import select

from snoozeboard_core.challenges import reader
from snoozeboard_core.challenges.surveys import declared, last_load
from snoozeboard_core.data import manifest
from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.errors import Problems
from snoozeboard_core.tables import Job, Material, Record
from tests.support import programs
from tests.support.programs import put


@pytest.fixture
def examined(monkeypatch):
    calls, examine = [], declared.DeclaredData._examine
    monkeypatch.setattr(
        declared.DeclaredData, "_examine", lambda *a, **k: calls.append(1) or examine(*a, **k)
    )
    return calls


def stored(world):
    columns = [each for each in Record.__table__.columns if each.key != "id"]
    with world.installation.read() as db:
        records = db.execute(select(*columns).order_by(Record.name)).all()
        return records, dict(db.execute(select(Material.name, Material.digest)).all())


def test_unchanged_data_is_not_examined_again_and_gives_the_same_challenge(world, examined):
    first, before = programs.load(world), stored(world)
    again = programs.load(world, ('title = "Tiny"', 'title = "Renamed"'))
    assert len(examined) == 1
    assert (again.report, again.warnings, again.rescoring) == (first.report, first.warnings, 0)
    assert again.file.title == "Renamed"
    assert stored(world) == before


def test_a_new_evaluator_command_is_noticed_without_examining_the_data(world, examined):
    programs.load(world)
    before = stored(world)[1]["scoring"]
    programs.load(world, ("python -S", "python"))
    assert len(examined) == 1
    assert stored(world)[1]["scoring"] != before


def _edit_keeping_size_and_time(folder):
    status = (path := folder / "hidden/hid1.txt").stat()
    path.write_text("Value: 1\nLabel: 3\n")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    "change",
    [
        _edit_keeping_size_and_time,
        lambda folder: put(folder, {"hidden/hid1.extra": "x"}),
        lambda folder: (folder / "hidden/hid1.ann").unlink(),
        lambda folder: (folder / "hidden/hid1.ann").rename(folder / "hidden/hid1.old"),
        lambda folder: put(folder, {"public/pub1.txt": "Value: 1\nLabel: 9\n"}),
    ],
)
def test_any_change_to_a_file_changes_the_records(world, change):
    programs.load(world)
    before = stored(world)[0]
    change(world.folder / "program")
    programs.load(world)
    assert stored(world)[0] != before


@pytest.mark.parametrize(
    "change", [('"hid4"]', '"hid5"]'), ("dry_run = 2", "dry_run = 1"), ('".txt", ".bin"]', '".txt"]')]
)
def test_a_change_under_data_changes_the_records(world, change):
    programs.load(world)
    before = stored(world)[0]
    programs.load(world, change)
    assert stored(world)[0] != before


def test_a_hidden_file_copied_into_the_baseline_is_still_refused(world):
    programs.write(folder := world.folder / "program")
    put(folder, {"hidden/hid1.ann": "a synthetic annotation, long enough to be no coincidence\n" * 20})
    programs.load(world)
    put(folder, {"baseline/notes.txt": (folder / "hidden/hid1.ann").read_text()})
    with pytest.raises(Problems, match="is a copy of the hidden"):
        programs.load(world)


def test_another_version_or_damaged_findings_examine_the_data_again(world, examined, monkeypatch):
    programs.load(world)
    with world.installation.read() as db:
        key = db.scalar(select(Material.material_key).where(Material.name == last_load.MATERIAL))
    world.installation.store.write(key, world.installation.store.read(key)[:-3] + b"bad")
    programs.load(world)
    monkeypatch.setattr(last_load, "version", lambda name: "later")
    programs.load(world)
    assert len(examined) == 3


def test_a_large_label_file_that_is_edited_with_its_size_and_time_kept_is_noticed(world):
    put(programs.write(world.folder / "program").parent, {"hidden/hid1.ann": bytes(2 << 20)})
    programs.load(world)
    world.team("Owls").submit(programs.entry())
    world.work()
    status = (path := world.folder / "program/hidden/hid1.ann").stat()
    path.write_bytes(b"1" * status.st_size)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert programs.load(world).rescoring == 1


def rows(files):
    return [astuple(file) for file in files]


@pytest.mark.parametrize("in_block", [1, 4, 500])
def test_a_manifest_reads_the_same_in_blocks_of_any_size(tmp_path, monkeypatch, in_block):
    monkeypatch.setattr(manifest, "_FILES_IN_BLOCK", in_block)
    made, to_bytes = [], Manifest.to_bytes
    monkeypatch.setattr(Manifest, "to_bytes", lambda self: made.append(self) or to_bytes(self))
    content = reader.survey(programs.write(tmp_path))[1].materials["manifest"].content
    (stored := tmp_path / "stored").write_bytes(content)
    from_file = Manifest.from_file(stored, scratch=tmp_path)
    stored.write_bytes(b"")

    for found in (Manifest.from_bytes(content), from_file):
        assert found.dry_run == made[0].dry_run
        for key, tree in made[0].trees.items():
            assert (found.trees[key].digest, sorted(rows(found.trees[key].files))) == (
                tree.digest,
                sorted(rows(tree.files)),
            )
            for name in (*reversed(tree.names), None, "absent"):
                assert rows(found.trees[key].by_record.get(name, [])) == rows(tree.by_record.get(name, []))


def test_a_manifests_copy_lasts_as_long_as_any_of_its_trees(tmp_path):
    content = reader.survey(programs.write(tmp_path))[1].materials["manifest"].content
    (stored := tmp_path / "stored").write_bytes(content)
    (scratch := tmp_path / "scratch").mkdir()

    def copies():
        gc.collect()
        links = Path("/proc/self/fd").iterdir()
        return sum(os.path.realpath(link).startswith(str(scratch)) for link in links)

    tree = Manifest.from_file(stored, scratch=scratch).trees["hidden"]
    assert (copies(), os.listdir(scratch)) == (1, [])
    assert rows(tree.files) == rows(Manifest.from_bytes(content).trees["hidden"].files)
    del tree
    assert copies() == 0


def test_a_linked_table_that_is_edited_with_its_size_and_time_kept_is_checked_again(world):
    programs.write(folder := world.folder / "program")
    table = "record,label\n" + "".join(f"{name},7\n" for name in programs.PUBLIC)
    (path := folder / "public/labels.csv").write_text(table)
    os.link(path, folder / "elsewhere")
    programs.load(world)
    status = path.stat()
    path.write_text(table.replace("pub", "hid", 3))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(Problems, match="names the hidden record hid1"):
        programs.load(world)


def test_a_worker_does_not_keep_a_damaged_manifest(world):
    programs.load(world)
    with world.installation.read() as db:
        key = db.scalar(select(Material.material_key).where(Material.name == last_load.MANIFEST))
    whole, team = world.installation.store.read(key), world.team("Owls")
    world.installation.store.write(key, whole[:-20])
    entry = team.submit(programs.entry())
    world.work(1)
    with world.installation.read() as db:
        assert "is damaged" in db.scalar(select(Job.fault))
    world.installation.store.write(key, whole)
    world.work()
    assert team.entry(entry)["status"] == "scored"

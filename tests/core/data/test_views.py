"""A view holds one subset and nothing else, and costs no copy where a link will do."""

import errno
import os
import shutil

import pytest
from snoozeboard_core.tasks.program.allow_lists import AllowLists
from snoozeboard_core.tasks.program.manifest import Manifest
from snoozeboard_core.tasks.program.views import Views

from snoozeboard_core.challenges import reader
from snoozeboard_core.tasks.program import views
from snoozeboard_sandbox.errors import PlatformFault
from tests import programs
from tests.programs import put


def opened(folder, *changes, **options):
    file, found = reader.survey(programs.write(folder, *changes))
    return Views(folder / "views", AllowLists(file.data), **options), Manifest.from_bytes(
        found.materials["manifest"].content
    )


def contents(view):
    with view as folder:
        return {
            str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()
        }


def test_a_view_links_what_it_can_and_is_built_once(tmp_path):
    made, manifest = opened(tmp_path)
    inodes = []
    for _ in range(2):
        with made.subset(manifest.shown(hidden=True), ["hid2"], shown=True) as view:
            assert sorted(os.listdir(view)) == ["hid2.bin", "hid2.txt"]
            assert (view / "hid2.bin").samefile(tmp_path / "hidden/hid2.bin")
            assert (view / "hid2.txt").read_text() == "Value: 2\n"
            inodes.append((view.stat().st_ino, view.stat().st_ctime_ns))
    assert inodes[0] == inodes[1]


def test_data_on_another_file_system_is_copied_once_for_all_views(tmp_path, monkeypatch):
    made, manifest = opened(tmp_path)
    link = os.link

    def across(source, target):
        if "hidden" in str(source):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        link(source, target)

    monkeypatch.setattr(os, "link", across)
    hidden = manifest.labelled(hidden=True)
    with (
        made.subset(hidden, ["hid1"], shown=True) as one,
        made.subset(hidden, programs.HIDDEN, shown=False) as other,
    ):
        assert (one / "hid1.bin").samefile(other / "hid1.bin")
        assert not (one / "hid1.bin").samefile(tmp_path / "hidden/hid1.bin")


def test_public_data_is_its_own_view_only_while_it_holds_nothing_else(tmp_path):
    made, manifest = opened(tmp_path)
    with made.whole(public := manifest.labelled(hidden=False)) as view:
        assert view == tmp_path / "public"
    shutil.copy(tmp_path / "hidden/hid1.txt", tmp_path / "public")
    (tmp_path / "public/pub1.bin").chmod(0o600)
    with made.whole(public) as view:
        assert sorted(os.listdir(view)) == sorted(file.path for file in public.files)
        assert (view / "pub1.bin").stat().st_mode & 0o777 == 0o644


def test_tables_are_cut_to_the_subset_and_stray_files_stay_out(tmp_path):
    programs.write(tmp_path)
    for split, names in (("public", programs.PUBLIC), ("hidden", programs.HIDDEN)):
        rows = "".join(f"north;{name};{programs.label_of(name)}\n" for name in reversed(names))
        put(
            tmp_path / split,
            {"all.csv": f"site;id;Label\n{rows}", "REFERENCE.txt": rows, "left-out.bin": "?"},
        )
    made, manifest = opened(
        tmp_path, ('"*.txt"', '"all.csv:ID"'), ('".txt", ".bin"]', '".csv", ".bin"]\ncolumns = ["id"]')
    )
    hidden, names = manifest.labelled(hidden=True), ["hid1", "hid3"]
    seen = contents(made.subset(hidden, names, shown=True))
    assert (sorted(seen), seen["all.csv"]) == (["all.csv", "hid1.bin", "hid3.bin"], b"id\nhid3\nhid1\n")
    labels = contents(made.subset(hidden, names, shown=False))
    assert labels["all.csv"] == b"site;id;Label\n" + labels["REFERENCE.txt"]
    assert labels["REFERENCE.txt"] == b"north;hid3;6\nnorth;hid1;2\n"


def test_a_stripped_copy_takes_the_place_of_the_hidden_files(tmp_path):
    put(tmp_path / "copy", {f"{name}.bin": f"bare {name}" for name in programs.HIDDEN})
    made, manifest = opened(tmp_path, ("[data]\n", '[data]\nshown = "copy"\n'))
    assert contents(made.subset(manifest.shown(hidden=True), ["hid4"], shown=True)) == {
        "hid4.bin": b"bare hid4"
    }


def test_a_file_that_changes_under_a_view_is_the_platforms_fault(tmp_path):
    made, manifest = opened(tmp_path)
    source, hidden = tmp_path / "hidden/hid1.bin", manifest.shown(hidden=True)
    original = source.read_bytes()
    with pytest.raises(PlatformFault, match="changed while"), made.subset(hidden, ["hid1"], shown=True):
        source.write_text("other")
    with pytest.raises(PlatformFault, match="differs from the file that was loaded"):
        contents(made.subset(hidden, ["hid1"], shown=True))
    source.unlink()
    source.write_bytes(original)
    assert contents(made.subset(hidden, ["hid1"], shown=True))["hid1.bin"] == original


def test_a_worker_may_have_the_data_elsewhere(tmp_path):
    made, manifest = opened(tmp_path, locate=lambda path: path.with_name("elsewhere"))
    shutil.copytree(tmp_path / "hidden", tmp_path / "elsewhere")
    shutil.rmtree(tmp_path / "hidden")
    assert (
        contents(made.subset(manifest.shown(hidden=True), ["hid1"], shown=True))["hid1.txt"] == b"Value: 1\n"
    )


def test_clean_up_passes_over_a_pool_that_it_may_not_read(tmp_path, monkeypatch):
    (tmp_path / "pool").mkdir()
    scandir = os.scandir

    def closed_pool(path):
        if path == tmp_path / "pool":
            raise PermissionError
        return scandir(path)

    monkeypatch.setattr(os, "scandir", closed_pool)
    assert views.prune(tmp_path, unused_seconds=0) == 0


def test_clean_up_spares_a_view_that_is_in_use_or_was_lately(tmp_path):
    made, manifest = opened(tmp_path)
    with made.subset(manifest.shown(hidden=True), ["hid1"], shown=True) as view:
        assert views.prune(tmp_path / "views", unused_seconds=0) == 0
    assert views.prune(tmp_path / "views", unused_seconds=3600) == 0
    assert (views.prune(tmp_path / "views", unused_seconds=0), view.exists()) == (1, False)

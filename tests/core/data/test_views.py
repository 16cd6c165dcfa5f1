"""A view holds one subset and nothing else, and costs no copy of a large input where a link is safe."""

import errno
import os
import shutil

import numpy as np
import pytest

from snoozeboard_core.data import provenance, views
from snoozeboard_sandbox.errors import PlatformFault
from tests.support import data_folders, programs
from tests.support.data_folders import SIGNALS, contents, csv, labels_of, signals
from tests.support.programs import put


def opened(folder, *changes, **options):
    return data_folders.opened(programs.write(folder, *changes), **options)


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(provenance, "_LARGE_FILE", 64)


def test_a_view_has_copies_with_one_time_and_is_built_once(tmp_path):
    made, inodes = opened(tmp_path), []
    for _ in range(2):
        with made.views.inputs(["hid2"], hidden=True) as view:
            assert sorted(os.listdir(view)) == ["hid2.bin", "hid2.txt"]
            assert (view / "hid2.txt").read_text() == "Value: 2\n"
            assert {path.stat().st_mtime for path in (view, *view.iterdir())} == {946_684_800}
            inodes.append((view.stat().st_ino, view.stat().st_ctime_ns))
    assert inodes[0] == inodes[1]


def test_files_are_made_in_one_order_whichever_view_comes_first(tmp_path, monkeypatch):
    def files(labels):
        return signals(labels) | {"labels.csv": csv(dict(sorted(labels.items(), key=lambda pair: pair[1])))}

    made = data_folders.loaded(tmp_path, files, 'records = "labels.csv:id"\ninputs = [".npy"]')
    copy, order = shutil.copyfile, []
    monkeypatch.setattr(
        shutil, "copyfile", lambda source, target: order.append(source.stem) or copy(source, target)
    )
    made.labels()
    made.inputs()
    assert order == made.manifest.shown(hidden=True).shuffled(sorted(labels_of("hidden")))


@pytest.mark.parametrize("tell", [None, "time", "owner", "annotation"])
def test_large_inputs_are_linked_unless_that_could_tell_something(tmp_path, all_large, tell):
    path = data_folders.write(tmp_path, lambda labels: signals(labels) | {"labels.csv": csv(labels)}, SIGNALS)
    ill = [tmp_path / f"hidden/{name}.npy" for name, label in labels_of("hidden").items() if label == "ill"]
    for number, file in enumerate(ill):
        if tell == "time":
            os.utime(file, (1e9 + number,) * 2)
        elif tell == "owner":
            file.chmod(0o664)
    if tell == "annotation":
        pairs = np.array([(1.5, 7)] * 9, [("x", "f4"), ("y", "i4")])
        put(tmp_path, {ill[0]: data_folders.saved(np.save, pairs)})
        path = data_folders.write(tmp_path, None, f'{SIGNALS}\nfields = ["x"]')
    before, made = [file.stat().st_mtime_ns for file in ill], data_folders.opened(path)
    with made.views.inputs(made.hidden, hidden=True) as view:
        linked = {file.samefile(tmp_path / "hidden" / file.name) for file in view.iterdir()}
        times = {file.stat().st_mtime for file in view.iterdir()}
    assert linked == {tell is None}
    assert tell is None or len(times) == 1
    assert [file.stat().st_mtime_ns for file in ill] == before


def test_data_on_another_file_system_is_copied_once_for_all_views(tmp_path, monkeypatch, all_large):
    made, link = opened(tmp_path), os.link

    def across(source, target):
        if "hidden" in str(source):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        link(source, target)

    monkeypatch.setattr(os, "link", across)
    with made.views.inputs(["hid1"], hidden=True) as one, made.views.labels(hidden=True) as other:
        assert (one / "hid1.bin").samefile(other / "hid1.bin")
        assert not (one / "hid1.bin").samefile(tmp_path / "hidden/hid1.bin")


def test_training_keeps_all_its_records_whatever_happens_in_the_public_folder(tmp_path):
    made = data_folders.loaded(
        tmp_path, lambda y: signals(y, "a/{name}.npy") | {"labels.csv": csv(y)}, SIGNALS.replace("*", "a/*")
    )
    with made.views.labels(hidden=False) as view:
        (tmp_path / "public/a").rename(tmp_path / "away")
        put(tmp_path / "public", {".DS_Store": "x", "hidden labels.csv": "x"})
        assert (sorted(os.listdir(view)), len(os.listdir(view / "a"))) == (["a", "labels.csv"], 20)
        (tmp_path / "away").rename(tmp_path / "public/a")
        assert all(file.samefile(tmp_path / "public/a" / file.name) for file in (view / "a").iterdir())


def test_a_stripped_copy_takes_the_place_of_the_hidden_files(tmp_path):
    put(tmp_path / "copy", {f"{name}.dcm": f"bare {name}" for name in programs.HIDDEN})
    made = opened(tmp_path, ("[data]\n", '[data]\nshown = "copy"\n'), ('".txt", ', '".txt", ".dcm", '))
    assert made.inputs(["hid4"]) == {"hid4.dcm": b"bare hid4"}


def test_a_file_that_changes_under_a_view_is_the_platforms_fault(tmp_path, all_large):
    made, source = opened(tmp_path), tmp_path / "hidden/hid1.bin"
    original = source.read_bytes()
    with pytest.raises(PlatformFault, match="changed while"), made.views.inputs(["hid1"], hidden=True):
        source.write_text("other")
    with pytest.raises(PlatformFault, match="differs from the file that was loaded"):
        made.inputs(["hid1"])
    source.unlink()
    source.write_bytes(original)
    assert made.inputs(["hid1"])["hid1.bin"] == original


def test_a_worker_may_have_the_data_elsewhere(tmp_path):
    made = opened(tmp_path, locate=lambda path: path.with_name("elsewhere"))
    shutil.copytree(tmp_path / "hidden", tmp_path / "elsewhere")
    shutil.rmtree(tmp_path / "hidden")
    assert contents(made.views.inputs(["hid1"], hidden=True))["hid1.txt"] == b"Value: 1\n"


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
    with opened(tmp_path).views.inputs(["hid1"], hidden=True) as view:
        assert views.prune(tmp_path / "views", unused_seconds=0) == 0
    assert views.prune(tmp_path / "views", unused_seconds=3600) == 0
    assert (views.prune(tmp_path / "views", unused_seconds=0), view.exists()) == (1, False)

import os
import stat
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from snoozeboard_sandbox.archive import inspect, pack, unpack
from snoozeboard_sandbox.errors import ArchiveError
from tests.support.archives import NEXT, Link, files_in

HEADER = b"night 1 100 4\r\nsignals.dat 16 200 12 0 0 0 0 ECG\r\n"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "my entry"


@pytest.fixture
def packed(folder, tmp_path):
    """Writes the files, and gives the names of those that are packed and the paths left out."""

    def pack_files(files, **options):
        for name, content in {"next.sh": NEXT, **files}.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(content.target) if isinstance(content, Link) else path.write_bytes(content)
        left_out = pack(folder, tmp_path / "entry.zip", **options)
        with zipfile.ZipFile(tmp_path / "entry.zip") as archive:
            return {name for name in archive.namelist() if not name.endswith("/")} - {"next.sh"}, left_out

    return pack_files


@pytest.mark.parametrize(("rule", "name"), [("caf\xe9", "cafe\u0301"), ("cafe\u0301", "caf\xe9")])
def test_a_rule_matches_an_accent_however_macos_spells_it(packed, rule, name):
    assert packed({".snoozeboardignore": f"{rule}.*".encode("utf-16"), f"{name}.csv": b""})[0] == set()


def test_rules_in_utf_16_with_no_mark_are_refused_rather_than_passed_over(packed):
    with pytest.raises(ArchiveError, match="snoozeboardignore is not text"):
        packed({".snoozeboardignore": "secret.txt".encode("utf-16-le"), "secret.txt": b""})


def test_a_windows_junction_is_a_link(packed, folder, tmp_path, monkeypatch):
    """To Python it is a folder, with a reparse tag, that resolves to another."""
    (tmp_path / "data").mkdir()
    (tmp_path / "data/night.edf").touch()
    monkeypatch.setattr(Path, "is_symlink", lambda path: False)
    monkeypatch.setattr(
        Path, "lstat", lambda path: SimpleNamespace(st_reparse_tag=0xA0000003 * os.path.islink(path))
    )
    assert packed({"data": Link(tmp_path / "data"), "a.py": b""}) == ({"a.py"}, ["data/"])


def test_version_control_and_caches_are_left_out(packed):
    names = [".git/HEAD", ".hg/store", "lib/.git", "lib/__pycache__/a.pyc", "lib/a.py", ".DS_Store"]
    kept, left_out = packed(dict.fromkeys(names, b""))
    assert kept == {"lib/a.py"}
    assert left_out == [".git/", ".hg/", "lib/.git", "lib/__pycache__/"]


def test_a_virtual_environment_is_known_by_its_content_and_not_its_name(packed):
    names = ["py311/pyvenv.cfg", "py311/lib/a.py", "tools/conda-meta/history", "env/simulator.py"]
    assert packed(dict.fromkeys(names, b"")) == ({"env/simulator.py"}, ["py311/", "tools/"])


def test_records_are_left_out_but_not_the_models_and_code_beside_them(packed):
    record = {"night.hea": HEADER, "night.mat": b"", "night-arousal.mat": b"", "signals.dat": b""}
    nested = {f"training/night/{name}": content for name, content in record.items()}
    kept, left_out = packed({**record, **nested, "model.mat": b"", "night.py": b""})
    assert kept == {"model.mat", "night.py"}
    assert set(left_out) == {*record, "training/"}


def test_vectors_are_packed_unless_declined(packed):
    files = {"night.hea": HEADER, "night.vec": b"0", "vectors/a.vec": b"0", "model/words.vec": b"0"}
    assert packed(files)[0] == {"night.vec", "vectors/a.vec", "model/words.vec"}
    assert packed(files, vectors=False)[0] == {"model/words.vec"}


def test_the_ignore_file_reads_like_gitignore(packed):
    rules = "# notes\r\n*.log\r\n!keep.log\r\n/top\r\nruns/\r\ndoc/**/*.png\r\n".encode("utf-8-sig")
    gone = ["a.log", "src/b.log", "top", "src/runs/1", "doc/a.png", "doc/x/y/b.png"]
    stay = ["keep.log", "src/top", "runs", "a.png"]
    assert packed({".snoozeboardignore": rules, **dict.fromkeys(gone + stay, b"")})[0] == set(stay)


def test_the_ignore_file_can_keep_what_is_left_out_by_default(packed):
    files = {"templates/night.hea": HEADER, "templates/signals.dat": b"", ".cache/weights": b""}
    assert packed({".snoozeboardignore": b"!templates/\n!.cache\n", **files}) == (set(files), [])


def test_links_are_packed_so_that_the_archive_is_accepted(packed, folder, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "weights").write_bytes(b"far")
    links = {"inner": folder / "next.sh", "weights": "../weights", "data": "../data", "broken": "nowhere"}
    assert packed({name: Link(target) for name, target in links.items()})[1] == ["broken", "data/"]
    unpack(tmp_path / "entry.zip", tmp_path / "out")
    assert files_in(tmp_path / "out") == {"next.sh": NEXT, "inner": Link("next.sh"), "weights": b"far"}


def test_run_bits_and_empty_folders_survive_and_a_pipe_is_not_waited_on(packed, folder, tmp_path):
    (folder / "results").mkdir(parents=True)
    (folder / "tool").touch(0o755)
    os.mkfifo(folder / "pipe")
    os.utime(folder / "tool", (0, 0))
    assert packed({}) == ({"tool"}, ["pipe"])
    unpack(tmp_path / "entry.zip", tmp_path / "out")
    assert (tmp_path / "out/results").is_dir()
    assert (tmp_path / "out/tool").stat().st_mode & stat.S_IXUSR


def test_packing_again_into_the_folder_itself_gives_the_same_bytes(packed, folder, tmp_path):
    packed({"src/a.py": b"a"})
    for _ in range(2):
        pack(folder, folder / "entry.zip")
        assert (folder / "entry.zip").read_bytes() == (tmp_path / "entry.zip").read_bytes()
    assert inspect(folder / "entry.zip").runnable


def test_a_failure_leaves_no_half_archive(packed, tmp_path):
    with pytest.raises(ArchiveError, match="is not a folder"):
        pack(tmp_path / "missing", tmp_path / "entry.zip")
    with pytest.raises(ArchiveError, match="not valid UTF-8"):
        packed({"caf\udce9": b""})
    assert not (tmp_path / "entry.zip").exists()

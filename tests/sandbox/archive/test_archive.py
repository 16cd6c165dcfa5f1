"""Archives as people really send them."""

import os
import random
import stat
import subprocess
import tarfile
import time
import zipfile

import pytest

from snoozeboard_sandbox.archive import inspect, iter_vectors, unpack
from snoozeboard_sandbox.archive.reader import shown
from snoozeboard_sandbox.errors import ArchiveError, PlatformFault
from tests.support.archives import (
    FOLDER,
    NEXT,
    HardLink,
    Link,
    Program,
    as_deflate64,
    as_tar,
    as_tar_gz,
    as_zip,
    as_zip64,
    files_in,
    raw_zip,
    saved,
)

FORMATS = {
    "zip": as_zip,
    "stored zip": lambda members: as_zip(members, zipfile.ZIP_STORED),
    "bzip2 zip": lambda members: as_zip(members, zipfile.ZIP_BZIP2),
    "zip64": as_zip64,
    "Deflate64": as_deflate64,
    "DOS zip": raw_zip,
    "tar": as_tar,
    "tar.gz named entry.zip": as_tar_gz,
    "GNU tar.gz": lambda members: as_tar_gz(members, form=tarfile.GNU_FORMAT),
}
both = pytest.mark.parametrize("make", [as_zip, as_tar_gz])


@pytest.fixture
def unpacked(tmp_path):
    def unpack_bytes(content):
        source = saved(tmp_path, content)
        assert unpack(source, tmp_path / "entry") == inspect(source)
        return tmp_path / "entry"

    return unpack_bytes


@pytest.fixture
def manifest(tmp_path):
    return lambda members, make=as_zip: inspect(saved(tmp_path, make({"next.sh": NEXT, **members})))


def output_of(entry):
    subprocess.run(["bash", "next.sh", "night"], cwd=entry, check=True)
    return (entry / "night.vec").read_text()


@pytest.mark.parametrize("make", FORMATS.values(), ids=FORMATS)
def test_every_format_gives_the_same_entry_and_it_runs(unpacked, make):
    # The repeat lies beyond Deflate's 32 KiB window, so only a true Deflate64 decoder reads it.
    members = {"next.sh": NEXT, "model/weights": random.Random(0).randbytes(50_000) * 2, "empty": b""}
    entry = unpacked(make(members))
    assert files_in(entry) == members
    assert output_of(entry) == "0.5\n"


@both
@pytest.mark.parametrize("wrapper", ["my entry/", "./", "home/zoë/my entry/", "my entry\\"])
def test_folders_that_wrap_everything_are_dropped(unpacked, make, wrapper):
    entry = unpacked(make({wrapper: FOLDER, f"{wrapper}next.sh": NEXT, f"{wrapper}src/a.py": b"a"}))
    assert files_in(entry) == {"next.sh": NEXT, "src/a.py": b"a"}
    assert output_of(entry) == "0.5\n"


@both
def test_what_macos_and_windows_add_is_dropped(unpacked, make):
    litter = ["__MACOSX/my entry/._next.sh", ".DS_Store", "my entry/.DS_Store", "._my entry", "Thumbs.db"]
    entry = unpacked(make({"my entry/next.sh": NEXT, **dict.fromkeys(litter, b"\0\5\x16\7")}))
    assert files_in(entry) == {"next.sh": NEXT}
    assert output_of(entry) == "0.5\n"


@both
def test_a_backslash_parts_folders(unpacked, make):
    assert files_in(unpacked(make({"next.sh": NEXT, "src\\main.py": b"a"})))["src/main.py"] == b"a"


SCRIPT = "#!/bin/bash\n# é\nif true; then\n  ./src/tool > $1.vec\nfi\n"


@pytest.mark.parametrize(
    "script",
    [
        SCRIPT.encode(),
        SCRIPT.replace("\n", "\r\n").encode(),
        SCRIPT.replace("\n", "\r\r\n").encode(),
        SCRIPT.replace("\n", "\r").encode(),
        SCRIPT.replace("\n", "\r\n").encode("utf-8-sig"),
        SCRIPT.replace("\n", "\r\n").encode("utf-16"),
        SCRIPT.replace("\n", "\r\n").encode("cp1252"),
    ],
    ids=["plain", "CRLF", "CRLF twice", "CR", "byte-order mark", "UTF-16", "code page"],
)
def test_scripts_run_however_they_were_saved_and_without_the_run_bit(unpacked, script):
    entry = unpacked(raw_zip({"next.sh": script, "src/tool": b"#!/bin/sh\r\necho 0.25\r\n"}))
    assert output_of(entry) == "0.25\n"


def test_only_scripts_and_makefiles_are_mended(unpacked):
    untouched = {
        "table.csv": b"\xef\xbb\xbfa\r\nb\r\n",
        "model.py": b"a = 1\r\n",
        "installer.sh": b"#!/bin/sh\r\nexit\n\x1f\x8b\0\r\n",
        "greet.sh": "echo 你好\n".encode("gbk"),
        "progress.sh": b"printf 'a\rb'\n",
    }
    entry = unpacked(as_zip({"next.sh": NEXT, "Makefile": b"all:\r\n\ttrue\r\n", **untouched}))
    assert files_in(entry) == {"next.sh": NEXT, "Makefile": b"all:\n\ttrue\n", **untouched}


@both
def test_programs_may_run_and_no_other_mode_survives(unpacked, make):
    entry = unpacked(make({"next.sh": NEXT, "setuid": Program(b"a"), "elf": b"\x7fELF", "d/data": b"a"}))
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in entry.rglob("*")}
    assert modes == {"next.sh": 0o755, "setuid": 0o755, "elf": 0o755, "d": 0o755, "data": 0o644}


@pytest.mark.parametrize(
    "content",
    [
        as_zip({"next.sh": NEXT, "café.txt": b"a"}),
        as_zip({"next.sh": NEXT, "cafe\u0301.txt": b"a"}),
        raw_zip({"next.sh": NEXT, "café.txt".encode(): b"a"}),
        raw_zip({"next.sh": NEXT, "café.txt".encode("cp437"): b"a"}),
        as_tar_gz({"next.sh": NEXT, "café.txt": b"a"}),
    ],
    ids=["marked UTF-8", "macOS accent", "unmarked UTF-8", "DOS code page", "tar"],
)
def test_an_accented_name_is_the_one_that_scripts_spell(unpacked, content):
    assert files_in(unpacked(content)) == {"next.sh": NEXT, "café.txt": b"a"}


@both
def test_links_that_stay_inside_and_empty_folders_are_kept(unpacked, make):
    members = {"next.sh": Link("src/run.sh"), "src/run.sh": NEXT, "src/up": Link("../next.sh")}
    entry = unpacked(make({**members, "results": FOLDER}))
    assert files_in(entry) == members
    assert (entry / "results").is_dir()
    assert output_of(entry) == "0.5\n"


def test_a_hard_link_becomes_a_copy(unpacked):
    entry = unpacked(as_tar_gz({"run": NEXT, "next.sh": HardLink("run")}))
    assert files_in(entry) == {"run": NEXT, "next.sh": NEXT}
    assert not (entry / "run").samefile(entry / "next.sh")


@both
def test_the_later_of_two_files_of_one_name_counts(unpacked, make):
    assert files_in(unpacked(make([("next.sh", b"exit 1"), ("next.sh", NEXT)]))) == {"next.sh": NEXT}


def test_file_times_are_kept_for_make_but_none_is_future_or_before_1980(unpacked):
    times = {"next.sh": 1_500_000_000, "future": 2**40, "ancient": 0}
    entry = unpacked(as_tar(dict.fromkeys(times, NEXT), times=times))
    assert (entry / "next.sh").stat().st_mtime == times["next.sh"]
    assert (entry / "future").stat().st_mtime <= time.time()
    assert time.gmtime((entry / "ancient").stat().st_mtime).tm_year == 1980


def test_an_entry_needs_only_next_sh(manifest):
    found = manifest({"AUTHORS.txt": b""})
    assert (found.runnable, found.dry_run, found.authors, found.licence_text) == (True, False, "", "")
    assert found.vectors == found.warnings == ()


@pytest.mark.parametrize("name", ["DRYRUN", "dryrun", "DRYRUN.txt"])
def test_a_dryrun_file_at_the_top_makes_a_dry_run(manifest, name):
    assert manifest({name: b""}).dry_run
    assert not manifest({f"old/{name}": b""}).dry_run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_authors_are_read_in_any_common_encoding(manifest, encoding):
    assert manifest({"AUTHORS.txt": "Zoë\r\nRené\r\n".encode(encoding)}).authors == "Zoë\nRené"


@pytest.mark.parametrize(
    ("authors", "encoding"),
    [
        ("张伟", "gbk"),
        ("山田太郎", "shift_jis"),
        ("Иванов", "cp1251"),
        ("Dvořák", "cp1250"),
        ("René", "cp1252"),
    ],
)
def test_authors_in_a_code_page_get_a_warning_that_shows_how_they_were_read(manifest, authors, encoding):
    found = manifest({"AUTHORS.txt": f"Ann\n{authors}".encode(encoding)})
    (warning,) = found.warnings
    assert warning.startswith('"AUTHORS.txt" is not UTF-8')
    assert shown(found.authors.splitlines()[1]) in warning
    assert (found.authors == f"Ann\n{authors}") is (encoding == "cp1252")
    for unicode in ("utf-8", "utf-16"):
        assert manifest({"AUTHORS.txt": authors.encode(unicode)}).warnings == ()


def test_authors_in_utf_16_with_no_mark_are_ignored_with_a_warning(manifest):
    found = manifest({"AUTHORS.txt": "Ann".encode("utf-16-le")})
    assert found.authors == ""
    assert found.warnings == ('"AUTHORS.txt" is not text, so it is ignored. Save it as UTF-8.',)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_long_authors_that_are_cut_inside_a_character_keep_their_encoding(manifest, encoding):
    found = manifest({"AUTHORS.txt": ("张" * 40_000).encode(encoding)})
    assert (found.authors, found.warnings) == ("张" * 8000, ())


def test_a_file_name_in_a_code_page_gets_a_warning_unless_it_is_above_the_top(tmp_path):
    name = "模型".encode("gbk")
    (warning,) = inspect(saved(tmp_path, raw_zip({"next.sh": NEXT, name + b".pkl": b""}))).warnings
    assert "does not say how its file names are encoded" in warning
    assert inspect(saved(tmp_path, raw_zip({name + b"/next.sh": NEXT}))).warnings == ()
    assert inspect(saved(tmp_path, raw_zip({"next.sh": NEXT, "模型.pkl": b""}))).warnings == ()


@pytest.mark.parametrize("name", ["Dockerfile", "dockerfile", "DOCKERFILE"])
def test_the_lists_beside_a_dockerfile_that_is_built_may_hold_anything(tmp_path, name):
    lists = {"requirements.txt": b"-r more.txt", "dependencies.txt": b"a b", "Requirements.txt.txt": b""}
    source = saved(tmp_path, as_zip({"next.sh": NEXT, name: b"FROM scratch", **lists}))
    assert inspect(source, dockerfile=True).warnings == ()
    assert unpack(source, tmp_path / "entry", dockerfile=True).runnable
    with pytest.raises(ArchiveError, match=r"dependencies\.txt, line 1"):
        inspect(source)


def test_a_dockerfile_that_the_challenge_does_not_build_gets_a_warning(manifest):
    (warning,) = manifest({"Dockerfile": b"FROM scratch"}).warnings
    assert 'does not build Dockerfiles, so "Dockerfile" is ignored' in warning
    assert manifest({"docker/Dockerfile": b""}).warnings == ()


@pytest.mark.parametrize(
    "name",
    ["Dockerfile.txt", "docker/Dockerfile", "gpu.dockerfile", "Containerfile", "Dockerfile/Dockerfile"],
)
def test_a_misnamed_dockerfile_gets_a_warning_and_the_lists_still_count(tmp_path, name):
    members = {"next.sh": NEXT, name: b"FROM scratch"}
    (warning,) = inspect(saved(tmp_path, as_zip(members)), dockerfile=True).warnings
    assert warning.startswith(f'"{name}" is not built')
    with pytest.raises(ArchiveError, match=r"requirements\.txt, line 1"):
        inspect(saved(tmp_path, as_zip(members | {"requirements.txt": b"-e ."})), dockerfile=True)


@pytest.mark.parametrize("name", ["LICENSE.txt", "LICENSE", "LICENSE.md", "COPYING", "licence.txt"])
def test_a_licence_file_comes_before_an_spdx_line(manifest, name):
    marked = {"model.c": b"/* SPDX-License-Identifier: MIT OR Apache-2.0 */\n"}
    assert manifest(marked).licence_text == "SPDX-License-Identifier: MIT OR Apache-2.0"
    assert manifest({name: b"The text", **marked}).licence_text == "The text"


@both
def test_the_manifest_is_read_at_any_depth_and_through_links(tmp_path, make):
    members = {"next.sh": NEXT, "AUTHORS.txt": Link("doc/people"), "doc/people": b"Zoe"}
    source = saved(tmp_path, make({f"a/b/c/d/{name}": content for name, content in members.items()}))
    assert inspect(source).authors == "Zoe"


@pytest.mark.parametrize("name", ["Setup.sh", "setup.sh.txt", "Requirements.txt", "dependencies.txt.txt"])
def test_a_misspelled_file_of_the_contract_gets_a_warning(manifest, name):
    (warning,) = manifest({name: b""}).warnings
    assert warning.startswith(f'"{name}" is not used')


@both
def test_the_authors_vectors_are_listed_but_never_unpacked(tmp_path, make):
    vectors = {"a.vec": b"0.1\n", "annotations/b.vec": b"0.2\n", "vectors/c.vec": Link("../a.vec")}
    code = {"next.sh": NEXT, "model/words.vec": b"embedding"}
    source = saved(tmp_path, make({f"my entry/{name}": item for name, item in (vectors | code).items()}))
    assert unpack(source, tmp_path / "entry").vectors == ("a", "b", "c")
    assert files_in(tmp_path / "entry") == code
    read = {record: path.read_bytes() for record, path in iter_vectors(source, tmp_path / "scratch")}
    assert read == {"a": b"0.1\n", "b": b"0.2\n", "c": b"0.1\n"}


@both
def test_one_vector_is_on_disk_at_a_time(tmp_path, make):
    source = saved(tmp_path, make({f"{name}.vec": name.encode() for name in "abc"}))
    scratch = tmp_path / "scratch"
    seen = [list(files_in(scratch).values()) for _ in iter_vectors(source, scratch, only={"a", "c", "z"})]
    assert seen == [[b"a"], [b"c"]]
    assert os.listdir(scratch) == []


def test_of_two_vectors_for_a_record_one_counts_with_a_warning(tmp_path):
    source = saved(tmp_path, as_zip({"next.sh": NEXT, "a.vec": b"top", "vectors/a.vec": b"kept"}))
    assert inspect(source).warnings == ('"a.vec" is left out: the archive has another vector for a.',)
    assert [path.read_bytes() for _, path in iter_vectors(source, tmp_path)] == [b"kept"]


def test_vectors_alone_will_do_only_where_no_code_is_needed(tmp_path):
    source = saved(tmp_path, as_zip({"vectors/a.vec": b"0\n"}))
    found = inspect(source, need_code=False)
    assert (found.runnable, found.vectors) == (False, ("a",))
    with pytest.raises(ArchiveError, match=r"no next\.sh"):
        inspect(source)


def test_trouble_on_this_host_is_not_blamed_on_the_archive(tmp_path):
    source = saved(tmp_path, as_zip({"next.sh": NEXT}))
    with pytest.raises(PlatformFault, match="could not be read"):
        inspect(tmp_path / "lost.zip")
    with pytest.raises(PlatformFault, match="not empty"):
        unpack(source, tmp_path)
    with pytest.raises(PlatformFault, match="Could not unpack"):
        unpack(source, source / "below a file")
    with pytest.raises(PlatformFault, match="Could not unpack"):
        unpack(source, source)

"""What holds for any archive at all."""

import contextlib
import itertools
import os
import tempfile
import zipfile
from collections import Counter
from pathlib import Path
from random import Random

from hypothesis import example, given, settings
from hypothesis import strategies as st

from snoozeboard_sandbox.archive import ArchiveLimits, inspect, iter_vectors, pack, unpack
from snoozeboard_sandbox.errors import ArchiveError
from tests.support.archives import (
    FOLDER,
    NEXT,
    HardLink,
    Link,
    as_deflate64,
    as_tar,
    as_tar_gz,
    as_zip,
    as_zip64,
    files_in,
    gzipped,
    saved,
)

MAKERS = [as_zip, as_zip64, as_deflate64, as_tar, as_tar_gz, lambda files: as_zip(files, zipfile.ZIP_BZIP2)]
ENTRY = {"next.sh": NEXT, "src/é.txt": b"abc" * 40, "long" * 30: b"a"}
SAMPLES = [make({**ENTRY, "a.vec": b"0.5\n"}) for make in MAKERS]
SMALL = ArchiveLimits(unpacked_bytes=2**16, members=200, vector_bytes=2**16, total_vector_bytes=2**16)
thorough = settings(max_examples=max(150, settings().max_examples))

words = st.text("abé 队-$'", min_size=1, max_size=4)
# A folder's name never ends as a file's does, so no path is both.
paths = st.tuples(st.lists(words, max_size=3), words).map(lambda p: "/".join([*p[0], f"{p[1]}.bin"]))
trees = st.dictionaries(paths, st.binary(max_size=200).map(b"\0".__add__), max_size=6)
steps = st.sampled_from(["a", "a", "b", "b", "..", ".", "", "a.vec", "vectors", "\\", "__MACOSX"])
tricky_paths = st.lists(steps, min_size=1, max_size=4).map("/".join)
inner_paths = st.lists(st.sampled_from("ab"), min_size=1, max_size=3).map("/".join)
climbs = st.lists(st.sampled_from(["a", "b", "..", "."]), min_size=1, max_size=4).map("/".join)


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as name:
        yield Path(name).resolve()


def unpack_safely(content):
    """The entry's files, or None if refused. Whichever it is, nothing may lead outside."""
    with scratch() as folder:
        source, entry = saved(folder, content), folder / "around/entry"
        entry.mkdir(parents=True)
        before = set(folder.rglob("*"))
        try:
            manifest = unpack(source, entry, SMALL)
            assert sorted(dict(iter_vectors(source, entry, SMALL))) == list(manifest.vectors)
        except ArchiveError as refusal:
            message, manifest = str(refusal), None
            assert message.isprintable()
        for path in set(folder.rglob("*")) - before:
            assert Path(os.path.realpath(path)).is_relative_to(entry)
        assert not (entry / "a.vec").is_file()
        return manifest and files_in(entry)


@given(trees, st.sampled_from(MAKERS), st.sampled_from(["", "./", "my entry/", "a/b/"]))
def test_any_tree_comes_out_as_it_went_in(tree, make, wrapper):
    tree = {**tree, "next.sh": NEXT}
    assert unpack_safely(make({wrapper + name: content for name, content in tree.items()})) == tree


@given(trees)
def test_unpack_undoes_pack(tree):
    tree = {**tree, "next.sh": NEXT}
    with scratch() as folder:
        for name, content in tree.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        assert pack(folder, folder / "entry.zip") == []
        assert unpack_safely((folder / "entry.zip").read_bytes()) == tree


def test_no_list_of_members_reaches_outside_and_harmless_ones_are_taken():
    contents = st.sampled_from([b"a", FOLDER]) | tricky_paths.map(Link) | tricky_paths.map(HardLink)
    taken = Counter()

    @thorough
    @given(st.lists(st.tuples(inner_paths | tricky_paths, contents), min_size=1, max_size=4))
    @example([("a/b", b"a"), ("b", Link("a/b"))])
    @example([("a", Link(".."))])
    def check(members):
        found = unpack_safely(as_tar([("next.sh", NEXT), *members]))
        taken[found is not None] += 1
        assert found is None or found["next.sh"] == NEXT
        paths = [f"{name}/" for name, _ in members]
        plain = all(
            set(name) <= set("ab/") and "//" not in f"/{name}/" and each == b"a" for name, each in members
        )
        if plain and not any(one.startswith(other) for one, other in itertools.permutations(paths, 2)):
            assert found == {"next.sh": NEXT, **dict(members)}

    check()
    assert min(taken[True], taken[False]) >= 20


def test_links_that_pass_at_upload_stay_inside_when_the_kernel_follows_them():
    taken = Counter()

    @thorough
    @given(
        st.dictionaries(inner_paths, climbs.map(Link), min_size=1, max_size=3),
        st.sampled_from([as_zip, as_tar]),
    )
    def check(links, make):
        content = make({"next.sh": NEXT, **links})
        with scratch() as folder:
            try:
                inspect(saved(folder, content))
            except ArchiveError:
                taken[False] += 1
                return
        taken[True] += 1
        assert set(unpack_safely(content)) == {"next.sh", *links}

    check()
    assert min(taken[True], taken[False]) >= 20


@thorough
@given(st.sampled_from(SAMPLES), st.data())
def test_an_archive_cut_anywhere_is_refused_or_whole(sample, data):
    assert unpack_safely(sample) == ENTRY
    assert unpack_safely(sample[: data.draw(st.integers(0, len(sample)))]) in (None, ENTRY)


@thorough
@given(st.sampled_from(SAMPLES), st.integers(0, 2**32))
def test_damage_is_refused_or_harmless(sample, seed):
    assert unpack_safely(sample) == ENTRY
    damaged, random = bytearray(sample), Random(seed)
    for _ in range(random.randint(1, 3)):
        at = random.randrange(min(len(sample), 5000))
        patch = random.choice([random.randbytes(1), b"\xff" * 4, b"\xff" * 8, bytes(4)])
        damaged[at : at + len(patch)] = patch
    found = unpack_safely(bytes(damaged))
    has_checksums = sample.startswith((b"PK", b"\x1f\x8b"))
    if found and has_checksums:
        assert set(found.values()) <= {*ENTRY.values(), b"0.5\n"}


@thorough
@given(st.integers(0, 511), st.binary(min_size=1, max_size=12) | st.sampled_from([b"x", b"g", b"L", b"-1"]))
@example(270, b"x")
def test_a_forged_tar_header_with_a_right_checksum_is_refused_or_harmless(at, patch):
    sample = as_tar({"weights": b"30 size=99999999999999999999\n\n", "next.sh": NEXT})
    header = bytearray((sample[:at] + patch + sample[at + len(patch) :])[:512])
    header[148:156] = b" " * 8
    header[148:156] = b"%06o\0 " % sum(header)
    found = unpack_safely(gzipped(bytes(header) + sample[512:]))
    assert found is None or found["next.sh"] == NEXT
    if 265 <= at <= 316:  # the names of the owner and the group, which nothing reads
        assert set(found) == {"weights", "next.sh"}


@given(st.sampled_from([b"", b"PK\3\4", b"PK\5\6", b"\x1f\x8b\x08"]), st.binary(max_size=600))
def test_noise_is_refused(start, noise):
    assert unpack_safely(start + noise) is None

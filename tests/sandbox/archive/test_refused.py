"""Archives that must be refused at upload, with the cause, in bounded memory and with nothing written."""

import bz2
import lzma
import os
import random
import stat
import tarfile
import tracemalloc
import zipfile
import zlib
from dataclasses import replace

import pytest

from snoozeboard_sandbox.archive import ArchiveLimits, inspect, unpack
from snoozeboard_sandbox.errors import ArchiveError
from tests.support.archives import (
    FOLDER,
    NEXT,
    HardLink,
    Link,
    Special,
    as_tar,
    as_tar_gz,
    as_zip,
    deflate64,
    gzipped,
    raw_zip,
    saved,
)

MIB = 2**20
LIMITS = ArchiveLimits()
ENTRY = {"next.sh": NEXT, "weights": random.Random(0).randbytes(20_000)}
both = pytest.mark.parametrize("make", [as_zip, as_tar_gz])


@pytest.fixture
def refusal(tmp_path):
    def message(content, limits=LIMITS):
        source = saved(tmp_path, content)
        with pytest.raises(ArchiveError) as at_upload:
            inspect(source, limits)
        with pytest.raises(ArchiveError):
            unpack(source, tmp_path / "work" / "entry", limits)
        assert os.listdir(tmp_path) == [source.name]
        return str(at_upload.value)

    return message


@pytest.fixture
def peak_memory():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


def header_only(name, size, kind=tarfile.REGTYPE):
    """A tar that ends after one header: any attempt to read the content reports it as cut short."""
    info = tarfile.TarInfo(name)
    info.size, info.type = size, kind
    return info.tobuf(tarfile.GNU_FORMAT)


NOT_ENTRIES = {
    "no bytes": (b"", "is empty"),
    "empty zip": (as_zip({}), "is empty"),
    "empty tar": (as_tar({}), "is empty"),
    "empty tar.gz": (as_tar_gz({}), "is empty"),
    "only folders and litter": (as_zip({"entry/": FOLDER, ".DS_Store": b"a"}), "is empty"),
    "cut zip": (as_zip(ENTRY)[:-30], "truncated"),
    "cut tar.gz": (as_tar_gz(ENTRY)[:10_000], "truncated"),
    "tar.gz without its checksum": (as_tar_gz(ENTRY)[:-4], "truncated"),
    "tar cut between members": (as_tar(ENTRY)[:1024], "truncated"),
    "encrypted": (raw_zip(ENTRY, flags=1), "encrypted"),
    "RAR": (b"Rar!\x1a\x07\x01\x00" + bytes(99), "RAR"),
    "7z": (b"7z\xbc\xaf\x27\x1c" + bytes(99), "7z"),
    "tar.xz": (lzma.compress(as_tar(ENTRY)), "xz"),
    "tar.bz2": (bz2.compress(as_tar(ENTRY)), "bzip2"),
    "LZMA zip": (as_zip(ENTRY, zipfile.ZIP_LZMA), "method lzma"),
    "a script": (NEXT, "not an archive"),
    "a gzipped script": (gzipped(NEXT), "holds no tar"),
    "no next.sh": (as_zip({"main.py": b""}), "no next.sh"),
    "next.sh below the top": (as_zip({"README": b"", "code/next.sh": NEXT}), 'It has "code/next.sh"'),
    "Next.sh": (as_zip({"Next.sh": NEXT}), 'It has "Next.sh"'),
    "next.sh is a folder": (as_zip({"next.sh/a": NEXT, "b": b""}), "no next.sh"),
    "an archive in an archive": (as_zip({"entry.zip": as_zip(ENTRY)}), "only another archive"),
    "bad package list": (as_zip({**ENTRY, "requirements.txt": b"a\n-e ."}), "requirements.txt, line 2"),
    "sparse file": (header_only("weights", 0, tarfile.GNUTYPE_SPARSE) + bytes(1024), "sparse"),
}


@pytest.mark.parametrize(("content", "cause"), NOT_ENTRIES.values(), ids=NOT_ENTRIES)
def test_what_is_not_an_entry_is_refused_with_the_cause(refusal, content, cause):
    assert cause in refusal(content)


ESCAPES = {
    "parent": {"../outside": b"a"},
    "parent, further in": {"src/../../outside": b"a"},
    "parent, with backslashes": {"..\\outside": b"a"},
    "parent, in litter": {"__MACOSX/../../outside": b"a"},
    "absolute": {"/nowhere/outside": b"a"},
    "drive": {"C:\\outside": b"a"},
    "absolute link": {"link": Link("/nowhere")},
    "link to the parent": {"link": Link("..")},
    "link through a link": {"a/here": Link(".."), "link": Link("a/here/..")},
    "link as a vector": {"night.vec": Link("../labels")},
    "links in a circle": {"a": Link("b"), "b": Link("a")},
}


@both
@pytest.mark.parametrize("members", ESCAPES.values(), ids=ESCAPES)
def test_a_member_that_leads_outside_is_refused(refusal, make, members):
    assert "outside the entry" in refusal(make({"next.sh": NEXT, **members}))


@both
def test_a_link_may_not_leave_through_the_folder_that_is_dropped(refusal, make):
    assert "outside" in refusal(make({"entry/next.sh": NEXT, "entry/link": Link("../entry/next.sh")}))


@pytest.mark.parametrize("target", ["../outside", "/nowhere", "missing"])
def test_a_hard_link_must_be_to_an_earlier_file(refusal, target):
    assert "outside" in refusal(as_tar({"next.sh": NEXT, "link": HardLink(target)}))


@both
@pytest.mark.parametrize("order", [1, -1])
def test_nothing_is_written_through_a_link(refusal, make, order):
    assert "both as a" in refusal(
        make([("next.sh", NEXT), ("link", Link(".")), ("link/file", b"a")][::order])
    )


@both
@pytest.mark.parametrize("kind", [stat.S_IFCHR, stat.S_IFBLK, stat.S_IFIFO])
def test_a_device_or_pipe_is_refused(refusal, make, kind):
    assert '"odd" is a special file' in refusal(make({"next.sh": NEXT, "odd": Special(kind)}))


@both
@pytest.mark.parametrize("name", ["a" * 256, "é" * 128, "a/" * 64 + "a", "abcdefghijklmnopqrst/" * 50 + "a"])
def test_a_name_that_a_file_system_might_not_hold_is_refused(refusal, make, name):
    assert "too long, too deep" in refusal(make({"next.sh": NEXT, name: b""}))


def test_a_name_in_a_message_is_short_plain_text(refusal):
    message = refusal(as_tar({"../\x1b[2J\n\udcff" + "a" * 900: b""}))
    assert message.isprintable()
    assert len(message) < 250


@both
@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("archive_bytes", "The archive is"),
        ("unpacked_bytes", "The entry unpacks to more than"),
        ("members", "more than 3 files"),
        ("vector_bytes", "the limit for a vector is 299 bytes"),
        ("total_vector_bytes", "The vectors unpack to more than 499 bytes"),
    ],
)
def test_each_limit_admits_its_value_and_refuses_one_more(tmp_path, refusal, make, limit, cause):
    content = make({"next.sh": NEXT, "weights": bytes(100), "a.vec": bytes(200), "b.vec": bytes(300)})
    exact = ArchiveLimits(len(content), len(NEXT) + 100, 4, 300, 500)
    assert inspect(saved(tmp_path, content), exact).vectors == ("a", "b")
    assert cause in refusal(content, replace(exact, **{limit: getattr(exact, limit) - 1}))


def test_hard_links_and_implied_folders_count_towards_the_limits(refusal):
    copies = as_tar({**ENTRY, "copy": HardLink("weights")})
    assert "unpacks to more" in refusal(copies, ArchiveLimits(unpacked_bytes=30_000))
    assert "more than 5 files" in refusal(as_tar({**ENTRY, "a/b/c/d": b""}), ArchiveLimits(members=5))


@pytest.mark.parametrize(
    ("name", "cause"), [("weights", "unpacks to more than 4 GiB"), ("a.vec", "for a vector is 512 MiB")]
)
def test_a_huge_member_is_refused_by_its_header_before_it_is_decompressed(refusal, name, cause):
    assert cause in refusal(gzipped(header_only(name, 100 * 2**30)))


@pytest.mark.parametrize("kind", [tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE])
def test_a_huge_tar_header_is_never_read(refusal, kind):
    assert "list of contents is too large" in refusal(gzipped(header_only("a", 2**32, kind)))


def test_a_zip_of_too_many_members_is_refused_before_they_are_listed(refusal, request):
    content = as_zip({f"{number}": b"" for number in range(20_000)}, zipfile.ZIP_STORED)
    peak = request.getfixturevalue("peak_memory")
    assert "more than 100 files" in refusal(content, ArchiveLimits(members=100))
    assert peak() < 4 * MIB  # the list would take twice that


@pytest.mark.parametrize(
    ("method", "encode"),
    [(8, lambda data: zlib.compress(data, wbits=-15)), (9, deflate64), (12, bz2.compress)],
)
def test_a_member_larger_than_it_claims_is_not_expanded(tmp_path, request, method, encode):
    source = saved(
        tmp_path, raw_zip({"next.sh": bytes(48 * MIB)}, method=method, encode=encode, claimed_size=9)
    )
    peak = request.getfixturevalue("peak_memory")
    with pytest.raises(ArchiveError, match="damaged"):
        inspect(source)
    assert peak() < 32 * MIB


def test_damage_inside_a_zip_member_is_found_by_its_checksum(tmp_path):
    content = as_zip({"next.sh": NEXT, "weights": b"0123456789"}, zipfile.ZIP_STORED)
    with pytest.raises(ArchiveError, match='"weights" in the archive is truncated or damaged'):
        unpack(saved(tmp_path, content.replace(b"0123456789", b"0123456780")), tmp_path / "entry")


@both
def test_a_large_member_is_unpacked_in_little_memory(tmp_path, request, make):
    source = saved(tmp_path, make({"weights": bytes(32 * MIB), "a.vec": bytes(32 * MIB), "next.sh": NEXT}))
    peak = request.getfixturevalue("peak_memory")
    unpack(source, tmp_path / "entry")
    assert peak() < 8 * MIB
    assert (tmp_path / "entry/weights").stat().st_size == 32 * MIB

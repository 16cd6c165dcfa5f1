"""dependencies.txt and requirements.txt hold names and versions, and nothing else."""

import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from packaging.requirements import Requirement

from snoozeboard_sandbox.errors import EntryFault
from snoozeboard_sandbox.images.packages.declared import Declared, parse_declared, read_declared


def apt(text):
    return parse_declared({"dependencies.txt": text.encode()}).apt


def pip(text):
    return parse_declared({"requirements.txt": text.encode()}).pip


def test_debian_packages_are_read_as_real_entries_write_them():
    text = "# Packages\n\npython3-numpy      = 1:1.12.0-2~pn0 \nG++\t# compiler\nbc==1.07\nlibc6:amd64\nbc\n"
    assert apt(text) == ("bc=1.07", "g++", "libc6", "python3-numpy=1:1.12.0-2~pn0")


def test_python_packages_keep_their_ranges_extras_and_markers():
    text = "Scikit_Learn >= 1.2, <2  # model\ntorch==2.1.0+cpu\njax[cpu]\ncolorama; os_name == 'nt'\n"
    assert pip(text) == ('colorama; os_name == "nt"', "jax[cpu]", "scikit-learn<2,>=1.2", "torch==2.1.0+cpu")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_lists_are_read_however_they_were_saved(tmp_path, encoding, end):
    for name in ("dependencies.txt", "requirements.txt"):
        (tmp_path / name).write_bytes(f"# Zoë{end}bb\xa0== 1{end}{end} aa".encode(encoding))
    assert read_declared(tmp_path) == Declared(apt=("aa", "bb=1"), pip=("aa", "bb==1"))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_a_list_in_utf_16_with_no_mark_is_refused(encoding):
    with pytest.raises(EntryFault, match=r"requirements\.txt is not text\. Save it as UTF-8"):
        parse_declared({"requirements.txt": "# mine\nnumpy".encode(encoding)})


def test_absent_or_empty_lists_declare_nothing(tmp_path):
    (tmp_path / "dependencies.txt").write_text("# none\n")
    assert read_declared(tmp_path) == Declared()


@pytest.mark.parametrize(("read", "file"), [(apt, "dependencies.txt"), (pip, "requirements.txt")])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("-r other.txt", "an option"),
        ("-o APT::Update::Pre-Invoke::=true", "an option"),
        ("--index-url http://mirror.invalid", "an option"),
        ("numpy==1.0 --hash=sha256:00", "an option"),
        ("http://mirror.invalid/a.whl", "a path or a URL"),
        ("git+ssh://mirror.invalid/a", "a path or a URL"),
        ("numpy @ file:a", "a path or a URL"),
        ("./local.deb", "a path or a URL"),
        (".", "a path or a URL"),
        ("gcc/unstable", "a path or a URL"),
        ("gcc make", "one per line"),
        ("gcc; true", "one per line"),
        ("$(true)", "one per line"),
        ("${TOKEN}", "one per line"),
        ("python3*", "one per line"),
        ("?essential", "one per line"),
        ("gcc-", "one per line"),
        ("gcc=", "one per line"),
        ("numpé", "one per line"),
    ],
)
def test_anything_but_a_name_and_version_is_refused_with_its_line(read, file, line, cause):
    with pytest.raises(EntryFault, match=f"^{file}, line 3: .*{cause}"):
        read(f"# first\nnumpy\n{line}\n")


@pytest.mark.parametrize("line", ["model-1.0-py3-none-any.whl", "model.tar.gz", "model.ZIP", "a===b.zip"])
def test_a_name_that_pip_would_open_as_a_file_is_refused(line):
    with pytest.raises(EntryFault, match="names a file"):
        pip(line)


def test_two_versions_of_one_debian_package_are_refused():
    with pytest.raises(EntryFault, match="bc at both 1 and 2"):
        apt("bc = 2\nbc\nbc = 1")


def test_a_list_is_limited_in_length_and_size():
    assert len(apt("\n".join(f"p{number}" for number in range(500)))) == 500
    with pytest.raises(EntryFault, match="the limit is 500"):
        apt("\n".join(f"p{number}" for number in range(501)))
    with pytest.raises(EntryFault, match="larger than 64 KiB"):
        pip("#" * 65_537)


def test_a_list_is_never_read_from_outside_the_entry(tmp_path):
    (tmp_path / "private").write_text("a secret")
    (tmp_path / "entry").mkdir()
    (tmp_path / "entry/requirements.txt").symlink_to("../private")
    with pytest.raises(EntryFault, match="points outside"):
        read_declared(tmp_path / "entry")


PIECES = ["aa", "b.c", "1", "1:2~3", "os_name", "'x'", "==", ">=", " in ", *" -=+;[]()@/\\#*$\n\0\x1b"]


@settings(max_examples=400)
@example(content=b"_")
@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join).map(str.encode) | st.binary(max_size=20))
@pytest.mark.parametrize("file", ["dependencies.txt", "requirements.txt"])
def test_whatever_is_accepted_is_a_plain_package_and_reads_back_the_same(file, content):
    try:
        declared = parse_declared({file: b"aa" + content})
    except EntryFault as fault:
        message = str(fault)
        assert message.isprintable()
        return
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9+.-]+(=\d[\w.+:~-]*)?", pin) for pin in declared.apt)
    assert all(line[0].isalnum() and not Requirement(line).url for line in declared.pip)
    assert parse_declared({file: "\n".join(declared.apt + declared.pip).encode()}) == declared


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("numpy @ file:///croot/numpy_1/work", "`pip list --format=freeze`"),
        ("six @ file:///home/conda/feedstock_root/build_artifacts/six_1/work", "`pip list --format=freeze`"),
        ("scipy @ file:///C:/b/abs_1/croot/scipy_1/work/dist/scipy.whl", "`pip list --format=freeze`"),
        ("numpy=1.19.2=py38h54aff64_0", "conda's format"),
        ("- numpy=1.19", "conda's format"),
        ("Package    Version", "`pip list --format=freeze`"),
        ("numpy==1.26.4 \\", "lists with hashes"),
        ("-r base.txt", "Copy that list's packages"),
        ("--extra-index-url https://example.org/whl/cpu", "Remove the option.*#pytorch-without-cuda"),
        ("-f https://example.org/torch_stable.html", "Remove the option.*#pytorch-without-cuda"),
        ("torch==2.6.0 --index-url https://example.org/whl/cpu", "Remove the option"),
        ("torch @ https://example.org/torch-2.6.0-cp313-cp313-linux_x86_64.whl", "Write the name"),
    ],
)
def test_a_pasted_line_gets_its_own_remedy(line, remedy):
    with pytest.raises(EntryFault, match=remedy) as caught:
        pip(line)
    assert "setup.sh" not in str(caught.value)


@pytest.mark.parametrize("line", ["tool @ file:///home/me/tool", "-e .", "git+https://example.org/tool"])
def test_a_package_of_the_entrants_own_belongs_in_the_entry(line):
    with pytest.raises(EntryFault, match=r"in the entry and install .* in setup\.sh"):
        pip(line)

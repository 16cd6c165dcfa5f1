"""Reading a Dockerfile, and what is decided from its text alone."""

import codecs
import contextlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from snoozeboard_sandbox.errors import BuildFault
from snoozeboard_sandbox.images import references, trees
from snoozeboard_sandbox.images.dockerfile import bases, copying, installs, syntax
from snoozeboard_sandbox.images.dockerfile.stage import Stage

TEXT = "# Old\nFROM python:3.7\n\nrun apt-get update && \\  \n  # why\n\n    apt-get install é\nWORKDIR /app"
DIGEST = f"@sha256:{'a' * 64}"


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode("cp1252"),
        TEXT.replace("FROM ", " \tfrom\t").encode() + b"\n\x1a",
    ],
)
def test_dockerfile_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "dockerfile").write_bytes(content)

    assert [(each.line, each.name, each.text) for each in syntax.read(syntax.find(tmp_path))] == [
        (2, "FROM", "python:3.7"),
        (4, "RUN", "apt-get update &&     apt-get install é"),
        (8, "WORKDIR", "/app"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must start with FROM"),
        ("RUN true\nFROM a", "must start with FROM"),
        ("FROM a\nRUN apt-get update &&\n  apt-get install bc", "line 3: 'apt-get' is not an instruction"),
        ("FROM a\nRUN --security=insecure true", "line 2: RUN --security is not supported"),
        ("FROM a\nWORKDIR", "line 2: WORKDIR needs an argument"),
        ("FROM a\nRUN <<EOF\ntrue", "line 2: no line closes <<EOF"),
        ("FROM a\n" + "#" * syntax.LARGEST, "larger than 256 KiB"),
        ("FROM a\n" * 1001, "more than 1,000 instructions"),
    ],
    ids=lambda value: value[:20],
)
def test_malformed_dockerfile_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "Dockerfile").write_text(text)
    with pytest.raises(BuildFault, match=message):
        syntax.read(tmp_path / "Dockerfile")


def test_heredocs_flags_and_another_escape_character():
    run, copy = syntax.parse(
        "# escape=`\nRUN --network=none echo '<<NO' `\n $((1 <<2))\nCOPY <<- 'A' /a\n\t$x\n\tA"
    )

    assert (run.text, run.flag("network"), run.heredocs) == ("echo '<<NO'  $((1 <<2))", "none", ())
    assert copy.heredocs == (syntax.Heredoc("A", "$x\n", expands=False),)


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("$A/${A}b/$Ab", "1/1b/"),
        ("'$A' \"$A 'x'\" \\$A", "$A 1 'x' $A"),
        ("${NONE:-${A}x} ${EMPTY:-d} ${EMPTY-d}.", "1x d ."),
        ("${A:+set}${NONE:+set}", "set"),
        ('"a\\b\\"" 5$', 'a\\b" 5$'),
    ],
)
def test_variables_and_quotes_expand_as_in_docker(word, value):
    assert syntax.Instruction(1, "ENV", "").expand(word, {"A": "1", "EMPTY": ""}) == value


@pytest.mark.parametrize("word", ['"open', "${A", "${}", "${A%x}", "${B:?needed}", "$A" * 70, "${B:-" * 5000])
def test_word_that_cannot_be_expanded_is_the_entrys_fault(word):
    with pytest.raises(BuildFault, match="line 7"):
        syntax.Instruction(7, "ENV", "").expand(word, {"A": "x" * 1000})


PIECES = [
    "FROM ",
    "RUN ",
    "ENV ",
    "COPY ",
    "\n",
    "\\",
    '"',
    "'",
    "${",
    "}",
    ":-",
    "<<A",
    "A",
    "[",
    "]",
    " ",
    "--",
]


@given(st.lists(st.sampled_from(PIECES)))
def test_any_text_is_read_or_refused(pieces):
    with contextlib.suppress(BuildFault):
        for each in syntax.parse("".join(pieces)):
            assert all(isinstance(each.expand(word, {}), str) for word in each.listed or each.words)


@pytest.mark.parametrize(
    ("pattern", "reference", "allowed"),
    [
        ("python:*", "python:3.7.3-slim", True),
        ("python:*", "python", True),
        ("python", "docker.io/library/python:3", True),
        ("python:*", f"python{DIGEST}", True),
        ("rocker/*", "rocker/r-ver:4", True),
        (f"python{DIGEST}", f"python:3{DIGEST}", True),
        ("python:3.12", f"python:3.12{DIGEST}", False),
        ("python:*", "python:5000/other", False),
        ("python:*", "python2:3", False),
        ("python:*", "example.org/python:3", False),
        ("python:3.*", "python:2.7", False),
        ("*", f"sha256:{'a' * 64}", False),
        ("*", "Python", False),
    ],
)
def test_a_base_must_match_a_pattern(pattern, reference, allowed):
    assert (bases.refusal(reference, [pattern]) is None) == allowed


@pytest.mark.parametrize(
    ("reference", "source"),
    [
        ("python:3.7", "local:old"),
        ("python:3.12-slim", "example.org:5000/library/python:3.12-slim"),
        ("python", "example.org:5000/library/python:latest"),
        (f"pytorch/pytorch:2{DIGEST}", f"example.org/hub/pytorch/pytorch:2{DIGEST}"),
    ],
)
def test_the_most_exact_mapping_names_the_source(reference, source):
    sources = {
        "*": "example.org/hub/*",
        "python:*": "example.org:5000/library/python:*",
        "python:3.7": "local:old",
    }
    assert references.mapped(reference, sources) == source


def test_dockerignore_rules_start_at_the_top_and_the_last_one_wins(tmp_path):
    (tmp_path / "rules").write_text("# data\r\n*.md\r\n!README.md\r\n/data/\r\n!data/keep\r\n**/*.pyc\r\n")
    names = ["/a.md", "/README.md", "/docs/a.md", "/data/x", "/data/keep/y", "/src/data/x", "/a/b/c.pyc"]

    assert list(filter(copying.ignored_by(tmp_path / "rules"), names)) == ["/a.md", "/data/x", "/a/b/c.pyc"]


class EmptyImage:
    def stat(self, path):
        return trees.File(kind="link", target="/app") if path == "/alias" else None

    def text(self, path):
        return ""


def needed(line, files=(), **variables):
    stage = Stage(base="", image="", files_of=lambda image: EmptyImage(), folder="/app", variables=variables)
    given = {
        "/app/requirements.txt": "numpy==1.16.*  # see main.py",
        "/app/main.py": "",
        "/app/tool/setup.py": "",
    }
    for path, text in (given | dict(files)).items():
        stage.make_folder(path.rpartition("/")[0])
        stage.put(path, replace(trees.file_with(text.encode()), from_entry=True))
    found = installs.needed_by(stage, [*stage.shell, line])
    return found and sorted(path for path in found if stage.waiting[path].kind == "file")


@pytest.mark.parametrize(
    ("line", "files", "expected"),
    [
        ("pip install -r requirements.txt", {}, ["/app/requirements.txt"]),
        (
            "python3 -m pip install --no-cache-dir --requirement=/alias/requirements.txt",
            {},
            ["/app/requirements.txt"],
        ),
        ("pip3 install 'torch>=2' jax[cpu] -f https://example.org/wheels", {}, []),
        ("apt-get update && DEBIAN_FRONTEND=x apt-get install -y bc; rm -rf /var/lib/apt/lists/*", {}, []),
        (
            "pip install -r a/b.txt",
            {"/app/a/b.txt": "-r c.txt", "/app/a/c.txt": "x"},
            ["/app/a/b.txt", "/app/a/c.txt"],
        ),
        ("pip install x", {"/etc/pip.conf": "", "/root/.netrc": ""}, ["/etc/pip.conf", "/root/.netrc"]),
    ],
)
def test_step_that_only_installs_needs_only_its_lists(line, files, expected):
    assert needed(line, files) == expected


def test_step_gets_the_places_that_its_variables_name():
    assert needed("pip install x==$V", PIP_FIND_LINKS="tool", PYTHONPATH="/app", V="1") == [
        "/app/tool/setup.py"
    ]


@pytest.mark.parametrize(
    ("line", "files"),
    [
        *(
            (f"pip install {what}", {})
            for what in (".", "-e ./tool", "/alias/tool[gpu]", "tool/", "t*", "-ftool")
        ),
        *(
            (f"pip install {what}", {})
            for what in ("--find-links=tool x", "$(cat list)", "`cat list`", "$UNKNOWN")
        ),
        *(
            (f"pip install x {more}", {})
            for more in ("&& python main.py", "> main.py", "| tee log", "&& rm main.py")
        ),
        *(
            ("pip install -r a.txt", {"/app/a.txt": text})
            for text in ("-e .", "./tool", "x @ file:///app/tool")
        ),
        ("rm -rf /app/*", {}),
        ("rm -f [l-m]ain.py", {}),
        ("pip install x", {"/etc/pip.conf": "[global]\nfind-links=/app/tool"}),
        ("cd tool && pip install x", {}),
        ("make", {}),
        ("pip install git+https://example.org/lib@main", {}),
        ("pip install -r a.txt", {"/app/a.txt": "lib @ https://example.org/main.zip"}),
    ],
)
def test_step_that_may_read_the_code_gets_all_of_it(line, files):
    assert needed(line, files) is None


@pytest.mark.parametrize("read", [syntax.read, copying.ignored_by])
def test_utf_16_with_no_mark_is_refused(tmp_path, read):
    (tmp_path / "file").write_text(TEXT, "utf-16-le")

    with pytest.raises(BuildFault, match="is not text"):
        read(tmp_path / "file")


def test_dockerignore_stars_and_escapes(tmp_path):
    (tmp_path / "rules").write_text("**.pyc\n\\#*\ndata/**\na\\*\n")
    names = ["/a/b.pyc", "/#old", "/data", "/data/x/y", "/a*", "/ab"]

    assert list(filter(copying.ignored_by(tmp_path / "rules"), names)) == [
        "/a/b.pyc",
        "/#old",
        "/data/x/y",
        "/a*",
    ]


def test_heredoc_may_follow_a_space_and_a_shift_is_none():
    script, shift = syntax.parse("RUN << EOF\necho\nEOF\nRUN echo $(( 1 << n ))")

    assert (script.words, script.heredocs[0].text, shift.heredocs) == (["<<EOF"], "echo\n", ())


def test_code_under_usr_src_is_no_part_of_the_system():
    assert needed("pip install x", {"/usr/src/app/a.py": "", "/v/cfg": ""}, PATH="/usr/bin:/bin:/v/bin") == [
        "/v/cfg"
    ]

"""What a Dockerfile builds, what an entry may do in it, and the limits of a build."""

import io
import threading
import uuid

import docker
import pytest

from snoozeboard_sandbox.errors import PlatformFault, Stopped
from snoozeboard_sandbox.limits import MIB
from tests.support import stand_ins
from tests.support.archives import as_tar_gz
from tests.support.building import BIG
from tests.support.executing import execute
from tests.support.installing import shell
from tests.support.sandboxes import when_logged

pytestmark = pytest.mark.slow

CLASSIC = """
ARG BASE=none
ARG WORD=outer
FROM {base} AS tools
COPY src/ /made/
RUN mkdir -p /made/deep && echo built > /made/deep/file && ln -s deep/file /made/link

FROM {base}
MAINTAINER nobody
ARG WORD
ENV OLD a "b c"
ENV NEW="$OLD/${{WORD}}" OTHER=${{NEW:-unset}} \\
    PATH=/w/bin:$PATH
RUN mkdir /real && ln -s /real /w
COPY . /w/all
WORKDIR /w
WORKDIR all
ADD data.tar.gz unpacked/
COPY ["a file.txt", "*.md", "../notes/"]
COPY src/one.py renamed.py
COPY --from=tools /made ../made
COPY --from=0 /made/deep/f* /w/
RUN ["sh", "-c", "echo $WORD $NEW > seen; rm gone.txt"]
COPY --chown=lab:lab src /w/labs
USER lab
RUN id -u > /w/labs/user && echo $HOME >> /w/labs/user
USER root
SHELL ["/bin/sh", "-ec"]
RUN false || echo "it's" 'quoted' > /w/shell
COPY src/one.py gone.txt ./
"""
SURVEY = """
pwd -P; env | grep -E '^(OLD|NEW|OTHER|WORD|FROM_BASE|HOME)=' | sort; cd /real
find . ! -name 'night.*' | sort | while read -r name; do
    echo "$name $(readlink "$name") $([ -f "$name" ] && md5sum < "$name")"
done
"""


def test_image_is_the_one_that_the_engines_own_builder_makes(builder, engine):
    base = stand_ins.busybox(engine)
    files = {
        "src/one.py": "1",
        "src/sub/two.py": "2",
        "src/cache.pyc": "",
        "a file.txt": "a",
        "gone.txt": "g",
        "one.md": "m",
        "data.tar.gz": as_tar_gz({"in/archive": b"x"}),
        ".dockerignore": "**/*.pyc\n",
    }
    prepared = builder.build(CLASSIC.format(base=base), files, bases=[base])
    image, log = engine.images.build(
        path=str(builder.source), forcerm=True, network_mode="none", nocache=True
    )
    stages = [line["stream"].split()[-1] for line in log if line.get("stream", "").startswith(" ---> ")]
    try:
        expected = shell(engine, image.id, SURVEY)
    finally:
        for each in engine.images.list(filters={"dangling": True}):
            if each.id[7:19] in stages:
                engine.images.remove(each.id)

    assert "./all/unpacked/in/archive" in expected
    assert builder.printed_by(prepared, SURVEY) == expected.strip()


def test_heredocs_modes_and_cache_mounts(builder):
    dockerfile = """FROM busybox
        ENV WHO=entry
        COPY --chmod=755 <<EOF /bin/greet
#!/bin/sh
echo "hello $WHO \\$1"
EOF
        RUN --mount=type=cache,target=/cache <<ONE
cd /cache || exit; greet first > /said
greet second >> /said
ONE
        RUN cat <<TWO >> /said
third
TWO"""

    assert (
        builder.printed_by(builder.build(dockerfile), "cat /said")
        == "hello entry first\nhello entry second\nthird"
    )


@pytest.fixture(scope="module")
def own(builder):
    dockerfile = """FROM busybox
        RUN mkdir -m 0 /closed /usr && echo secret > /closed/file && chmod 0 /closed/file \\
            && chmod 4755 /bin/busybox
        ENV OMP_NUM_THREADS=7 LD_LIBRARY_PATH=/absent PYTHONHOME=/absent NVIDIA_VISIBLE_DEVICES=all
        VOLUME /data
        ENTRYPOINT ["/bin/false"]
        COPY . /physionet
        WORKDIR /physionet"""
    return builder.build(dockerfile)


def test_working_folder_and_variables_hold(builder, own):
    assert (
        builder.printed_by(own, "echo $PWD $HOME $OMP_NUM_THREADS $FROM_BASE ${http_proxy-none}")
        == "/physionet /root 7 base none"
    )


def test_entry_writes_where_root_could_and_nothing_stays(builder, own):
    script = """set -e; cat /closed/file; ls /new 2> /dev/null || echo fresh
        for file in /new /closed/file /etc/passwd /bin/new /usr/new ~/new /tmp/new /dev/shm/new
        do echo >> $file; done
        echo 1 > night.vec"""
    first, second = (builder.run(own, script) for _ in range(2))

    assert (first.outcome, first.log, second.log) == ("ok", "secret\nfresh\n", "secret\nfresh\n")


def test_entry_has_no_more_privilege_than_in_the_runtime_image(builder, own, docker_runner):
    script = "grep -E '^(Uid|Gid|Groups|Cap|NoNewPrivs|Seccomp)' /proc/self/status; cat /proc/net/route"

    assert builder.printed_by(own, script) == docker_runner.shell(script).log.strip()
    assert "CapEff:\t0000000000000000" in builder.printed_by(own, script)
    assert (
        builder.printed_by(
            own, "stat -c %a /bin/busybox; touch /dev/snoozeboard/kit/x 2> /dev/null || echo kept"
        )
        == "755\nkept"
    )


def test_container_takes_no_setting_from_the_dockerfile(builder, own, engine):
    seen = []
    act = when_logged("running", lambda: seen.extend(each for each in builder.runner.containers(engine)))
    builder.runner.run(own, files={"night.sh": b"echo running"}, on_log=act)

    (details,) = (container.attrs for container in seen)
    assert sorted(details["Config"]["Env"]) == ["LC_ALL=C", "TZ=UTC0"]
    assert [(mount["Destination"], mount["RW"]) for mount in details["Mounts"]] == [
        ("/dev/snoozeboard/kit", False)
    ]


@pytest.mark.parametrize(
    ("script", "outcome"),
    [
        *(
            (f"head -c 20000000 /dev/zero > {path}", "disk_limit")
            for path in ("/big", "/etc/big", "/closed/big")
        ),
        ("exec 3> /big; rm /big; head -c 20000000 /dev/zero >&3; sleep 200", "disk_limit"),
        (
            "mkdir /memfd:x; exec 3> /memfd:x/a; rm /memfd:x/a; head -c 20000000 /dev/zero >&3; sleep 200",
            "disk_limit",
        ),
        ("tail /dev/zero", "memory_limit"),
        ("cd /; mv physionet away; ln -s physionet physionet", "no_output"),
    ],
)
def test_limits_hold_anywhere_in_the_image(builder, own, script, outcome):
    assert builder.run(own, script).outcome == outcome


def test_dockerfile_without_a_copy_gets_the_entrys_files_and_its_setup(builder):
    prepared = builder.build("FROM busybox", {"setup.sh": "nc 127.0.0.1 3128 2> /refused; echo once >> runs"})

    assert builder.printed_by(prepared, "pwd; cat runs; grep -c refused /refused") == "/challenge\nonce\n1"


def test_setup_that_the_dockerfile_runs_is_not_run_again(builder):
    prepared = builder.build(
        "FROM busybox\nCOPY . /app\nRUN cd /app && sh setup.sh", {"setup.sh": "echo once >> runs"}
    )

    assert builder.printed_by(prepared, "pwd; cat runs") == "/app\nonce"


def test_overlay_replaces_whatever_the_build_left_in_its_way(builder, tmp_path):
    for name in ("file", "link", "folder/inner"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("ours\n")
    dockerfile = (
        "FROM busybox\nWORKDIR /app\nCOPY . .\nRUN mkdir file && ln -s /etc/passwd link && ln -s /bin folder"
    )
    prepared = builder.build(dockerfile, overlay=tmp_path)

    assert (
        builder.printed_by(prepared, "cat file link folder/*; ls /bin/inner 2> /dev/null")
        == "ours\nours\nours"
    )


def test_image_that_spoils_what_the_sandbox_relies_on_still_runs(builder):
    spoil = "rm -r /tmp /etc/passwd /etc/group; mkfifo /etc/passwd; mkdir /etc/group; "
    spoil += "touch /var /tmp; ln -s /proc /snoozeboard"
    prepared = builder.build(f"FROM busybox\nRUN {spoil}")

    assert (
        builder.printed_by(
            prepared, "whoami; touch /tmp/a /var/tmp/a /dev/shm/a; ls /snoozeboard 2> /dev/null"
        )
        == "entrant"
    )
    assert "/etc/passwd is not a plain file" in builder.fault(f"FROM busybox\nRUN {spoil}\nRUN true")


def test_image_with_nothing_in_it_gets_a_shell(builder):
    assert (
        builder.printed_by(builder.build("FROM scratch"), "echo $PWD /*/next.sh")
        == "/challenge /challenge/next.sh"
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("RUN echo why; exit 3", "line 2: the command exited with status 3"),
        ("RUN absent", "line 2: the command exited with status 127"),
        ('RUN ["absent"]', "A command or a library was not found"),
        ("COPY Next.sh /", "'Next.sh' is not in the entry. Check the letter case"),
        ("COPY ../../../etc/hostname /", "is not in the entry"),
        ("COPY . /bin/busybox/x", "'/bin/busybox' is a file"),
        ("COPY --from=other /a /a", "does not allow the image other"),
        ("USER nobody\nRUN true", "line 3: the image has no user or group 'nobody'"),
        ("WORKDIR /proc/1", "cannot be the working folder"),
        ("RUN ln -s a /a\nWORKDIR /a", "line 3: the path '/a' cannot be followed"),
        ("RUN --mount=type=secret,id=a true", "only for a cache"),
        ("ADD file:///etc/hostname /", "only http and https"),
        ("ENV A=0123456789\n" + "ENV A=$A$A\n" * 20, "a value is longer than"),
        (
            "FROM ubuntu:24.04",
            "line 2: this challenge does not allow the image ubuntu:24.04. Use one of: busybox, python",
        ),
    ],
    ids=lambda value: value[:25],
)
def test_failed_build_names_its_line_and_cause(builder, line, message):
    assert message in builder.fault(f"FROM busybox\n{line}")


@pytest.mark.parametrize(
    ("steps", "limits", "message"),
    [
        ("RUN sleep 200", {"wall_seconds": 1}, "more than the 1 second"),
        ("RUN sleep 1\nRUN sleep 1\nRUN sleep 1", {"wall_seconds": 2.5}, "more than the 2.5 seconds"),
        ("RUN while :; do :; done", {"cpu_seconds": 0.5}, "more than the 0.5 CPU seconds"),
        ("RUN tail /dev/zero", {}, "128 MiB of memory"),
        ("RUN set -e; for n in $(seq 200); do sleep 100 & done", {}, "limit of 32 processes"),
        ("RUN cat /dev/zero > /etc/hosts", {}, "16 MiB of disk"),
        ("RUN cat /dev/zero > /dev/snoozeboard/cache/mark", {}, "16 MiB of disk"),
        (f"RUN {BIG} > /a\nRUN {BIG} > /b", {}, "line 3: the build needs more than the 16 MiB of disk"),
        (f"RUN {BIG} > /a\nFROM busybox\nCOPY --from=0 /a /a", {}, "16 MiB of disk"),
        ("ADD zeros.tar.gz /", {}, "16 MiB of disk"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_limits_hold_for_the_whole_build(builder, steps, limits, message):
    files = {"zeros.tar.gz": as_tar_gz({"zeros": bytes(20 * MIB)})}
    assert message in builder.fault(f"FROM busybox\n{steps}", files, limits=limits)


def test_root_in_a_build_cannot_reach_or_end_the_supervisor(builder):
    step = "kill 1; kill -9 1; kill -STOP 1; kill -9 -1; "
    step += "! echo > /proc/1/fd/1 && ! head -c 1 /proc/1/mem && ! mknod /a b 8 0"
    builder.build(f"FROM busybox\nRUN {step} && echo held")

    assert "held\n" in builder.log


def test_log_is_live_and_a_build_can_be_stopped(builder, engine):
    stop = threading.Event()
    with pytest.raises(Stopped):
        builder.build(
            "FROM busybox\nRUN echo $((6 * 7)); sleep 200", stop=stop, on_log=when_logged("42", stop.set)
        )

    assert builder.runner.containers(engine) == []
    assert not engine.api.volumes(filters=builder.runner.label)["Volumes"]


def test_no_dockerfile_can_name_another_entrys_image(builder, engine):
    prepared = builder.build(f"FROM busybox\nRUN echo {uuid.uuid4()} > /secret", team="victim")
    names = [name for image in engine.images.list(filters=builder.runner.label) for name in image.tags]
    named = [*engine.images.get(prepared.image).tags, next(name for name in names if "-build-" in name)]

    for name in (*named, prepared.image):
        for text in (f"FROM {name}", f"FROM busybox\nCOPY --from={name} /secret /"):
            assert "image" in builder.fault(text, bases=["*"])
    assert "allow" in builder.fault(f"FROM {prepared.image[7:19]}")


def test_command_reads_its_mounted_data_and_cannot_move_or_change_it(builder, own):
    line = """cat {data}/r.txt > {outputs}/copy
        ! (echo > {data}/r.txt || mv /snoozeboard /away || mv {data} /away) 2> /dev/null"""
    execution, kept = execute(builder.runner, line, prepared=own)

    assert (execution.outcome, (kept / "copy").read_text()) == ("ok", "input")


def test_files_copied_into_a_volume_of_the_base_stay(builder, engine):
    text = f"FROM {stand_ins.busybox(engine)}\nVOLUME /data".encode()
    base = f"stand-in:{uuid.uuid4().hex}"
    engine.images.build(fileobj=io.BytesIO(text), tag=base, forcerm=True)
    try:
        prepared = builder.build(f"FROM {base}\nCOPY . /data\nWORKDIR /data\nRUN touch made", bases=[base])
    finally:
        engine.images.remove(base)

    assert builder.printed_by(prepared, "ls made") == "made"


def test_base_that_the_engine_pulled_in_part_is_the_platforms_fault(builder, engine, monkeypatch):
    base, inspect = engine.images.get(stand_ins.busybox(engine)).id, docker.APIClient.inspect_image
    hollow = {"Architecture": "", "RootFS": {}, "Config": {"Env": None}}  # as Docker 28 describes one
    monkeypatch.setattr(
        docker.APIClient,
        "inspect_image",
        lambda api, name: inspect(api, name) | (hollow if name == base else {}),
    )

    assert "without some of its layers" in builder.fault("FROM busybox\nRUN true", kind=PlatformFault)


def test_script_that_is_copied_for_the_build_does_not_stand_for_the_entrys_code(builder):
    files = {"install.sh": "", "setup.sh": "#!/bin/bash\necho ${BASH_VERSINFO:+bash} > ran"}
    dockerfile = (
        "FROM busybox\nCOPY install.sh setup.sh /\nRUN chmod +x setup.sh && sh install.sh\nWORKDIR /app"
    )
    prepared = builder.build(dockerfile, files)

    assert (
        builder.printed_by(prepared, "cat ran; rm ran; chmod +x setup.sh; ./setup.sh; bash -c 'cat ran'")
        == "bash\nbash"
    )


def test_files_that_are_added_afterwards_replace_nothing_that_the_build_made(builder):
    files = {"make.sh": "mkdir m; echo new > m/model", "m/model": "old\n", "m/other": "kept\n"}
    files |= {"setup.sh": "echo own > ran", "tools/setup.sh": "true"}
    dockerfile = "FROM busybox\nWORKDIR /app\nCOPY make.sh .\nCOPY tools /t\nRUN sh make.sh; sh /t/setup.sh"

    assert builder.printed_by(builder.build(dockerfile, files), "cat m/model m/other ran") == "new\nkept\nown"

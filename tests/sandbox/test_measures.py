"""The figures that a run reports, and what is and is not charged to an entry."""

import os
from pathlib import Path

import pytest

from snoozeboard_sandbox.limits import MIB
from tests.support.sandboxes import SMALL

pytestmark = pytest.mark.slow

BURN = """python3 -c 'import time
while time.process_time() < {seconds}: pass'"""
HOLD = """python3 -c 'import time; block = b"x" * ({mebibytes} << 20); time.sleep(0.3)'"""
ANSWER = "; echo 1 > night.vec"


def test_cpu_time_counts_orphans_and_not_waiting(runner):
    script = f"mkfifo done; ( ({BURN.format(seconds=0.5)}; echo > done) & ); read < done; sleep 0.5"
    execution = runner.shell(script + ANSWER)

    assert 0.5 <= execution.cpu_seconds < execution.wall_seconds - 0.3
    assert (execution.meter, execution.instructions) == ("cpu_seconds", None)
    assert execution.limit_share == execution.cpu_seconds / SMALL.cpu_seconds


def test_peak_memory_is_the_most_held_at_any_time(runner):
    execution = runner.shell(HOLD.format(mebibytes=70) + ANSWER)

    assert execution.outcome == "ok"
    assert 70 * MIB <= execution.peak_memory_bytes < 100 * MIB


def test_script_cannot_change_its_own_figures(docker_runner):
    script = f"""
        {BURN.format(seconds=0.3)}; {HOLD.format(mebibytes=70)}
        find /sys/fs/cgroup/ -type f -writable
        printf 'U\\0\\0\\0\\014[0, 0, 0, 0]'; echo 1 > night.vec"""
    execution = docker_runner.shell(script)

    assert execution.log == "U\ufffd\ufffd\ufffd\f[0, 0, 0, 0]"
    assert execution.cpu_seconds >= 0.3
    assert execution.peak_memory_bytes >= 70 * MIB


def test_inputs_count_as_neither_disk_nor_memory(runner):
    execution = runner.shell(
        "cat large.mat > /dev/null; chmod 600 large.mat" + ANSWER,
        files={"large.mat": bytes(80 * MIB)},
        limits={"memory": 32 * MIB},
    )

    assert execution.outcome == "ok"
    assert execution.peak_memory_bytes < 32 * MIB


@pytest.mark.parametrize(("cpus", "threads"), [(0.5, "1"), (2, "2")])
def test_thread_counts_match_the_cpu_limit(runner, cpus, threads):
    script = "echo $OMP_NUM_THREADS $OPENBLAS_NUM_THREADS $MKL_NUM_THREADS $TF_NUM_INTRAOP_THREADS"
    assert runner.shell(script, limits={"cpus": cpus}).log.split() == [threads] * 4


def test_long_log_keeps_its_start_and_its_end(runner):
    pieces = []
    log = runner.shell("echo é first; seq 100000; printf 'last \\377' >&2", on_log=pieces.append).log

    assert log.startswith("é first\n1\n")
    assert log.endswith("100000\nlast \ufffd")
    assert "bytes left out]" in log
    assert log == "".join(pieces)


def test_python_can_share_memory_between_processes(docker_runner):
    script = "python3 -c 'import multiprocessing as m; print(m.Pool(2).map(abs, [-1, -2]))' > night.vec"

    assert docker_runner.shell(script).outcome == "ok"
    assert docker_runner.output.read_text() == "[1, 2]\n"


def test_large_entry_is_neither_copied_nor_charged_for_each_record(docker_runner, engine):
    source = docker_runner.entry({"next.sh": "wc -c < weights; cksum weights > /dev/null; echo 1 > $1.vec"})
    (source / "weights").write_bytes(os.urandom(MIB) * 40)
    prepared = docker_runner.prepare(source)
    docker_runner.snapshots[prepared.key].unlink()
    written = []

    def measure(_text):
        (container,) = docker_runner.containers(engine)
        written.extend(Path(change["Path"]).name for change in container.diff())

    execution = docker_runner.run(prepared, on_log=measure)

    assert (execution.outcome, int(execution.log)) == ("ok", 40 * MIB)
    assert "night.hea" in written
    assert "weights" not in written


@pytest.fixture(scope="module")
def other(another_docker_runner):
    """runc under its second name stands in: it is treated as one whose cgroups cannot be trusted."""
    return another_docker_runner(runtime="io.containerd.runc.v2")


class TestAnotherRuntime:
    def test_container_uses_it_and_the_engine_gives_the_figures(self, other, engine):
        runtimes = set()
        execution = other.shell(
            f"echo running; ({BURN.format(seconds=0.3)} &) | cat; {HOLD.format(mebibytes=40)}" + ANSWER,
            limits={"instructions": 1e12},
            on_log=lambda _: runtimes.update(
                c.attrs["HostConfig"]["Runtime"] for c in other.containers(engine)
            ),
        )

        assert runtimes == {"io.containerd.runc.v2"}
        assert (execution.outcome, execution.meter) == ("ok", "cpu_seconds")
        assert execution.cpu_seconds >= 0.3
        assert execution.peak_memory_bytes >= 40 * MIB

    def test_cpu_limit_holds(self, other):
        execution = other.shell(f"({BURN.format(seconds=60)} &); sleep 120", limits={"cpu_seconds": 0.3})
        assert execution.outcome == "cpu_limit"

    def test_memory_limit_holds_when_only_a_child_is_killed(self, other):
        assert other.shell(HOLD.format(mebibytes=400) + ANSWER).outcome == "memory_limit"

"""The instruction limit, tried on the software clock event, which counts nanoseconds on any host."""

import os
import struct

import pytest

from snoozeboard_sandbox.docker.counter import INSTRUCTIONS, PerfEvent, with_unseen
from snoozeboard_sandbox.limits import equivalent_seconds
from snoozeboard_sandbox.supervisor.counter import configs_of, total

pytestmark = pytest.mark.slow

TASK_CLOCK = PerfEvent(1, 1)  # nanoseconds on a CPU; every kernel has it
SPIN = "while ((SECONDS < 120)); do :; done"


@pytest.fixture(scope="module")
def counted(another_docker_runner):
    return another_docker_runner(event=TASK_CLOCK)


def test_count_covers_children_and_replaces_cpu_time(counted):
    script = "python3 -c 'import time\nwhile time.process_time() < 0.4: pass'; echo 1 > night.vec"
    execution = counted.shell(script, limits={"instructions": 1e11, "cpu_seconds": 0.01})

    assert (execution.outcome, execution.meter) == ("ok", "instructions")
    assert 0.3e9 < execution.instructions < execution.wall_seconds * 2e9
    assert execution.limit_share == execution.instructions / 1e11


def test_orphan_that_passes_the_count_is_stopped(counted):
    execution = counted.shell(f"(setsid bash -c '{SPIN}' &); sleep 120", limits={"instructions": 3e8})

    assert (execution.outcome, execution.meter) == ("cpu_limit", "instructions")
    assert "3e+08 instructions" in execution.detail


def test_program_that_the_kernel_takes_off_the_counter_is_still_stopped(counted):
    script = f"cp /bin/bash hidden; chmod 100 hidden; ./hidden -c '{SPIN}'"
    assert counted.shell(script, limits={"instructions": 3e8}).outcome == "cpu_limit"


def test_script_cannot_end_the_counter(counted):
    execution = counted.shell("kill -9 -1; kill -STOP -1; echo 1 > night.vec", limits={"instructions": 1e11})
    assert (execution.outcome, execution.meter) == ("ok", "instructions")


@pytest.mark.parametrize("event", [PerfEvent(1, 9999), PerfEvent(1, 9)], ids=["absent", "never-moves"])
def test_host_without_a_working_event_limits_cpu_time_and_says_so(another_docker_runner, event):
    runner = another_docker_runner(event=event)
    execution = runner.shell(SPIN, limits={"instructions": 1e15, "cpu_seconds": 0.2})

    assert (execution.outcome, execution.meter, execution.instructions) == ("cpu_limit", "cpu_seconds", None)


def test_the_2018_limit_is_three_and_a_half_hours():
    assert equivalent_seconds(1.2e13) == pytest.approx(3.5 * 3600)


def test_only_time_that_the_event_missed_is_added():
    assert with_unseen(500, seen_seconds=99, cpu_seconds=100) == 500
    assert with_unseen(0, seen_seconds=0, cpu_seconds=12_600) == pytest.approx(1.2e13, rel=0.03)


@pytest.mark.parametrize(
    ("units", "configs"),
    [
        ({"cpu": (4, None)}, [1]),
        ({"armv8_pmuv3_0": (8, "0-7")}, [1]),
        ({"cpu_core": (4, "0-15"), "cpu_atom": (10, "16-23")}, [0x4_0000_0001, 0xA_0000_0001]),
        (
            {"cpu_core": (4, "0-3"), "cpu_atom": (8, "4-11"), "cpu_lowpower": (9, "")},
            [0x4_0000_0001, 0x8_0000_0001],
        ),
    ],
)
def test_each_kind_of_core_gets_an_event(tmp_path, units, configs):
    for name, (number, cpus) in (units | {"software": (1, None), "uncore_imc": (12, None)}).items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "type").write_text(f"{number}\n")
        if cpus is not None:
            (tmp_path / name / "cpus").write_text(f"{cpus}\n")
    assert configs_of(INSTRUCTIONS.kind, INSTRUCTIONS.config, str(tmp_path)) == configs
    assert configs_of(TASK_CLOCK.kind, TASK_CLOCK.config, str(tmp_path)) == [TASK_CLOCK.config]


def test_counts_and_times_of_all_kinds_of_core_add_up():
    events, writer = os.pipe()
    os.write(writer, struct.pack("QQQQ", 700, 30, 50, 4))
    assert total([events, events]) == [750, 34]
    os.close(events)
    os.close(writer)

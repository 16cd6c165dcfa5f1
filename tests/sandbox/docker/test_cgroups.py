"""Both cgroup versions read alike, whichever this host has. The files are in the kernel's formats."""

import pytest

from snoozeboard_sandbox.docker.enclosure import read_stats
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.supervisor.meter import Reading, find_cgroup


def version_1(*, kills=0, at_limit=False, refused=0, members="1\n7\n"):
    return {
        "cpuacct/cpuacct.usage": "2500000000\n",
        "memory/memory.stat": "cache 9000\nrss 1\ntotal_rss 4000\ntotal_shmem 96\ntotal_mapped_file 500\n",
        "memory/memory.oom_control": f"oom_kill_disable 0\nunder_oom 0\noom_kill {kills}\n",
        "memory/memory.limit_in_bytes": "100000\n",
        "memory/memory.max_usage_in_bytes": "100000\n" if at_limit else "14000\n",
        "pids/pids.events": f"max {refused}\n",
        **{f"{group}/cgroup.procs": members for group in ("cpuacct", "memory", "pids")},
    }


def version_2(*, kills=0, at_limit=False, refused=0, members="1\n7\n"):
    return {
        "cpu.stat": (
            "usage_usec 2500000\nuser_usec 2000000\nsystem_usec 500000\ncore_sched.force_idle_usec 0\n"
            "nr_periods 30\nnr_throttled 2\nthrottled_usec 9000\nnr_bursts 0\nburst_usec 0\n"
        ),
        "memory.stat": (
            "anon 4000\nfile 9000\nkernel 700\nkernel_stack 16\npagetables 32\nsock 0\nshmem 96\n"
            "file_mapped 500\nfile_dirty 800\nanon_thp 2000\nshmem_thp 0\ninactive_anon 96\n"
            "active_anon 4000\ninactive_file 8000\nactive_file 904\nworkingset_refault_anon 0\npgfault 77\n"
        ),
        "memory.events": f"low 0\nhigh 0\nmax 31\noom {int(at_limit)}\noom_kill {kills}\noom_group_kill 0\n",
        "pids.events": f"max {refused}\n",
        "cgroup.procs": members,
    }


either_version = pytest.mark.parametrize("version", [version_1, version_2])


def meter_of(files, folder):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return find_cgroup(str(folder))


@either_version
def test_memory_is_what_cannot_be_evicted(version, tmp_path):
    assert meter_of(version(), tmp_path).read() == Reading(cpu_seconds=2.5, memory=4096, mapped_files=500)


@either_version
@pytest.mark.parametrize("at_limit", [True, False])
def test_kill_at_the_limit_is_told_from_the_hosts_own_shortage(version, at_limit, tmp_path):
    reading = meter_of(version(kills=1, at_limit=at_limit), tmp_path).read()
    assert (reading.memory_kills, reading.memory_limit_reached) == (1, at_limit)


@either_version
def test_refused_fork_is_noticed(version, tmp_path):
    assert meter_of(version(refused=3), tmp_path).read().forks_refused


@either_version
def test_cgroup_that_is_not_the_containers_own_is_not_read(version, tmp_path):
    assert meter_of(version(members="0\n0\n"), tmp_path) is None


@either_version
def test_cgroup_that_lacks_a_controller_is_not_read(version, tmp_path):
    assert meter_of({name: text for name, text in version().items() if "pids" not in name}, tmp_path) is None


@pytest.mark.parametrize(
    "memory",
    [
        {"usage": 9000, "max_usage": 9900, "stats": {"rss": 4096, "active_anon": 96, "inactive_anon": 4000}},
        {"usage": 9000, "stats": {"anon": 4096, "active_anon": 96, "inactive_anon": 4000}},
        {"usage": 4096},
    ],
    ids=["v1", "v2", "no-detail"],
)
def test_engines_statistics_give_the_same_figures(memory):
    stats = {"cpu_stats": {"cpu_usage": {"total_usage": 2_500_000_000}}, "memory_stats": memory}
    assert read_stats(stats) == (2.5, 4096)


def test_empty_statistics_are_not_taken_for_zero():
    with pytest.raises(PlatformFault, match="no CPU time"):
        read_stats({"cpu_stats": {"cpu_usage": {"total_usage": 0}}, "memory_stats": {}})

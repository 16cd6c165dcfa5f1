"""The tests that only the guest runs. By its name, pytest passes over this file elsewhere."""

from contextlib import closing

from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from tests.support import programs, stand_ins
from tests.support.cluster import Cluster
from tests.support.world import Person

BUSYBOX = ("[entry]\n", '[entry]\ndockerfile = true\nbases = ["busybox"]\n')
ROOM = (
    "[limits]\n",
    '[prepare]\ndisk = "1GiB"\nmemory = "1GiB"\n\n[limits]\ndisk = "1GiB"\nmemory = "1GiB"\n',
)
ANY_JOB = {"worker_memory": "1TiB", "worker_disk": "1TiB"}  # or one that did not fit would wait for ever
# Not in the runtime image, whose 900 MB would take the guest very long to store.
IN_SHELL = ("python -S evaluate.py", "sh evaluate.sh")
EVALUATOR = {
    "Dockerfile": "FROM busybox\nCOPY . /evaluator\nWORKDIR /evaluator",
    "evaluate.sh": r"""
        cd "$2"; for name in *.txt; do echo $(cat $name) $(sed -n 's/Label: //p' "$1/$name"); done |
        awk '{ d = $1 - $2; error += d < 0 ? -d : d; hits += !d; bias += d } END {
            printf "{\"error\": %f, \"hits\": %f, \"bias\": %f}", error / NR, hits / NR, bias / NR }' > "$3"
    """,
}
# Streamed data would be plain files of the container.
MOUNTED = 'grep -q " {} ext4 ro," /proc/mounts'
CONFINED = 'grep -qx "docker-default (enforce)" /proc/self/attr/current'


def test_the_guest_is_a_current_host(engine):
    info = engine.info()
    assert int(info["ServerVersion"].split(".")[0]) >= 28
    assert (info["CgroupVersion"], info["CgroupDriver"]) == ("2", "systemd")
    assert ["driver-type", "io.containerd.snapshotter.v1"] in info["DriverStatus"]


def test_a_worker_measures_containerds_folder_too():
    folders = DockerSandbox(installation="test").disks()
    assert list(map(str, folders)) == ["/var/lib/docker", "/var/lib/containerd"]
    assert any(folders[1].glob("*.overlayfs/snapshots/*"))


def test_dockerfile_entry_on_mounted_data_reaches_the_leaderboard_through_serve(
    make_world, engine, runtime_image
):
    world = make_world(sandbox="docker")
    programs.write(world.folder / "program")
    programs.put(world.folder / "program/evaluator", EVALUATOR)
    programs.load(world, BUSYBOX, ROOM, IN_SHELL, programs.NO_BASELINE, programs.NO_FALLBACK)
    files = programs.files(
        "$(cat /factor) * value + count",
        train=MOUNTED.format("$1") + ' && ls "$1" | grep -c txt > "$2/count"',
        after=f"{MOUNTED.format('$2')} && {CONFINED}",
    )
    files["Dockerfile"] = "FROM busybox\nRUN echo 3 > /factor\nCOPY . /entry\nWORKDIR /entry"
    with closing(Cluster(world, engine=engine)) as cluster:
        images = f'{{"busybox": "{stand_ins.busybox(engine)}"}}'
        serve = cluster.serve(base_images=images, lease_seconds=3600, sweep_seconds=30, **ANY_JOB)
        with Person(serve.address, world.team("Owls").token) as owls:
            entry = owls.ended(owls.submit(programs.zipped(files)), seconds=120)
            assert entry["status"] == "scored", (entry, serve.log)
            (row,) = owls.board()["rows"]

        assert (row["team"], row["sandbox"]) == ("Owls", "docker")
        assert row["score"] == programs.error(
            lambda name: 3 * programs.value_of(name) + len(programs.PUBLIC), programs.PROVISIONAL
        )
        assert "cannot mount" not in serve.log
        assert (serve.stop(), cluster.leftovers()) == (0, [])

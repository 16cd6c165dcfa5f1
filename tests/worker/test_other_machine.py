"""A worker that shares only the database and the store, and has its own home and its own copy of the data."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.support import tiny
from tests.support.mirror import SECRETS, Mirror, forget_the_host
from tests.support.season import GOOD, variables
from tests.support.world import ok, wait_for

pytestmark = pytest.mark.slow

FILES = {"requirements.txt": "nap\n", "setup.sh": "echo $RANDOM$RANDOM > made-by-setup"}
REPORT = """python3 -c 'import nap; print("nap", nap.version)'; cat made-by-setup"""


def logs_by_record(world, entry):
    runs = ok(world.organiser.get(f"/entries/{entry}/runs"))
    results = [result for run in runs for result in run["records"]]
    return {each["record"]: world.organiser.get(f"/results/{each['id']}/log").text for each in results}


@pytest.fixture
def mirror(runtime_image, monkeypatch, tmp_path):
    forget_the_host(monkeypatch, tmp_path)
    with Mirror() as server:
        yield server


def test_worker_with_no_image_loads_it_from_the_store_and_reads_its_own_data(
    mirror, engine, postgres, s3_url, make_world, tiny_data, tmp_path
):
    shared = {
        "database_url": postgres.new_database(),
        "store_url": s3_url,
        "sandbox": "docker",
        "pip_index": mirror.settings().pip_index,
    }
    world = make_world(**shared, keep_images_days=0)
    world.load(text=tiny.challenge_text(loaded := shutil.copytree(tiny_data, tmp_path / "loaded")))
    mirror.add_wheel("nap", "1.0")
    entry = world.team("Owls").submit(tiny.entry(GOOD, before=REPORT, files=FILES))
    world.work()

    # Clean-up leaves the engine as another machine's would be.
    ours = {"label": f"snoozeboard.installation={world.installation.id}"}
    assert engine.api.images(filters=ours)
    world.prune()
    assert not engine.api.images(filters=ours)
    mirror.files.clear()
    mirror.add_wheel("nap", "2.0")
    copy = shutil.copytree(loaded, tmp_path / "copy", copy_function=shutil.copyfile)  # with other dates
    shutil.rmtree(loaded)
    for labels in copy.rglob("*arousal*"):
        labels.unlink()

    ok(world.organiser.post("/challenges/tiny/finalise"))
    own = variables(**shared, home=tmp_path / "home", data_map=json.dumps({str(loaded): str(copy)}), slots=1)
    with (log := tmp_path / "log").open("w") as output:
        worker = subprocess.Popen([sys.executable, "-m", "snoozeboard_cli", "worker"], env=own, stderr=output)
    try:
        wait_for(lambda: world.organiser.board("final")["complete"] or worker.poll() is not None, 600)
    finally:
        worker.terminate()
        worker.wait()
        world.prune()

    [row] = world.organiser.board("final")["rows"]
    assert row["score"] == pytest.approx(tiny.expected(GOOD, tiny.HIDDEN), abs=1e-12), log.read_text()
    printed = logs_by_record(world, entry)
    assert printed["hid1"].startswith("nap 1.0\n")
    assert printed["hid3"] == printed["hid4"] == printed["hid1"]
    assert not [each for each in (*SECRETS, "made-up-secret") if each in log.read_text()]

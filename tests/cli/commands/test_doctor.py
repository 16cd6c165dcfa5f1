import json

import pytest

from tests.support.example_entries import snoozeboard

pytestmark = pytest.mark.slow


def test_every_limit_holds_in_docker_and_nothing_is_left(runtime_image, engine, tmp_path):
    ours = {"label": "snoozeboard.installation=doctor"}
    before = engine.images.list(filters=ours)

    result = snoozeboard("doctor", "--json", home=tmp_path)

    report = json.loads(result.stdout)
    assert (result.returncode, report["ok"]) == (0, True), report
    assert report["host"]["cgroup"] == f"v{engine.info()['CgroupVersion']}"
    held = {finding["name"] for finding in report["findings"] if finding["holds"]}
    assert held >= {"cpu_time", "cpus", "wall_time", "memory", "disk", "processes", "network", "privileges"}
    assert set(engine.images.list(filters=ours)) <= set(before)


def test_local_sandbox_is_reported_as_not_isolating(tmp_path):
    result = snoozeboard("doctor", "--sandbox", "local", home=tmp_path)

    verdicts = dict(line.split()[:2] for line in result.stdout.splitlines() if line)
    assert result.returncode == 1
    assert (verdicts["host_files"], verdicts["memory"], verdicts["instructions"]) == ("NO", "yes", "n/a")
    assert "run only your own code" in result.stdout
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_missing_engine_is_one_message_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent")
    result = snoozeboard("doctor", home=tmp_path)

    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith("Error: Cannot connect to Docker. Start one")

# ruff: noqa: F401, F811 (fixtures are imported)
import os
import subprocess
import sys

from tests.support.installing import base_image
from tests.support.mirror import LOGIN, SECRETS, closed_port, forget_the_host


def build(home, *arguments, **variables):
    return subprocess.run(
        [sys.executable, "-m", "snoozeboard_cli", "image", "build", *arguments],
        env=os.environ | {"SNOOZEBOARD_HOME": str(home), **variables},
        capture_output=True,
        text=True,
    )


def test_only_the_images_name_is_printed(engine, runtime_image, tmp_path):
    result = build(tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert engine.images.get(result.stdout.strip()).id == runtime_image


def test_the_base_and_the_mirror_setting_are_used(base_image, monkeypatch, tmp_path):
    forget_the_host(monkeypatch, tmp_path)
    with closed_port() as address:
        result = build(
            tmp_path, "--base", base_image, SNOOZEBOARD_APT_MIRROR=f"http://{LOGIN}@{address}/debian"
        )
    assert (result.returncode, result.stdout) == (1, "")
    assert "Error: The Debian mirror could not be used" in result.stderr
    assert address in result.stderr
    assert not [secret for secret in SECRETS if secret in result.stderr]


def test_without_an_engine_the_error_gives_the_remedy(tmp_path):
    result = build(tmp_path, DOCKER_HOST=f"unix://{tmp_path}/absent")
    assert result.returncode == 1
    assert "Cannot connect to Docker. Start one, or check DOCKER_HOST." in result.stderr

"""What docker-compose.yml gives users who override nothing."""

import re

import pytest
import yaml

from snoozeboard_core.settings import Settings
from tests.support.stack import Stack

SET_BY_THE_STACK = {"home", "sandbox"}


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compose")
    stack = Stack(folder, folder)
    stack.variables |= {f"SNOOZEBOARD_{name.upper()}": "from-the-file" for name in Settings.model_fields}
    return yaml.safe_load(stack.compose("--profile", "admin", "config"))["services"]


def test_default_images_are_the_official_ones(services):
    assert re.fullmatch(r"postgres:\d+", services["postgres"]["image"])
    assert re.fullmatch(r"redis:\d+", services["redis"]["image"])
    assert services["migrate"]["build"]["args"]["BASE"].startswith("python:3.")


def test_any_version_of_postgresql_keeps_its_data_in_the_volume(services):
    assert services["postgres"]["environment"]["PGDATA"] in str(services["postgres"]["volumes"])


def test_only_workers_get_the_engine_and_only_the_api_has_a_port(services):
    assert [name for name, service in services.items() if "docker.sock" in str(service)] == ["worker"]
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert "127.0.0.1" in str(services["api"]["ports"])


def test_every_setting_reaches_a_service(services):
    passed = {name for service in services.values() for name in service["environment"]}
    wanted = {f"SNOOZEBOARD_{name.upper()}" for name in Settings.model_fields.keys() - SET_BY_THE_STACK}
    assert not wanted - passed, "add these to docker-compose.yml"
    assert services["worker"]["environment"]["SNOOZEBOARD_IMAGE"] == "from-the-file"


@pytest.mark.parametrize("name", ["SNOOZEBOARD_DATABASE_PASSWORD", "SNOOZEBOARD_BROKER_PASSWORD"])
def test_there_is_no_default_password(tmp_path, name):
    stack = Stack(tmp_path, tmp_path)
    stack.variables[name] = ""
    refused = stack.run("config")
    assert refused.returncode
    assert re.search(r"Put one in \.env", refused.stderr)

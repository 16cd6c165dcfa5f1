"""What is asked of engines that are set up otherwise than this one, shown on a mock."""

import json
import sys
import time

import pytest

from snoozeboard_sandbox.contract import Command, Prepared
from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from snoozeboard_sandbox.errors import PlatformFault
from tests.support.mock_engine import mock_engine
from tests.support.sandboxes import SMALL, EntryRunner

IMAGE = {"Id": "image", "Config": {}, "RootFS": {"Layers": []}}


@pytest.mark.parametrize(
    ("profile", "added"), [("unconfined", ["seccomp=builtin"]), ("builtin", []), ("/etc/strict.json", [])]
)
def test_seccomp_is_turned_on_where_the_engine_leaves_it_off(serve_engine, tmp_path, profile, added):
    asked = []
    info = {"SecurityOptions": [f"name=seccomp,profile={profile}", "name=cgroupns"]}
    serve_engine(mock_engine({"info": info, "json": IMAGE}, asked))
    with pytest.raises(PlatformFault):
        EntryRunner(DockerSandbox(installation="test"), tmp_path, "test").run(
            Prepared(key="key", sandbox="docker", digest="sha256:0")
        )

    (created,) = (json.loads(body) for _, name, body in asked if name == "create")
    assert created["HostConfig"]["SecurityOpt"] == ["no-new-privileges", *added]


@pytest.mark.parametrize(("options", "mounts"), [([], 1), (["name=selinux"], 0)])
def test_data_is_not_mounted_where_selinux_could_hide_some_of_it(serve_engine, tmp_path, options, mounts):
    asked = []
    serve_engine(mock_engine({"info": {"SecurityOptions": options}, "json": IMAGE | {"Mounts": []}}, asked))
    command = Command(line="true", title="It", reads={"data": tmp_path}, fills="out", most_files=1)
    prepared = Prepared(key="key", sandbox="docker", digest="sha256:0")
    with pytest.raises(PlatformFault):
        DockerSandbox(installation="test").execute(
            prepared, command, result=tmp_path / "out", limits=SMALL, owner="test"
        )

    (created,) = (json.loads(body) for _, name, body in asked if name == "create")
    assert len(created["HostConfig"].get("Mounts", [])) == mounts


def test_rootless_engine_without_the_cpu_controller_is_told_how_to_get_it(serve_engine):
    serve_engine(mock_engine({"info": {"MemoryLimit": True, "PidsLimit": True, "CpuCfsQuota": False}}))
    with pytest.raises(PlatformFault, match=r"cannot limit CPUs.*Delegate=cpu"):
        DockerSandbox(installation="test").ready()


def test_windows_is_sent_to_wsl(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(PlatformFault, match="WSL 2"):
        DockerSandbox(installation="test").ready()


def removals(serve_engine, label, containers):
    """What `reap` tries to remove from an engine that lists these under `label`, and can remove none."""
    asked = []
    listing = {"json": lambda url: containers if label in url else [], "volumes": {"Volumes": None}}
    serve_engine(mock_engine(listing, asked))
    with pytest.raises(PlatformFault):
        DockerSandbox(installation="test").reap(lambda owner: False)
    return [name for method, name, _ in asked if method == "DELETE"]


def test_container_that_cannot_be_removed_does_not_shelter_the_rest(serve_engine):
    listed = [{"Id": name, "Labels": {"snoozeboard.owner": "dead"}, "Created": 0} for name in "ab"]
    assert removals(serve_engine, "snoozeboard.installation=test", listed) == ["a", "b"]


def test_build_of_the_runtime_is_reaped_only_when_none_could_still_be_going(serve_engine):
    ages = {"going": 3600, "dead": 4 * 3600}
    listed = [{"Id": name, "Labels": {}, "Created": time.time() - age} for name, age in ages.items()]
    assert removals(serve_engine, "snoozeboard.building=runtime", listed) == ["dead"]

"""The request for GPUs has the form of `DeviceRequest` in the Engine API's reference."""

import json

import pytest

from snoozeboard_sandbox.contract import Prepared
from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.limits import Limits
from tests.support.gpus import ABSENT
from tests.support.mock_engine import mock_engine
from tests.support.sandboxes import EntryRunner


def request(*devices):
    """Capabilities are alternatives, each a list, and choose the driver. A count would replace the ids."""
    return [{"Driver": "", "Count": 0, "DeviceIDs": [*devices], "Capabilities": [["gpu"]], "Options": {}}]


@pytest.mark.parametrize(("gpus", "wanted"), [(0, None), (1, request("3")), (2, request("3", ABSENT))])
def test_a_container_asks_for_exactly_its_devices(serve_engine, tmp_path, gpus, wanted):
    asked, image = [], {"Id": "image", "Config": {}, "RootFS": {"Layers": []}}
    serve_engine(mock_engine({"info": {}, "json": image}, asked))
    runner = EntryRunner(DockerSandbox(installation="test").with_gpus(["3", ABSENT]), tmp_path, "test")
    with pytest.raises(PlatformFault):  # the mock starts nothing
        runner.run(Prepared(key="key", sandbox="docker", digest="sha256:0"), limits=Limits(gpus=gpus))
    (created,) = (json.loads(body) for _, name, body in asked if name == "create")
    assert created["HostConfig"].get("DeviceRequests") == wanted


@pytest.mark.parametrize("variable", ["NVIDIA_VISIBLE_DEVICES=all", "CUDA_VERSION=12.4"])
def test_an_image_cannot_ask_for_gpus_itself(serve_engine, tmp_path, variable):
    asked, image = [], {"Id": "image", "Config": {"Env": [variable]}, "RootFS": {"Layers": []}}
    serve_engine(mock_engine({"info": {}, "json": image}, asked))
    with pytest.raises(PlatformFault):
        EntryRunner(DockerSandbox(installation="test"), tmp_path, "test").run(
            Prepared(key="key", sandbox="docker", digest="sha256:0")
        )
    (created,) = (json.loads(body) for _, name, body in asked if name == "create")
    assert created["Env"] == ["NVIDIA_VISIBLE_DEVICES=void"]

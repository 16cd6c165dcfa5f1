"""What must hold on both image stores. `make test-host` runs this on containerd's."""

import socket
import uuid
from pathlib import Path

import pytest

from snoozeboard_sandbox.digests import digest_of
from snoozeboard_sandbox.docker import disks
from snoozeboard_sandbox.docker.engine import INSTALLATION_LABEL
from snoozeboard_sandbox.docker.image_store import is_containerd, unpacked_size
from snoozeboard_sandbox.docker.leftovers import last_use
from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from snoozeboard_sandbox.images import layers, trees
from snoozeboard_sandbox.images.cache import Cache
from snoozeboard_sandbox.images.containers import created
from snoozeboard_sandbox.images.work import ImageWork
from snoozeboard_sandbox.limits import MIB
from tests.support.mock_engine import mock_engine

CONTAINERD = {"DriverStatus": [["driver-type", "io.containerd.snapshotter.v1"]]}


def zeros(name):
    return b"".join(trees.as_tar({name: trees.file_with(bytes(MIB))}))


def image_with(engine, layer):
    settings = {"Labels": {"test": uuid.uuid4().hex}}
    return layers.Image(engine.version()["Arch"], settings, [digest_of(layer)], layers.from_bytes(layer))


@pytest.fixture
def work(engine):
    return ImageWork(engine.api, {INSTALLATION_LABEL: uuid.uuid4().hex})


@pytest.fixture
def cache(engine, work):
    """The cache holds one loaded image, under the key "loaded"."""
    cache, image = Cache(work, "team"), image_with(engine, zeros("/first"))
    cache.load("loaded", image)
    yield cache
    cache.empty()
    assert not engine.api.images(all=True, filters={"label": f"test={image.settings['Labels']['test']}"})


def test_an_images_size_is_that_of_its_files_however_well_they_compress(engine, work, cache):
    with created(work, loaded := cache.get("loaded")) as made:
        engine.api.put_archive(made.id, "/", zeros("/second"))
        cache.put("committed", committed := engine.api.commit(made.id)["Id"])

    sizes = [unpacked_size(engine.api, image) for image in (loaded, committed)]
    assert sizes == pytest.approx([MIB, 2 * MIB], rel=0.05)


def test_using_a_cached_image_puts_off_its_removal(engine, cache):
    before = engine.api.inspect_image(cache.get("loaded"))
    after = engine.api.inspect_image(cache.get("loaded"))

    assert last_use(after) > last_use(before)
    assert [name.partition(":")[2] for name in after["RepoTags"]] == [cache.tag_of("loaded")]


def test_stored_layers_are_not_unpacked_where_a_pull_would_take_them_for_its_own(engine, work, cache):
    image = image_with(engine, zeros(name := f"/{uuid.uuid4().hex}"))
    loaded = cache.load("kept", layers.kept_from_pulls(work, image))

    position = engine.api.inspect_image(loaded)["RootFS"]["Layers"].index(image.layers[0])
    assert position == (1 if is_containerd(engine.info()) else 0)
    with created(work, loaded) as files:
        assert files.stat(name).size == MIB


@pytest.mark.parametrize(
    ("info", "settings", "folders"),
    [
        ({}, "", ["/data"]),
        (CONTAINERD, "version = 3", ["/data", "/var/lib/containerd"]),
        (CONTAINERD, 'root = "/layers"', ["/data", "/layers"]),
        (CONTAINERD | {"Containerd": {"Address": "/run/docker/containerd/containerd.sock"}}, "", ["/data"]),
        (CONTAINERD | {"Name": "another machine"}, "", []),
    ],
)
def test_the_engines_disks_are_those_that_hold_its_layers(
    serve_engine, monkeypatch, tmp_path, info, settings, folders
):
    (tmp_path / "config.toml").write_text(settings)
    monkeypatch.setattr(disks, "CONTAINERD_SETTINGS", tmp_path / "config.toml")
    monkeypatch.setattr(disks, "own_mounts", lambda engine: None)
    serve_engine(mock_engine({"info": {"Name": socket.gethostname(), "DockerRootDir": "/data"} | info}))

    assert DockerSandbox(installation="test").disks() == list(map(Path, folders))


def test_a_worker_in_a_container_measures_its_own_layers_disk(monkeypatch):
    monkeypatch.setattr(disks, "own_mounts", lambda engine: {})
    assert DockerSandbox(installation="test").disks() == [Path("/")]

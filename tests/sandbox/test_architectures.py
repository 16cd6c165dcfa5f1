"""Entries, images and recorded versions that come from another kind of processor."""

# ruff: noqa: F401, F811 (fixtures are imported)
import contextlib
import io
import tarfile
import uuid
from dataclasses import replace

import pytest

from snoozeboard_sandbox import architectures
from snoozeboard_sandbox.digests import file_digest
from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images import layers
from snoozeboard_sandbox.images.work import ImageWork
from tests.support.building import new_builder
from tests.support.installing import base_image, certificate, mirror, new_installer

# The start of a program for no processor at all, so that no engine emulates it.
PROGRAM = b"\x7fELF\x02\x01\x01".ljust(64, b"\0")


@pytest.fixture(scope="module")
def foreign_image(engine, tmp_path_factory):
    layer, name = tmp_path_factory.mktemp("foreign") / "layer", f"stand-in:foreign-{uuid.uuid4().hex}"
    with tarfile.open(layer, "w") as archive:
        member = tarfile.TarInfo("bin/sh")
        member.size, member.mode = len(PROGRAM), 0o755
        archive.addfile(member, io.BytesIO(PROGRAM))
    digest = file_digest(layer)
    image = layers.Image("s390x", {}, [digest], layers.from_files({digest: layer}))
    layers.load(ImageWork(engine.api), name, image)
    yield name
    engine.api.remove_image(name)


def test_worker_never_restores_an_entry_of_another_architecture(runner):
    prepared = runner.shell_entry
    with pytest.raises(PlatformFault, match="The entry is for s390x, and this worker runs"):
        runner.sandbox.restore(
            replace(prepared, key="other", architecture="s390x"), runner.snapshots[prepared.key]
        )


def test_worker_refuses_a_runtime_image_of_another_architecture(foreign_image):
    with pytest.raises(PlatformFault, match="The runtime image is for s390x"):
        DockerSandbox(installation="test", image=foreign_image).ready()


def test_foreign_image_on_the_engine_is_not_run_by_a_worker_and_is_explained_to_others(
    engine, docker_runner, foreign_image
):
    prepared = replace(docker_runner.shell_entry, key="foreign")
    name = docker_runner.sandbox._images.name_of(prepared)
    engine.images.get(foreign_image).tag(name)
    try:
        with pytest.raises(PlatformFault, match="image is for s390x, and this worker runs"):
            docker_runner.run(prepared)
        lenient = DockerSandbox(installation=docker_runner.installation, emulates=True)
        with pytest.raises(PlatformFault, match=r"is for s390x.*Turn on the engine's emulation"):
            docker_runner.run(prepared, sandbox=lenient)
    finally:
        engine.api.remove_image(name)


@pytest.mark.slow
def test_foreign_base_is_the_fault_of_whoever_chose_it(new_builder, foreign_image):
    builder = new_builder(images={"mapped": foreign_image})
    assert "Choose another base" in builder.fault(f"FROM {foreign_image}\nRUN true", bases=["stand-in"])
    assert "is for s390x" in builder.fault("FROM mapped\nRUN true", bases=["mapped"], kind=PlatformFault)


def test_what_version_0_1_0_prepared_shows_its_architecture_by_its_compiler():
    native, cross = {"apt:binutils-x86-64-linux-gnu": "2.44-3"}, {"apt:binutils-aarch64-linux-gnu": "2.44-3"}
    assert architectures.recorded("", native) == architectures.recorded("x86_64", {}) == "amd64"
    assert architectures.recorded(None, cross) == "arm64"
    assert architectures.recorded(None, native | cross) == ""


@pytest.mark.slow
def test_declared_debian_packages_take_the_version_that_is_here(new_installer, base_image, mirror):
    mirror.add_deb("tool", "1+b1")
    pins = {"apt:tool": "1", "apt:only-there": "1", "apt:libquadmath0": "1"}
    installer = new_installer(base_image)
    found = installer.install(
        mirror.settings(), apt=["tool=1", "only-there"], pins=pins, exact=False
    ).packages
    assert {key: found[key] for key in pins if key in found} == {"apt:tool": "1+b1"}
    assert "only-there cannot be installed here, so it is left out" in installer.log


@pytest.mark.slow
def test_wheels_that_cannot_be_had_give_way_and_the_rest_keep_their_versions(
    new_installer, runtime_image, mirror
):
    mirror.add_wheel("model", "1")
    mirror.add_wheel("model", "2")
    mirror.add_wheel("fast", "1", tag="py3-none-manylinux2014_s390x")
    mirror.add_wheel("fast", "2")
    pins = {"pip:model": "1", "pip:fast": "1"}
    found = new_installer(runtime_image).install(mirror.settings(), pins=pins, exact=False).packages
    assert (found["pip:model"], found["pip:fast"]) == ("1", "2")

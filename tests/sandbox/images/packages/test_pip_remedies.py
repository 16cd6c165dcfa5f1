"""Each reason for a missing wheel has its own remedy, and the operator can offer a second index."""

# ruff: noqa: F401, F811 (fixtures are imported)
import io
import platform
import re
import tarfile
import zipfile
from dataclasses import replace

import pytest

from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.images.packages import pip
from tests.support.archives import as_tar_gz, as_zip
from tests.support.installing import base_image, certificate, mirror, new_installer, shell
from tests.support.mirror import LOGIN, SECRETS, TOKEN, Mirror, closed_port
from tests.support.sandboxes import SMALL

pytestmark = pytest.mark.slow

SOURCE = as_tar_gz(
    {
        "source-1/setup.py": b"from setuptools import setup\n"
        b"setup(name='source', version='1', py_modules=['source'], install_requires=['layers'])",
        "source-1/source.py": b"version = 'built'",
    }
)


@pytest.fixture
def installer(new_installer, runtime_image, mirror):
    mirror.add_file("source", "source-1.tar.gz", SOURCE)
    mirror.add_file("sklearn", "sklearn-0.0.tar.gz", SOURCE)
    mirror.add_wheel("layers", "1")
    mirror.add_wheel("numpy", "1.13.3", tag=f"cp36-cp36m-manylinux1_{platform.machine()}")
    mirror.add_file("numpy", "numpy-1.13.3.zip", b"")
    mirror.add_wheel("numpy", "2.1.0")
    mirror.add_wheel("windows", "1", tag="py3-none-win_amd64")
    mirror.add_wheel("torch", "2.6.0", needs=["nvidia_cublas"])
    mirror.add_wheel("nvidia_cublas", "12")
    mirror.files |= {path.replace("a_c", "a-c", 1): file for path, file in mirror.files.items()}
    for version in "12":
        mirror.add_wheel("parent", version, needs=["source", "numpy"])
    mirror.add_wheel("top", "1", needs=["parent"])
    mirror.add_wheel("dated", "1", needs=["numpy<1.14"])
    return new_installer(runtime_image)


@pytest.fixture
def cpu_index():
    with Mirror() as index:
        index.add_wheel("torch", "2.6.0+cpu", needs=["layers"])
        index.before_reply = lambda path: None if path in index.files else 403  # as a bucket answers
        yield f"{index.url()}/{TOKEN}/simple/"


@pytest.mark.parametrize(
    ("wanted", "remedy"),
    [
        ("sklearn", "Write scikit-learn in its place"),
        ("pickle", r"pickle is part of the sandbox's Python 3\.\d+\. Remove the line"),
        ("matlabengine", "MATLAB is not provided"),
        (
            "numpy==1.13.3",
            r"Python 3\.\d+ \(versions with a wheel: 2.1.0\).*Dockerfile if the challenge allows it"
            ".*#old-python-versions",
        ),
        (
            "dated",
            r"dated needs numpy<1.14, which has no wheel for the sandbox's Python.*later version of dated",
        ),
        ("windows", "not available for the sandbox's Linux.*Remove the line"),
        ("absent", "there is no package absent.*Check its spelling"),
        (r"torch==2.6.0+cpu", r"Write torch==2.6.0, or ask the organisers.*#pytorch-without-cuda"),
    ],
)
def test_a_requirement_with_no_wheel_gets_its_own_remedy(installer, mirror, wanted, remedy):
    message = installer.fault(EntryFault, mirror.settings(), pip=[wanted])
    assert re.search(remedy, message), message
    assert "setup.sh" not in message


@pytest.mark.parametrize("wanted", ["parent", "parent==2"], ids=["every version tried", "one version"])
def test_a_dependency_with_only_source_names_its_parent(installer, mirror, wanted):
    message = installer.fault(EntryFault, mirror.settings(), pip=[wanted])
    assert "parent needs source, which has only source code" in message
    assert f"wheels '{wanted}'" in message


def test_the_remedy_for_a_dependency_with_only_source_works(
    installer, mirror, docker_runner, engine, tmp_path
):
    message = installer.fault(EntryFault, mirror.settings(), pip=["top==1"])
    assert "top needs parent, which needs source, which has only source code" in message
    at_home, in_setup = re.findall("`(.*?)`", message)

    # The runtime image with a network stands for the entrant's machine.
    with Mirror() as index:
        index.files = mirror.files
        variables = {"PIP_INDEX_URL": index.settings().pip_index}
        machine = engine.containers.run(
            installer.base, ["sh", "-ec", at_home], network_mode="host", environment=variables, detach=True
        )
        try:
            assert machine.wait(timeout=600)["StatusCode"] == 0, machine.logs()
            packed = b"".join(machine.get_archive("/wheels")[0])
        finally:
            machine.remove(force=True)
    use = "python3 -c 'import top, parent, layers, source; print(source.version)' > $1.vec"
    entry = docker_runner.entry({"setup.sh": in_setup, "next.sh": use})
    with tarfile.open(fileobj=io.BytesIO(packed)) as wheels:
        wheels.extractall(entry, filter="data")
    docker_runner.run(docker_runner.prepare(entry, limits=replace(SMALL, memory=2**29)))
    assert docker_runner.output.read_text() == "built\n"


def test_an_older_version_that_is_chosen_for_want_of_a_wheel_is_noted(installer, mirror):
    mirror.add_wheel("parent", "0.1")
    assert installer.install(mirror.settings(), pip=["parent"]).packages["pip:parent"] == "0.1"
    assert "Note: parent 2 needs source, which has no wheel here" in installer.log


@pytest.mark.parametrize("wanted", ["torch==2.6.0", "torch==2.6.0+cpu"])
def test_the_operators_cpu_index_gives_pytorch_without_cuda(installer, mirror, cpu_index, wanted):
    made = installer.install(mirror.settings(pip_extra_index=cpu_index), pip=[wanted])
    assert made.packages.items() >= {("pip:torch", "2.6.0+cpu"), ("pip:layers", "1")}
    assert "pip:nvidia-cublas" not in made.packages
    kept = installer.all_that_is_kept(made.image)
    assert not [secret for secret in SECRETS if secret in kept]


def test_an_entry_can_still_ask_for_the_cuda_build(installer, mirror, cpu_index):
    made = installer.install(mirror.settings(pip_extra_index=cpu_index), pip=["torch===2.6.0"])
    assert made.packages["pip:torch"] == "2.6.0"


def test_a_recorded_cuda_build_is_restored_though_a_cpu_index_has_come(
    installer, new_installer, mirror, cpu_index
):
    first = installer.install(mirror.settings(), pip=["torch"])
    assert (
        "NVIDIA's CUDA, which only a GPU can use. See docs/entrants.md#pytorch-without-cuda" in installer.log
    )
    again = new_installer(installer.base).install(
        mirror.settings(pip_extra_index=cpu_index), pins=first.packages
    )
    assert again.packages == first.packages


def test_a_cpu_index_that_is_down_holds_up_only_what_needs_it(installer, mirror):
    with closed_port() as address:
        mirrors = mirror.settings(pip_extra_index=f"http://{LOGIN}@{address}/cpu")
        assert "could not be used" in installer.fault(PlatformFault, mirrors, pip=["torch==2.6.0+cpu"])
        assert installer.install(mirrors, pip=["torch"]).packages["pip:torch"] == "2.6.0"


def test_a_large_download_shows_its_progress(installer, mirror, monkeypatch):
    metadata = b"Metadata-Version: 2.1\nName: large\nVersion: 1\n"
    members = {"large-1.dist-info/METADATA": metadata, "large-1.dist-info/WHEEL": b"Wheel-Version: 1.0\n"}
    wheel = as_zip(members | {"weights": bytes(110 * 10**6)}, zipfile.ZIP_STORED)
    mirror.add_file("large", "large-1-py3-none-any.whl", wheel)
    monkeypatch.setattr(pip, "INSTALLED_BYTES", 2**20)
    installer.fault(EntryFault, mirror.settings(), pip=["large"])
    assert "100 of 110 MB" in installer.log

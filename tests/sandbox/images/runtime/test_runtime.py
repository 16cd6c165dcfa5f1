# ruff: noqa: F401, F811 (fixtures are imported)
import shutil
import subprocess
import sys

import docker
import pytest

from snoozeboard_sandbox.docker.engine import BUILDING_LABEL, INSTALLATION_LABEL, connect
from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images import runtime
from snoozeboard_sandbox.images.containers import created
from snoozeboard_sandbox.images.mirrors import Mirrors
from snoozeboard_sandbox.images.packages.declared import read_declared
from snoozeboard_sandbox.images.runtime import RECIPE, default_runtime, ensure_runtime
from snoozeboard_sandbox.images.runtime.base import bootstrap
from snoozeboard_sandbox.images.work import ImageWork
from tests.support.installing import base_image, certificate, mirror, new_installer, shell
from tests.support.mirror import LOGIN, SECRETS, closed_port, forget_the_host, mirrors_at

pytestmark = pytest.mark.slow

AS_AN_ENTRY = """
cd "$HOME"
echo 'int main(void) { return 0; }' > tool.c
make --silent tool && ./tool
mkdir src
echo '#include <Python.h>' > src/fast.c
echo 'from setuptools import *; setup(name="b", ext_modules=[Extension("fast", ["fast.c"])])' > src/setup.py
tar czf bundled.tar.gz src
pip3 install --quiet --user bundled.tar.gz
ls .local/lib/*/site-packages/fast.*.so > /dev/null
python -c 'import h5py, numpy, scipy.signal, sklearn.linear_model, wfdb; print("é")'
"""
LEAVES_DURING_A_BUILD = """
import docker, queue, sys, threading, time
from snoozeboard_sandbox.images import containers, runtime, work
made = queue.Queue()
engine = docker.from_env()
def build():
    with containers.created(work.ImageWork(engine.api, runtime._LABELS), sys.argv[1]) as step:
        made.put(step)
        time.sleep(300)
threading.Thread(target=build, daemon=True).start()
step = engine.containers.get(made.get(timeout=120).id)
print(step.id, step.labels["snoozeboard.building"])
"""


def test_a_user_with_no_network_can_import_compile_and_install_bundled_source(engine, runtime_image):
    printed = shell(engine, runtime_image, AS_AN_ENTRY, user="1234", environment={"HOME": "/tmp"})
    assert "é" in printed.splitlines()


def test_the_runtime_has_the_listed_versions_and_all_that_they_need(engine, new_installer, runtime_image):
    packages = new_installer(runtime_image).install(Mirrors()).packages
    listed = dict(pin.split("==") for pin in read_declared(RECIPE).pip)
    assert {name: packages[f"pip:{name}"] for name in listed} == listed
    assert "No broken requirements" in shell(engine, runtime_image, "pip3 check")


def test_the_runtime_is_built_once_and_belongs_to_no_installation(engine, runtime_image):
    log = []
    work = ImageWork(engine.api, on_log=log.append)
    assert ensure_runtime(work) == runtime_image
    assert ensure_runtime(work, default_runtime()) == runtime_image
    assert log == []
    labels = engine.images.get(runtime_image).labels
    assert not labels.get(INSTALLATION_LABEL)
    assert not labels.get(BUILDING_LABEL)


def test_the_name_changes_with_each_file_of_the_recipe_and_with_the_base(monkeypatch, tmp_path):
    names = [default_runtime(), default_runtime("another")]
    monkeypatch.setattr(runtime, "RECIPE", shutil.copytree(RECIPE, tmp_path / "recipe"))
    assert default_runtime() == names[0]
    for path in runtime.RECIPE.iterdir():
        path.write_text(f"{path.read_text()}# changed\n")
        names.append(default_runtime())
    assert len(set(names)) == 5


def test_a_named_image_that_cannot_be_pulled_is_the_platforms_fault(engine):
    with closed_port() as address, pytest.raises(PlatformFault, match=f"{address}/absent"):
        ensure_runtime(ImageWork(engine.api), f"{address}/absent")


def test_an_engine_that_is_down_is_the_platforms_fault(tmp_path):
    with pytest.raises(PlatformFault, match="Could not build the runtime image"):
        ensure_runtime(ImageWork(docker.APIClient(f"unix://{tmp_path}/absent", version="1.41")))


def test_a_mirror_that_lacks_the_runtimes_packages_is_the_platforms_fault(
    engine, new_installer, base_image, mirror, monkeypatch, tmp_path
):
    # Another registry's broken credential helper must not stop the build before that.
    (tmp_path / "config.json").write_text('{"credHelpers": {"registry.invalid": "absent"}}')
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    mirror.add_deb("unrelated", "1")
    with created(ImageWork(engine.api), base_image) as unchanged:  # a base that no other build shares
        base = engine.api.commit(unchanged.id)["Id"]
    with pytest.raises(PlatformFault, match=r"Could not build the runtime image.*no Debian package gcc"):
        ensure_runtime(ImageWork(connect(timeout=120).api, mirrors=mirror.settings()), base=base)
    assert not engine.images.list(default_runtime(base))
    assert [each for each in engine.api.images(all=True) if each["ParentId"] == base] == []
    engine.api.remove_image(base)


def test_a_builds_container_is_labelled_and_goes_when_its_process_ends(engine, base_image):
    command = [sys.executable, "-c", LEAVES_DURING_A_BUILD, base_image]
    identifier, label = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert label == "runtime"
    assert not engine.api.containers(all=True, filters={"id": identifier})


def test_with_neither_registry_nor_mirror_the_fault_says_so_and_shows_no_login(engine, monkeypatch, tmp_path):
    forget_the_host(monkeypatch, tmp_path)
    with pytest.raises(PlatformFault, match=r"No registry is reachable.*SNOOZEBOARD_APT_MIRROR"):
        bootstrap(ImageWork(engine.api), runtime.RELEASE)
    with closed_port() as address, pytest.raises(PlatformFault, match="No registry is reachable") as caught:
        bootstrap(ImageWork(engine.api, mirrors=mirrors_at(f"http://{LOGIN}@{address}")), runtime.RELEASE)
    assert not [secret for secret in SECRETS if secret in str(caught.value)]

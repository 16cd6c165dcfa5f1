"""An entry with a Dockerfile, from its upload to a check on a machine that has nothing but its capsule."""

import json
import subprocess
import sys
import uuid
import zipfile

import docker
import pytest
from sqlalchemy import select

from snoozeboard_core.jobs import stored_images
from snoozeboard_core.operations import cleaning
from snoozeboard_core.operations.sandboxes import open_sandbox
from snoozeboard_core.tables import Layer
from tests.support import programs, stand_ins, tiny
from tests.support.invoking import Shell
from tests.support.mirror import closed_port
from tests.support.second_engine import empty_engine
from tests.support.world import ok, refusal

pytestmark = pytest.mark.slow

DOCKERFILE = """FROM python:3.7.3-slim
RUN mkdir /physionet
COPY ./ /physionet
WORKDIR /physionet
RUN pip install -r requirements.txt
"""
CODE = """
import glob, os, sys
import numpy as np
assert (sys.version_info[:2], np.__version__) == ((3, 7), "1.16.2")
def table(folder, field):
    paths = sorted(glob.glob(folder + "/*.txt"))
    return paths, [np.float(open(path).read().split(field)[1].split()[0]) for path in paths]
if len(sys.argv) == 3:
    slope = np.dot(*(table(sys.argv[1], field)[1] for field in ("Value:", "Label:")))
    np.save(sys.argv[2] + "/slope", slope / np.sum(np.square(table(sys.argv[1], "Value:")[1])))
else:
    for path, value in zip(*table(sys.argv[2], "Value:")):
        guess = np.load(sys.argv[1] + "/slope.npy") * value + value / 8
        print(guess, file=open(os.path.join(sys.argv[3], os.path.basename(path)), "w"))
"""
OLD = {
    "Dockerfile": DOCKERFILE,
    "requirements.txt": "--only-binary :all:\nnumpy==1.16.2\n",
    "model.py": CODE,
    **dict.fromkeys(("train.sh", "run.sh"), 'python model.py "$@"'),
}
ALLOWED = ("[entry]\n", '[entry]\ndockerfile = true\nbases = ["python:*", "busybox"]\n')
ROOM = ("[limits]\n", '[prepare]\ndisk = "2GiB"\n\n[limits]\n')
NEXT = "[entry]\ndockerfile = true\nbases = ['busybox']"


@pytest.fixture
def world(make_world, engine, runtime_image):
    return make_world(
        sandbox="docker", base_images={"busybox": stand_ins.busybox(engine)}, keep_images_days=0
    )


def stored_layers(world):
    with world.installation.read() as db:
        keys = set(db.scalars(select(Layer.layer_key)))
    assert keys == {each.key for each in world.installation.store.list("layers")}
    return keys


def organisers_shell(world, folder):
    return Shell(folder / "home", url=world.address, token=world.organiser.token)


def test_entry_on_python_3_7_is_built_scored_and_verified_on_an_empty_engine(
    make_world, engine, runtime_image, tmp_path
):
    images = {"python:3.7*": stand_ins.python(engine, "3.7")}
    world = make_world(sandbox="docker", base_images=images, keep_images_days=0)
    programs.write(world.folder / "program")
    evaluator = programs.EVALUATOR.replace("found | {", "{**found, ")
    files = {"Dockerfile": "FROM python:3.7\nCOPY . /e\nWORKDIR /e", "evaluate.py": evaluator}
    programs.put(world.folder / "program/evaluator", files)
    programs.load(world, ALLOWED, ROOM)
    owls = world.team("Owls")
    entry = owls.submit(programs.zipped(OLD))
    world.work()
    world.finish()

    assert owls.entry(entry)["final"]["score"] == programs.error(
        lambda name: 2.125 * programs.value_of(name), programs.HIDDEN
    )
    assert "Successfully installed numpy-1.16.2" in owls.get(f"/entries/{entry}/log").text
    receipt = ok(owls.get(f"/entries/{entry}/receipt"))
    assert (receipt["architecture"], receipt["packages"]["pip:numpy"]) == (engine.version()["Arch"], "1.16.2")
    assert list(receipt["bases"]) == ["python:3.7.3-slim"]
    refusal(owls.get(f"/entries/{entry}/capsule"), 403)

    shell, capsule = organisers_shell(world, tmp_path), tmp_path / "capsule.zip"
    shell.run("export", "capsule", entry, "--output", capsule)
    with empty_engine(engine.info()["Driver"]) as address:
        assert docker.DockerClient(address).images.list(all=True) == []
        verify = ["verify", capsule, "--challenge", world.folder / "program/challenge.toml", "--json"]
        verified = subprocess.run(
            ["unshare", "--net", sys.executable, "-m", "snoozeboard_cli", *verify],
            env=shell.environment | {"DOCKER_HOST": address},
            capture_output=True,
            text=True,
        )
        assert docker.DockerClient(address).images.list("snoozeboard-runtime") == []

    assert verified.returncode == 0, verified.stderr
    findings = {each["item"]: each["matches"] for each in json.loads(verified.stdout)["findings"]}
    assert all(findings.values())
    assert {"image", "evaluator's image", "model", "outputs", "score"} <= set(findings)


def test_final_run_and_rerun_need_neither_the_base_nor_a_mirror_and_layers_are_stored_once(world, engine):
    world.load(NEXT)
    values, files = (
        tiny.outputs(0.5),
        {"Dockerfile": "FROM busybox\nRUN head -c 99 /dev/urandom > /id\nCOPY . /a"},
    )
    owls = world.team("Owls")
    first = owls.submit(tiny.entry(values, files=files))
    world.work()
    kept = stored_layers(world)
    second = owls.submit(tiny.entry(values, before="true", files=files))
    world.work()
    assert stored_layers(world) == kept

    world.prune()
    assert engine.images.list(filters={"label": f"snoozeboard.installation={world.installation.id}"}) == []
    with closed_port() as nowhere:
        elsewhere = world.installation.settings.model_copy(
            update={"base_images": {"busybox": f"{nowhere}/gone"}}
        )
        world.sandbox = open_sandbox(elsewhere, installation=world.installation.id)
        world.finish()
        ok(world.organiser.post(f"/entries/{first}/reruns"))
        world.work()

    assert owls.entry(second)["final"]["score"] == pytest.approx(tiny.expected(values, tiny.HIDDEN))
    assert ok(world.organiser.get(f"/entries/{first}/reproducibility"))["verdict"] == "deterministic"


def test_clean_up_keeps_the_layers_of_scored_entries_and_no_others(world):
    world.load(NEXT)
    files, owls = (
        {"Dockerfile": "FROM busybox\nRUN head -c 99 /dev/urandom > /id\nCOPY . /a"},
        world.team("Owls"),
    )
    scored = owls.submit(tiny.entry(tiny.outputs(0.5), before="cat /id | md5sum", files=files))
    world.work()
    kept = stored_layers(world)
    ok(world.organiser.post(f"/entries/{scored}/reruns", json={"fresh": True}))
    world.work()
    assert len(stored_layers(world) - kept) == 1  # it took nothing from the team's cache

    assert cleaning.clean(world.installation).layers == 1
    assert stored_layers(world) == kept


def test_capsule_of_an_entry_without_a_dockerfile_and_damaged_copies(world, engine, tmp_path):
    world.load()
    entry = world.team("Owls").submit(tiny.entry(tiny.outputs(0.5), files={"Dockerfile": "FROM absent"}))
    world.work()
    shell, capsule, challenge = (
        organisers_shell(world, tmp_path),
        tmp_path / "c.zip",
        world.folder / "challenge.toml",
    )
    shell.run("export", "capsule", entry, "--output", capsule)
    assert "is ignored" in str(world.organiser.entry(entry)["warnings"])

    def copy(name, change):
        with zipfile.ZipFile(capsule) as whole, zipfile.ZipFile(tmp_path / name, "w") as target:
            for member in whole.namelist():
                target.writestr(member, change(member, whole.read(member)))
        return tmp_path / name

    (tmp_path / "short.zip").write_bytes(capsule.read_bytes()[:100_000])
    assert "truncated" in shell.error("verify", tmp_path / "short.zip", "--challenge", challenge)
    # Although this engine has the layers, and would not need them.
    spoilt = copy("spoilt.zip", lambda name, content: content[:-9] if "layers/" in name else content)
    assert "is damaged" in shell.run("verify", spoilt, "--challenge", challenge, status=1)[1]
    (receipt := tmp_path / "receipt.json").write_text(shell.text("receipt", entry))
    with empty_engine(engine.info()["Driver"]) as address:
        shell.environment["DOCKER_HOST"] = address
        assert "The score is reproduced" in shell.text("verify", receipt, capsule, "--challenge", challenge)


@pytest.mark.parametrize("damage", [lambda content: content[:-9], lambda content: content[:-9] + bytes(9)])
def test_damaged_layer_is_named_and_the_next_entry_that_has_it_stores_it_again(world, damage):
    world.load(NEXT)
    # A layer that every build makes alike, and that no other test leaves on the engine.
    files = {"Dockerfile": f"FROM busybox\nRUN echo {uuid.uuid4()} > /id; touch -t 200001010000 /id"}
    owls, values = world.team("Owls"), tiny.outputs(0.5)
    first = owls.submit(tiny.entry(values, files=files))
    world.work()
    store = world.installation.store
    key = min(stored_layers(world), key=lambda each: len(store.read(each)))
    store.write(key, damage(store.read(key)))
    world.prune()
    ok(world.organiser.post(f"/entries/{first}/reruns"))
    world.work()

    (stalled,) = ok(world.organiser.get("/queue"))["runs"]
    assert f"{key} is damaged" in stalled["fault"]
    assert key in refusal(world.organiser.get(f"/entries/{first}/capsule"), 409)
    owls.submit(tiny.entry(values, before="true", files=files))
    world.work()
    world.prune()
    ok(world.organiser.post(f"/runs/{stalled['id']}/retry"))
    world.work()
    assert ok(world.organiser.get(f"/entries/{first}/reproducibility"))["verdict"] == "deterministic"


def test_clean_up_spares_the_layers_of_a_job_that_has_not_reported_yet(world, monkeypatch):
    world.load(NEXT)
    entry = world.team("Owls").submit(tiny.entry(tiny.outputs(0.5), files={"Dockerfile": "FROM busybox"}))
    store_layers, removed = stored_images.store_layers, []

    def then_clean(*arguments):
        store_layers(*arguments)
        removed.append(cleaning.clean(world.installation).layers)

    monkeypatch.setattr(stored_images, "store_layers", then_clean)
    world.work()
    assert (removed, len(stored_layers(world))) == ([0], 2)
    assert world.organiser.get(f"/entries/{entry}/capsule").is_success

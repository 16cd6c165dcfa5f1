"""`challenge new`, `challenge test`, `check` and `verify` for a `program` challenge."""

import json
import shutil

import pytest

from tests.support import programs
from tests.support.invoking import Shell
from tests.support.programs import put
from tests.support.world import ok

pytestmark = pytest.mark.slow


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path / "home", sandbox="local")


def test_a_new_challenge_passes_its_test_in_docker_and_loads(tmp_path, runtime_image, engine):
    shell, path = Shell(tmp_path / "home"), tmp_path / "My Study/challenge.toml"
    before = {image.id for image in engine.images.list("snoozeboard-prepared")}
    shell.run("challenge", "new", path.parent)
    assert "my-study works" in shell.text("challenge", "test", path)
    out, errors = shell.run("challenge", "load", path)
    assert ("in NAME.txt: Irregular" in out, "(100%)" in errors, "Warning" in errors) == (True, True, False)
    assert "Nothing was written" in shell.run("challenge", "new", path.parent, status=2)[1]
    label = {"label": f"snoozeboard.installation={(tmp_path / 'home/trials.id').read_text()}"}
    assert {image.id for image in engine.images.list(filters=label)} <= before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (('["Value"]', '["Value", "Label"]'), "from the inputs alone, so entries can see the labels"),
        (("bash train.sh", "false"), "The baseline fails its dry run"),
        (("echo 100 >", "echo"), "The fallback command ended without an output"),
        (programs.NO_BASELINE, "entry.baseline: is missing"),
    ],
)
def test_the_rehearsal_fails_for_a_challenge_that_would(tmp_path, shell, change, cause):
    assert cause in shell.run("challenge", "test", programs.write(tmp_path / "c", change), status=1)[1]


@pytest.mark.parametrize("side", ["public", "hidden"])
def test_the_rehearsal_refuses_what_loading_refuses_in_the_same_words(tmp_path, shell, side):
    path = programs.write(tmp_path / "c")
    put(tmp_path / "c" / side, {"answers.dat": "2 4 6"})
    (out, errors), *others = (
        shell.run("challenge", *command, path, status=1)
        for command in (["test"], ["load"], ["load", "--dry-run"])
    )
    assert ("answers.dat belongs to no record" in errors, 'ignore = ["answers.dat"]' in errors) == (
        True,
        True,
    )
    assert (out, others) == ("", [(out, errors)] * 2)


@pytest.mark.parametrize(
    ("fields", "status", "said"),
    [('["Value", "Label"]', 1, "so entries can see the labels"), ('["Value"]', 0, "with that: IndexError")],
)
def test_an_evaluator_that_needs_a_shared_file_is_still_tried_on_the_inputs(
    tmp_path, shell, fields, status, said
):
    path = programs.write(tmp_path / "c", ('["Value"]', f'{fields}\nshared = ["weights.csv"]'))
    weights = {f"{side}/weights.csv": "metric,weight\nerror,1\n" for side in ("public", "hidden")}
    evaluator = f"import sys; open(sys.argv[1] + '/weights.csv'){programs.EVALUATOR}"
    put(path.parent, weights | {"evaluator/evaluate.py": evaluator})
    printed = "".join(shell.run("challenge", "test", path, status=status))
    assert (said in printed, "FileNotFoundError" in printed) == (True, False)


def test_an_evaluator_that_crashes_on_the_inputs_is_no_proof_that_the_labels_are_hidden(tmp_path, shell):
    path = programs.write(tmp_path / "c", ('["Value"]', '["Value", "Label"]'))
    crash = "assert os.path.exists(f'{labels}/{names[0][:-4]}.ann'), 'an unrelated crash'"
    put(path.parent, {"evaluator/evaluate.py": programs.EVALUATOR + crash})
    out = shell.text("challenge", "test", path)
    assert "The evaluator fails with that: AssertionError: an unrelated crash" in out
    assert "If not, this shows nothing" in out
    assert [line for line in out.splitlines() if "labels are hidden" in line] == [
        "tiny works. No test can prove that the labels are hidden, so read what entries will see."
    ]


def test_an_evaluator_that_always_crashes_fails_the_rehearsal(tmp_path, shell):
    path = programs.write(tmp_path / "c")
    put(path.parent, {"evaluator/evaluate.py": "import absent"})
    out, errors = shell.run("challenge", "test", path, status=1)
    assert "The evaluator could not score the outputs" in errors
    assert ("No module named 'absent'" in out, "tiny works" in out) == (True, False)


def test_check_needs_nothing_hidden_and_gives_the_metrics(tmp_path, shell):
    path = programs.write(tmp_path / "c")
    shutil.rmtree(tmp_path / "c/hidden")
    found = shell.json("check", tmp_path / "c/baseline", "--challenge", path, "--first", 3)
    assert (found["status"], found["metrics"]) == ("passed", {"error": 2, "hits": 0, "bias": -2})
    unseeded = put(tmp_path / "unseeded", programs.files("RANDOM"))
    assert (
        shell.json("check", unseeded, "--challenge", path, "--repeat", 2, status=3)["deterministic"] is False
    )
    silent = put(tmp_path / "silent", programs.files(before="continue"))
    assert "without an output" in shell.json("check", silent, "--challenge", path, status=1)["error"]


def test_verify_trains_runs_and_evaluates_again(tmp_path, shell, world):
    programs.load(world)
    owls, archive = world.team("Owls"), programs.entry("count", before="[ $name = hid6 ] && continue")
    owls.submit(archive)
    world.work()
    world.finish()
    put(tmp_path, {"receipt.json": json.dumps(ok(owls.get("/entries/1/receipt"))), "entry.zip": archive})
    assert "hid" not in (tmp_path / "receipt.json").read_text()
    folder = shutil.copytree(world.folder / "program", tmp_path / "elsewhere")

    def differing(status):
        files = (tmp_path / "receipt.json", tmp_path / "entry.zip", "--challenge", folder / "challenge.toml")
        return {
            each["item"]
            for each in shell.json("verify", *files, status=status)["findings"]
            if not each["matches"]
        }

    assert differing(0) <= {"image"}
    put(folder / "public", {"pub9.txt": "Value: 9\nLabel: 18\n"})
    assert differing(1) >= {"training data", "model", "outputs", "score"}

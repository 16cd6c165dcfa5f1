"""What a dry run tells an entrant whose code fails, from the upload on."""

import pytest

from snoozeboard_core.pipeline.executor import Executor, Source
from snoozeboard_sandbox.archive import ArchiveLimits
from snoozeboard_sandbox.contract import Builds
from snoozeboard_sandbox.errors import BuildFault
from snoozeboard_sandbox.limits import Limits
from snoozeboard_sandbox.local import LocalSandbox
from tests.support import programs, tiny
from tests.support.world import ok

pytestmark = pytest.mark.slow

RAISE = 'python3 -S -c "raise ValueError(7)"'
QUOTA = """
[[phases]]
name = "open"
opens = 2020-01-01T00:00:00Z
closes = 2100-01-01T00:00:00Z
entries_per_team = 5
"""


@pytest.fixture
def docker_world(make_world, runtime_image):
    return make_world(sandbox="docker")


def sent(world, archive):
    """The entry once its work is done, and how much quota it has cost."""
    owls = world.team("Owls")
    entry = owls.submit(archive)
    world.work()
    return owls.entry(entry), 5 - ok(owls.get("/challenges/tiny"))["team"]["entries_left"]


def test_an_output_with_no_values_fails_the_dry_run_with_its_exception(docker_world):
    docker_world.load(QUOTA)
    script = 'python3 -c "raise ValueError" > $1.vec; echo done'
    entry, cost = sent(docker_world, tiny.zipped({"next.sh": script}))
    assert (entry["status"], cost) == ("failed", 0)
    assert entry["error"].endswith("pub1.vec contains no values. Likely cause: ValueError")


def test_an_output_of_blank_lines_fails_the_dry_run_with_no_guess(world):
    world.load(QUOTA)
    entry, _ = sent(world, tiny.zipped({"next.sh": "echo > $1.vec"}))
    assert entry["error"].endswith("pub1.vec contains no values.")


def test_an_output_with_no_values_is_zeros_on_a_hidden_record(world):
    world.load(QUOTA)
    good = tiny.outputs(0.3)
    entry, cost = sent(world, tiny.entry(good, before="[ $1 = hid1 ] && : > $1.vec && exit"))
    assert (entry["status"], cost) == ("scored", 1)
    expected = tiny.expected({"hid2": good["hid2"]}, tiny.PROVISIONAL)
    assert entry["provisional"]["auprc"] == pytest.approx(expected, abs=1e-3)


def test_an_output_that_an_exception_cut_short_is_warned_of_with_it(world):
    world.load(QUOTA)
    entry, _ = sent(world, tiny.zipped({"next.sh": f"echo 0.5 > $1.vec; {RAISE}; true"}))
    assert "The rest are zeros. Likely cause: ValueError: 7" in "".join(entry["warnings"])


def test_an_old_pickle_names_the_installed_version(docker_world):
    docker_world.load(QUOTA)
    files = {
        "model.pkl": "csklearn.linear_model.logistic\nLogisticRegression\n.",
        "next.sh": 'python3 -c \'import pickle; pickle.load(open("model.pkl", "rb"))\'',
    }
    error = sent(docker_world, tiny.zipped(files))[0]["error"]
    assert "another version of scikit-learn than the installed 1." in error
    assert "Add scikit-learn" not in error


@pytest.mark.parametrize("script", ["next.sh", "setup.sh"])
def test_a_call_of_matlab_is_pointed_to_octave(docker_world, script):
    docker_world.load(QUOTA)
    error = sent(docker_world, tiny.zipped({"next.sh": "", script: "matlab -r detect"}))[0]["error"]
    assert "MATLAB is not provided" in error
    assert "is the Debian package octave. Add it to dependencies.txt." in error
    assert error.count("dependencies.txt") == 1


@pytest.mark.parametrize("script", ["next.sh", "setup.sh"])
def test_a_limit_is_cause_enough(world, script):
    world.load(QUOTA)
    archive = tiny.zipped({"next.sh": "", script: f"{RAISE}; head -c 300M /dev/zero > large"})
    error = sent(world, archive)[0]["error"]
    assert "of disk allowed" in error
    assert "Likely cause" not in error


def load_lenient(world, *changes):
    """This evaluator takes an empty output for an answer."""
    folder = programs.write(world.folder / "program").parent
    lenient = programs.EVALUATOR.replace('{name}").read()) - label', '{name}").read() or 0) - label')
    programs.put(folder / "evaluator", {"evaluate.py": lenient})
    programs.load(world, *changes)


@pytest.mark.parametrize(
    "before",
    [
        f'[ $((value % 2)) = 1 ] && {{ {RAISE} > "$3/$name.txt"; continue; }}',
        'echo "AttributeError: harmless" >&2; : > "$3/$name.txt"; continue',
    ],
    ids=["some outputs are not empty", "no traceback"],
)
def test_an_empty_output_may_be_a_programs_answer(world, before):
    load_lenient(world, programs.PER_RECORD)
    assert sent(world, programs.entry(before=before))[0]["status"] == "scored"


@pytest.mark.parametrize("changes", [[], [programs.PER_RECORD]], ids=["per set", "per record"])
def test_a_programs_empty_outputs_after_an_exception_fail_the_dry_run(world, changes):
    load_lenient(world, *changes)
    entry, cost = sent(world, programs.entry(before=f'{RAISE} > "$3/$name.txt"; continue'))
    assert (entry["status"], cost) == ("failed", 0)
    assert entry["error"].endswith("its outputs are empty. Likely cause: ValueError: 7")
    assert sent(world, programs.entry(before=': > "$3/$name.txt"; continue'))[0]["status"] == "scored"


def test_a_program_that_survives_an_exception_and_writes_its_outputs_passes(world):
    programs.load(world)
    assert sent(world, programs.entry(after=f"{RAISE}; true"))[0]["status"] == "scored"


def test_a_run_that_fails_recalls_the_exception_that_training_hid(world):
    programs.load(world)
    error = sent(world, programs.entry(train=f"{RAISE}; echo done", before="exit 1"))[0]["error"]
    assert error.endswith("ended with status 0. Training on a few records: ValueError: 7")


def test_a_failed_build_gets_a_hint_that_fits_a_dockerfile(tmp_path):
    class Failing(LocalSandbox):
        def building(self, builds):
            return self

        def prepare(self, source, *, on_log, **options):
            on_log("/bin/sh: 1: g++: not found\n")
            raise BuildFault("Step 2 failed.")

    sandbox = Failing(installation="test", folder=tmp_path / "sandbox")
    sandbox.name = "docker"
    files = {"next.sh": "", "Dockerfile": "FROM scratch", "requirements.txt": "-r other.txt"}
    (archive := tmp_path / "entry.zip").write_bytes(tiny.zipped(files))
    source = Source(
        archive=archive,
        archive_limits=ArchiveLimits(),
        limits=Limits(),
        key="key",
        builds=Builds(bases=["*"], cache="owls"),
    )
    with pytest.raises(BuildFault, match=r"Step 2 failed.*Add g\+\+ to what the Dockerfile installs"):
        Executor(sandbox=sandbox, scratch=tmp_path, owner="test").prepare(source)


def test_vectors_that_are_all_empty_fail_at_no_cost(world):
    world.load("[rules]\nallow_vectors = true")
    owls = world.team("Owls")
    entry = owls.submit(tiny.zipped({f"{name}.vec": "" for name in tiny.HIDDEN}))
    world.work()

    assert (owls.entry(entry)["status"], owls.entry(entry)["error"][:31]) == (
        "failed",
        "All the vector files are empty.",
    )

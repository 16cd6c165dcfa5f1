"""The examples that need building or packages, through `snoozeboard check` on the real engine."""

import shutil

import pytest

from snoozeboard_cli.demo import synthetic
from snoozeboard_sandbox.docker_sandbox import DockerSandbox
from tests.support.example_entries import ENTRIES, passed_check, score_of_a_constant

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("engine", "runtime_image")]


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """The network was trained on seed 1, so it has seen none of these."""
    folder = tmp_path_factory.mktemp("synthetic")
    synthetic.generate(folder, public=2, hidden=0, seconds=1800, seed=2)
    return folder / "training"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """`check` keeps installed packages for its next run. Here they would be left for good."""
    folder = tmp_path_factory.mktemp("home")
    yield folder
    for path in folder.glob("trials.id"):
        DockerSandbox(installation=path.read_text()).prune(lambda key: False)


@pytest.mark.parametrize("entry", ["c-make", "octave", "spectrogram-net"])
def test_the_entry_passes_and_beats_a_constant_on_records_it_has_not_seen(entry, records, home):
    report = passed_check(ENTRIES / entry, "--records", records, "--repeat=1", home=home)
    names = [record["name"] for record in report["records"]]
    assert report["auprc"] > score_of_a_constant(records, names) + 0.1


def test_the_network_learns_from_records_in_the_2018_layout(records, home, tmp_path):
    """JAX is no dependency of ours, so the training runs where the entry's packages are: in setup.sh."""
    entry = tmp_path / "entry"
    shutil.copytree(ENTRIES / "spectrogram-net", entry, ignore=shutil.ignore_patterns("weights.npz"))
    synthetic.generate(entry, public=4, hidden=0, seconds=1200, seed=1)
    (entry / "setup.sh").write_text("python3 train.py training --steps 40\n")
    archive = shutil.make_archive(entry, "zip", entry)  # packing a folder would leave the records out
    report = passed_check(archive, "--records", records, "--repeat=1", home=home)
    names = [record["name"] for record in report["records"]]
    assert report["auprc"] > score_of_a_constant(records, names) + 0.1

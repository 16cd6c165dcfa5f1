from itertools import pairwise

import numpy as np
import pytest

from snoozeboard_cli.demo import synthetic
from snoozeboard_scoring.vectors.compare import Agreement
from tests.support.example_entries import ENTRIES, gross_auprc, run_plainly
from tests.support.labelled_records import write_record

pytestmark = pytest.mark.slow

BEST_FIRST = ["band-power", "unseeded", "fragile", "constant"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synthetic")
    synthetic.generate(folder)
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def run(entry, records, *options, **keywords):
        scratch = tmp_path_factory.mktemp(entry)
        return dict(run_plainly(ENTRIES / entry, records, scratch, *options, **keywords))

    return run


@pytest.fixture(scope="module")
def hidden(data, run):
    return {entry: run(entry, data / "test") for entry in BEST_FIRST}


def agreement(first, second):
    return Agreement.between(*(np.concatenate(list(outputs.values())) for outputs in (first, second)))


def test_the_entries_get_middling_scores_in_a_fixed_order(data, hidden):
    scores = [gross_auprc(hidden[entry].items(), data / "test") for entry in BEST_FIRST]
    assert 0.5 < scores[0] < 0.8
    assert all(better > worse + 0.02 for better, worse in pairwise(scores)), scores


def test_band_power_repeats_itself_exactly(data, run, hidden):
    assert agreement(hidden["band-power"], run("band-power", data / "test")).identical


def test_band_power_smoothed_further_differs_as_authors_vectors_can(data, run, hidden):
    assert agreement(hidden["band-power"], run("band-power", data / "test", "--smooth", "20")).differs


def test_unseeded_differs_on_every_record_from_run_to_run(data, run, hidden):
    again = run("unseeded", data / "test")
    assert not any(np.array_equal(output, again[name]) for name, output in hidden["unseeded"].items())


def test_only_fragile_crashes_and_only_on_hidden_records_with_a_flat_lead(data, run, hidden):
    crashes = [(entry, name) for entry in hidden for name, output in hidden[entry].items() if output is None]
    assert crashes == [("fragile", f"syn-te-000{number}") for number in (3, 6, 9)]
    assert all(output is not None for output in run("fragile", data / "training").values())


@pytest.mark.parametrize("entry", BEST_FIRST)
def test_a_record_that_ends_within_a_second_gets_a_value_for_each_sample(entry, run, tmp_path):
    write_record(tmp_path, "odd", labels=np.repeat([0, 1], [300, 151]))
    assert len(run(entry, tmp_path)["odd"]) == 451


def test_constant_reads_a_header_with_comments_and_a_start_time(run, tmp_path):
    header = "# first\n\nnight\t1 128/1000  777 22:30:00 01/02/2003\nnight.dat 16 200 12 0 0 0 0 ECG\n"
    (tmp_path / "night.hea").write_text(header)
    assert len(run("constant", tmp_path, inputs=[".hea"])["night"]) == 777


@pytest.mark.parametrize("entry", sorted(path.name for path in ENTRIES.iterdir()))
def test_every_example_is_listed_and_names_its_authors_and_licence(entry):
    assert f"entries/{entry}" in (ENTRIES.parent / "README.md").read_text()
    assert (ENTRIES / entry / "AUTHORS.txt").read_text().strip()
    assert "SPDX-License-Identifier: MIT" in (ENTRIES / entry / "next.sh").read_text()

import json
import os
import runpy
import subprocess
import sys
from typing import get_args, get_type_hints

import h5py
import numpy as np
import pytest

from snoozeboard_cli.commands import score as command
from snoozeboard_scoring.labels import LabelKind
from snoozeboard_scoring.metrics.tally import Binning
from tests.support.record_files import write_header, write_mat, write_minutes


def score(folder, *arguments):
    command = [sys.executable, "-m", "snoozeboard_cli", "score", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.fixture
def folder(tmp_path):
    write_mat(tmp_path / "training/a", "a", [0, 1, 0, -1])
    write_mat(tmp_path / "training/b", "b", [0, 0])
    (tmp_path / "a.vec").write_text("0.1\n0.2\n0.3\n0.9\n")
    (tmp_path / "b.vec").write_text("0.1\n0.4\n")
    return tmp_path


def test_the_table_is_the_organisers_and_a_record_without_targets_counts_only_overall(folder):
    result = score(folder, "a.vec", "b.vec")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines() == [
        "Record          AUROC     AUPRC",
        "_______________________________",
        "a            0.500000  0.500000",
        "b                 nan       nan",
        "_______________________________",
        "Overall      0.500000  0.333333",
    ]


def test_an_invalid_or_absent_vector_counts_as_zeros_and_fails_the_command(folder):
    (folder / "a.vec").write_text("0.1\nnan\n")
    (folder / "b.vec").unlink()
    result = score(folder, "--json", "a.vec", "b.vec")
    report = json.loads(result.stdout)
    assert result.returncode == 1
    assert [record["outcome"] for record in report["records"]] == ["invalid_output", "no_output"]
    assert report["auprc"] == 1 / 5
    assert (
        'a.vec, line 2: "nan" is not a number from 0 to 1. The record counts as all zeros.' in result.stderr
    )


def test_a_short_vector_only_warns(folder):
    (folder / "a.vec").write_text("0.1\n0.2\n")
    result = score(folder, "a.vec")
    assert result.returncode == 0
    assert "2 of the record's 4" in result.stderr


def test_a_record_without_labels_is_an_error_row(folder):
    result = score(folder, "a.vec", "c.vec")
    assert result.returncode == 1
    assert "c               error     error" in result.stdout
    assert "no c-arousal.mat" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["-r", "absent", "a.vec"], "absent is not a folder"), (["a.vec", "old/a.vec"], "both for record a")],
)
def test_arguments_that_can_give_no_right_score_give_none(folder, arguments, message):
    result = score(folder, *arguments)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr


@pytest.mark.slow
def test_binning_and_labels_can_be_chosen(folder):
    write_header(folder / "training", "a", 2, frequency=0.0166667)
    write_minutes(folder / "training", "a", "NA", step=1)
    (folder / "a.vec").write_text("0.1001\n0.1009\n")
    options = ["--json", "--labels", "apnea-minutes", "a.vec"]
    assert json.loads(score(folder, *options).stdout)["auprc"] == 1
    assert json.loads(score(folder, "--binning", "floor", *options).stdout)["auprc"] == 0.5


def test_the_options_offer_every_label_kind_and_binning():
    hints = get_type_hints(command.score)
    assert get_args(get_args(hints["labels"])[0]) == tuple(LabelKind)
    assert get_args(hints["binning"]) == tuple(Binning)


def make_vectors(maker, labels, folder, options):
    """The maker's own files. Those with few decimals are printed from a table, which saves a minute."""
    chosen = dict(zip(options[::2], options[1::2], strict=True))
    form = chosen.get("--format", "%.3f")
    if not form.endswith("f"):
        subprocess.run([sys.executable, maker, labels, folder, *options], check=True)
        return
    predictions, scale = runpy.run_path(maker)["predictions"], 10 ** int(form[2:-1])
    lines = np.array([f"{form}\n" % (step / scale) for step in range(scale + 1)], dtype="S")
    for path in sorted(labels.glob("*/*-arousal.mat"))[: int(chosen.get("--records", 20))]:
        with h5py.File(path) as file:
            values = predictions(file["data/arousals"][()].ravel(), 0)
        steps = np.rint(values * scale)
        text = lines[steps.astype(int)]
        ties = np.abs(values * scale - steps) > 0.499999
        text[ties] = [f"{form}\n" % value for value in values[ties]]
        text.tofile(folder / f"{path.parent.name}.vec")


@pytest.mark.parametrize("index", range(4))
@pytest.mark.slow
def test_real_labels_get_the_scores_of_the_organisers_program(real_data, tmp_path, index):
    cases, maker = real_data.parent / "cases/expected-2018.json", real_data.parent / "tools/make_vectors.py"
    if not (cases.is_file() and maker.is_file()):
        pytest.skip("no cases/expected-2018.json and tools/make_vectors.py beside the real records")
    case = json.loads(cases.read_text())["cases"][index]
    labels = real_data / "challenge-2018/training"
    make_vectors(maker, labels, tmp_path, case["options"].split())
    vectors = sorted(tmp_path.glob("*.vec"))
    if "then" in case:
        vectors[0].write_text("nan\n")
        os.truncate(vectors[1], 1_000_000 * len("0.000\n"))
    report = json.loads(score(tmp_path, "--json", "-r", labels, *vectors).stdout)
    for vector in vectors:
        vector.unlink()  # hundreds of megabytes

    found = {record["name"]: record for record in report["records"]}
    assert found.keys() == case["records"].keys()
    for ours, theirs in [(report, case), *((found[name], case["records"][name]) for name in found)]:
        assert [ours["auprc"], ours["auroc"]] == pytest.approx([theirs["auprc"], theirs["auroc"]], abs=1e-12)

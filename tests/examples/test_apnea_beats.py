import json
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
import wfdb

from tests.support.example_entries import ENTRIES

pytestmark = pytest.mark.slow

ENTRY = ENTRIES / "apnea-beats"


def test_training_on_the_training_nights_gives_the_committed_weights(real_data, tmp_path):
    shutil.copytree(ENTRY, tmp_path / "entry", ignore=shutil.ignore_patterns("weights.json"))
    subprocess.run(
        [sys.executable, tmp_path / "entry/train.py", real_data / "apnea-ecg/training"], check=True
    )
    fresh, committed = (
        json.loads((each / "weights.json").read_text()) for each in (tmp_path / "entry", ENTRY)
    )
    for key in ("intercept", "weights"):
        np.testing.assert_allclose(fresh[key], committed[key], atol=1e-3)


def test_beats_are_read_as_wfdb_reads_them_across_long_gaps_and_notes(tmp_path):
    samples, symbols = np.array([5, 90, 200_000, 200_080, 200_170]), list("N|NNN")
    notes = ["", "odd", "", "even", ""]
    wfdb.wrann("night", "qrs", samples, symbols, aux_note=notes, fs=100, write_dir=str(tmp_path))
    read_beats = runpy.run_path(ENTRY / "features.py")["read_beats"]
    assert read_beats(tmp_path / "night").tolist() == [5, 200_000, 200_080, 200_170]

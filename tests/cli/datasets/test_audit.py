import numpy as np
import pytest
from scipy import stats

from snoozeboard_cli.datasets.audit import compare_splits
from snoozeboard_cli.datasets.covariates import read_table
from snoozeboard_cli.datasets.sources import Source
from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data.layout import Folder
from snoozeboard_scoring.errors import InvalidData


def test_covariates_are_compared_as_scipy_compares_them(tmp_path):
    ages = np.random.default_rng(0).integers(20, 80, 60) + np.repeat([0, 15], 30)
    sexes = "F" * 20 + "M" * 35 + "F" * 5
    lines = [f"r{i},{ages[i]},{sexes[i]},subject {i}" for i in range(60)]
    (tmp_path / "t.csv").write_text("\n".join(["record,age,sex,subject", *lines]))
    members = {
        "public": [f"r{i}" for i in range(30)],
        "hidden": [f"r{i}" for i in range(30, 62)],
        "other": ["q1"],
    }
    public, hidden, other = (
        Source(split, Data(hidden=""), Folder(tmp_path, {}, names)) for split, names in members.items()
    )
    age, sex = compare_splits([public, hidden], read_table(tmp_path / "t.csv"), [])
    assert (age.statistic, age.p) == tuple(stats.ks_2samp(ages[:30], ages[30:]))
    assert (age.counts, age.missing) == ((30, 30), 2)
    assert sex.p == stats.chi2_contingency([[20, 10], [5, 25]]).pvalue
    with pytest.raises(InvalidData, match="any record of other, such as q1"):
        compare_splits([public, other], read_table(tmp_path / "t.csv"), [])

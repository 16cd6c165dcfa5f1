import numpy as np
import pytest
from scipy.stats import pearsonr

from snoozeboard_scoring.vectors.compare import Agreement

PUBLISHED_R = [
    0.98871, 1, 0.99647, 1, 0.98253, 0.98867, 1, 1, 1, 0.99779, 0.18428,
    1, 1, 1, 0.96586, 0.78022, 1, 0.99999, None,
]  # fmt: skip


def pair_with(r):
    x, noise = np.random.default_rng(0).normal(size=(2, 10_000))
    x -= x.mean()
    noise -= noise.mean() + x * (x @ noise) / (x @ x)
    y = 0 * x if r is None else r * x + np.sqrt(1 - r * r) * noise * x.std() / noise.std()
    return np.float32(0.5 + x / 10), np.float32(0.5 + y / 10)


def test_seven_of_the_2018_finalists_differ_from_their_authors():
    found = [Agreement.between(*pair_with(r)) for r in PUBLISHED_R]
    assert [one.r and round(one.r, 5) for one in found] == PUBLISHED_R
    assert sum(one.differs for one in found) == 7


def test_records_added_one_by_one_give_the_pooled_r():
    rng = np.random.default_rng(0)
    a = np.float32(rng.random(200_000) * np.linspace(0, 1, 200_000))
    b = np.float32(a / 2 + rng.random(200_000) / 4)
    cuts = [0, 1, 90_000]
    total = sum(map(Agreement.between, np.split(a, cuts), np.split(b, cuts)), Agreement())
    assert total.samples == 200_000
    assert total.r == pytest.approx(pearsonr(np.float64(a), np.float64(b)).statistic, abs=1e-12)
    assert total.largest_difference == np.abs(np.float64(a) - b).max()


def test_r_stays_exact_over_billions_of_nearly_constant_samples():
    x, y = np.random.default_rng(0).integers(0, 3, (2, 100_000))
    night = Agreement.between(np.float32(0.75 + x * 2.0**-24), np.float32(0.75 + (x + y) * 2.0**-24))
    total = sum([night] * 55_000, Agreement())
    assert total.samples == 5_500_000_000
    assert total.r == pytest.approx(pearsonr(x, x + y).statistic, abs=1e-9)


def test_a_constant_has_no_r_and_differs_unless_identical():
    constants = [np.full(size, 0.1, np.float32) for size in (3, 70_001, 12_345)]
    same = sum((Agreement.between(one, one) for one in constants), Agreement())
    other = sum((Agreement.between(one, one.cumsum()) for one in constants), Agreement())
    assert (same.r, same.identical, same.differs) == (None, True, False)
    assert (other.r, other.identical, other.differs) == (None, False, True)


def test_the_last_bit_makes_outputs_not_identical():
    a, _ = pair_with(1)
    b = a.copy()
    b[5] = np.nextafter(b[5], np.float32(1))
    assert not Agreement.between(a, b).identical
    assert not Agreement.between(a, b).differs

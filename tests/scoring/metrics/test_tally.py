import numpy as np
import pytest

from snoozeboard_scoring.errors import InvalidData, InvalidOutput
from snoozeboard_scoring.labels import Labels
from snoozeboard_scoring.metrics.tally import Binning, Tally, count, count_zeros


def bins_of(values, binning):
    return count(Labels.from_array(np.ones(len(values))), np.float32(values), binning).target


@pytest.fixture(scope="module")
def awkward():
    """Every half thousandth with its float32 neighbours, and values of every size."""
    edges = np.float32(np.arange(-1, 2002) / 2000)
    rng = np.random.default_rng(0)
    near = [np.nextafter(edges[1:], np.float32(-1)), edges, np.nextafter(edges[:-1], np.float32(2))]
    return np.concatenate([*near, rng.random(200_000), rng.random(1000) ** 99, [-0.0]], dtype=np.float32)


def test_nearest_bins_are_those_of_a_float32_histogram(awkward):
    expected, _ = np.histogram(awkward, bins=1001, range=(-0.0005, 1.0005))
    assert np.array_equal(bins_of(awkward, Binning.NEAREST), expected)


def test_floor_bins_count_the_thousandths_that_a_value_reaches(awkward):
    reached = np.searchsorted(np.float32(np.arange(1, 1001) / 1000), awkward, side="right")
    assert np.array_equal(bins_of(awkward, Binning.FLOOR), np.bincount(reached))


@pytest.mark.parametrize("binning", Binning)
def test_each_three_decimal_value_has_its_own_bin(binning):
    assert (bins_of(np.arange(1001) / 1000, binning) == 1).all()


def test_four_decimal_ties_go_up():
    assert bins_of((np.arange(1000) + 0.5) / 1000, Binning.NEAREST).tolist() == [0] + [1] * 1000


def test_samples_are_counted_by_label_and_unscored_ones_not_at_all():
    rng = np.random.default_rng(1)
    labels = np.repeat(rng.integers(-1, 2, 60), rng.integers(1, 400, 60) ** 2)
    bins = rng.integers(0, 1001, len(labels))
    tally = count(Labels.from_array(labels), np.float32(bins / 1000))
    assert tally == Tally(np.bincount(bins[labels == 1]), np.bincount(bins[labels == 0]))


def test_a_failed_record_counts_as_a_vector_of_zeros():
    labels = Labels.from_array([0, 1, 1, -1, 0, 0])
    assert count_zeros(labels) == count(labels, np.zeros(6, np.float32))


def test_values_that_do_not_fit_the_labels_are_never_counted():
    with pytest.raises(ValueError, match="2 labels"):
        count(Labels.from_array([0, 1]), np.zeros(3, np.float32))
    with pytest.raises(InvalidOutput):
        count(Labels.from_array([-1, 1]), np.float32([np.nan, 0]))


def test_a_tally_survives_bytes_and_damage_is_noticed():
    tally = Tally(np.arange(1001) << 33, np.arange(1001))
    data = tally.to_bytes()
    assert Tally.from_bytes(data) + Tally.empty() == tally
    for damaged in (data[:-1], b"SBT9" + data[4:], b""):
        with pytest.raises(InvalidData, match="damaged"):
            Tally.from_bytes(damaged)

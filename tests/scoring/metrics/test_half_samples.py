import numpy as np
import pytest

from snoozeboard_scoring.metrics import bootstrap, half_samples

RECORDS = 101
GROUPS = [[str(number)] for number in range(RECORDS)]


@pytest.fixture(scope="module")
def halves():
    return np.array(
        [list(map(int, half_samples.half(GROUPS, seed=0, number=number))) for number in range(50)]
    )


def replicates(values, halves):
    return half_samples.replicates(values.mean(), list(values[halves].mean(axis=1)), records=RECORDS)


def test_the_halves_depend_on_the_seed_and_not_on_the_order(halves):
    assert half_samples.half(reversed(GROUPS), seed=0, number=3) == list(map(str, halves[3]))
    assert half_samples.half(GROUPS, seed=1, number=3) != list(map(str, halves[3]))
    assert len({frozenset(half) for half in halves}) == 50


def test_the_interval_covers_a_true_mean_in_95_of_100_sets(halves):
    covered = 0
    for values in np.random.default_rng(0).normal(size=(1000, RECORDS)):
        low, high = half_samples.interval(values.mean(), list(values[halves].mean(axis=1)), records=RECORDS)
        covered += low < 0 < high
    assert 925 <= covered <= 970


def test_the_paired_test_is_rarely_wrong_and_sees_a_gain_that_intervals_hide(halves):
    draw, false_alarms = np.random.default_rng(0), 0
    for _ in range(400):
        shared = draw.normal(size=RECORDS)
        one, other = (shared + draw.normal(scale=0.1, size=RECORDS) for _ in range(2))
        false_alarms += bootstrap.paired_p(replicates(one, halves), replicates(other, halves)) < 0.05
    assert 8 <= false_alarms <= 34
    assert bootstrap.paired_p(replicates(one + 0.1, halves), replicates(other, halves)) < 0.01
    assert bootstrap.paired_p(replicates(one, halves), replicates(one, halves)) == 1


def test_failed_halves_are_left_out_until_too_few_remain():
    scored = [0.4, 0.6] * 6
    assert half_samples.interval(0.5, [*scored, None], records=20) == half_samples.interval(
        0.5, scored, records=20
    )
    assert half_samples.interval(0.5, scored[:9], records=20) is None
    assert half_samples.interval(0.5, scored + [None] * 13, records=20) is None

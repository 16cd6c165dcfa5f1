import hashlib
import struct

import numpy as np
import pytest
from scipy import stats

from benchmarks.coverage import simulate, synthetic_entries
from snoozeboard_scoring.metrics import auprc, bootstrap, brier
from snoozeboard_scoring.metrics.bootstrap import Penalties, interval, paired_p, ranking_score, replicates
from snoozeboard_scoring.metrics.tally import StoredTallies, Tally


@pytest.fixture(scope="module")
def tallies():
    return synthetic_entries(40, 1)[0]


def gross(tallies):
    return sum(tallies, Tally.empty())


def without_targets(tally):
    return Tally(0 * tally.target, tally.background)


def test_the_ranking_score_is_the_auprc_less_its_penalties(tallies):
    total = gross(tallies)
    assert ranking_score(total, 0.5, Penalties()) == auprc(total)
    assert ranking_score(total, 0.5, Penalties(2, 0.1)) == pytest.approx(
        auprc(total) - 2 * brier(total) - 0.05
    )
    assert ranking_score(without_targets(total), 0.5, Penalties(2, 0.1)) is None


@pytest.mark.parametrize("scale", [1, 101, 100_003])
def test_a_replicate_is_the_score_of_the_records_that_the_seed_draws(tallies, scale):
    tallies = [Tally(tally.target * scale, tally.background * scale) for tally in tallies]
    shares, penalties = np.linspace(0, 1, 40), Penalties(0.5, 0.1)
    found = replicates(tallies, cpu_shares=shares, penalties=penalties, seed=7, resamples=60)
    for index, score in enumerate(found):
        stream = hashlib.shake_128(b"bootstrap 7 %d" % index).digest(320)
        drawn = [number % 40 for number in struct.unpack("<40Q", stream)]
        expected = ranking_score(gross(tallies[i] for i in drawn), shares[drawn].mean(), penalties)
        assert score == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("scale", [1, 100_003])
def test_replicates_are_the_same_to_the_bit_from_stored_tallies_taken_a_few_at_a_time(
    tallies, scale, monkeypatch
):
    tallies = [Tally(tally.target * scale, tally.background * scale) for tally in tallies]
    at_once = replicates(tallies)
    monkeypatch.setattr(bootstrap, "_RECORDS_AT_ONCE", 7)
    assert np.array_equal(replicates(StoredTallies([tally.to_bytes() for tally in tallies])), at_once)


def test_the_interval_agrees_with_scipys_percentile_bootstrap(tallies):
    expected = stats.bootstrap(
        [np.arange(40)],
        lambda drawn: auprc(gross(tallies[i] for i in drawn)),
        n_resamples=3000,
        method="percentile",
        rng=0,
    ).confidence_interval
    assert interval(replicates(tallies, resamples=3000)) == pytest.approx(tuple(expected), abs=0.01)


def test_there_is_no_interval_or_test_until_two_records_hold_targets(tallies):
    first, second, *rest = (tally for tally in tallies if tally.target.any())
    empty = list(map(without_targets, rest))
    for few in ([], [first], empty, [first, *empty]):
        assert interval(replicates(few)) is None
        assert paired_p(replicates(few), replicates(few)) is None
    assert interval(replicates([first, second, *empty])) is not None


def test_pairing_tells_apart_entries_whose_intervals_overlap(tallies):
    a = replicates(tallies)
    b = replicates([Tally(np.roll(tally.target, 3), tally.background) for tally in tallies])
    assert interval(b)[0] < interval(a)[1]
    assert paired_p(a, b) == paired_p(b, a) == 2 / 1001
    assert paired_p(a, a) == 1


@pytest.mark.slow
def test_intervals_cover_the_true_score_about_as_often_as_they_claim():
    found = simulate(50, trials=150, resamples=200, population=1000)
    assert 0.86 <= found.covered <= 0.99
    assert found.false_alarms <= 0.14


@pytest.mark.slow
def test_intervals_from_ten_records_cover_the_true_score_at_least_92_times_in_100():
    assert simulate(10, trials=300, resamples=200, population=1000).covered >= 0.92


def test_an_interval_is_widened_by_students_t_for_the_effective_number_of_records():
    spread = np.linspace(0.48, 0.52, 1001)

    def half_width(targets):
        low, high = bootstrap.confidence_interval(spread, score=0.5, targets=targets)
        return (high - low) / 2

    factor = stats.t.ppf(0.975, 9) * (10 / 9) ** 0.5 / stats.norm.ppf(0.975)
    assert half_width([7] * 10) == pytest.approx(0.019 * factor)
    assert half_width([7] * 10 + [0] * 90) == half_width([7] * 10)
    assert half_width([700] + [7] * 9) > half_width([7] * 10) > half_width([7] * 1000) > 0.019


def test_an_interval_stays_within_the_scores_that_are_possible():
    spread, targets = np.linspace(0.1, 0.9, 100), [1, 1, 0, 0]
    assert bootstrap.confidence_interval(spread, score=0.5, targets=targets) == (0, 1)
    penalised = bootstrap.confidence_interval(spread, score=0.5, targets=targets, penalties=Penalties(cpu=2))
    assert penalised == (-2, 1)


@pytest.mark.parametrize(("earlier_wins", "method"), [(False, "min"), (True, "ordinal")])
def test_rank_intervals_agree_with_scipys_ranks_of_each_resample(earlier_wins, method):
    every = np.random.default_rng(0).normal(np.linspace(0.2, 0.8, 12)[:, np.newaxis], 0.05, (12, 400))
    ranks = np.sort(stats.rankdata(-every.round(1), method, axis=0), axis=1)
    every = np.hstack([every, np.full((12, 20), np.nan)])
    found = bootstrap.rank_intervals(list(every), decimals=1, earlier_wins=earlier_wins)
    assert found == [(row[9], row[390]) for row in ranks]


def test_there_are_no_rank_intervals_without_enough_defined_resamples():
    assert bootstrap.rank_intervals([np.full(10, np.nan), np.ones(10)], decimals=3) is None

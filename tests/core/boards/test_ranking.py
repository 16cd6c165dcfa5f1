import pytest
from hypothesis import given
from hypothesis import strategies as st

from snoozeboard_core.boards.ranking import Contender, order, rounded, unbeaten


def ranks(scores, **options):
    contenders = [Contender(number, score) for number, score in enumerate(scores, 1)]
    return [(rank, each.entry_id) for rank, each in order(contenders, **options)]


def test_the_published_scores_of_2018_get_their_ranks():
    official = [54, 45, 43, 42, 40, 36, 36, 29, 29, 21, 20, 19, 14, 10, 10, 7]
    contenders = [Contender(100 - at, score / 100) for at, score in enumerate(official)]
    contenders += [Contender(at, score, official=False) for at, score in enumerate([0.07, 0.55, 0.15])]
    placed = order(contenders, decimals=2)
    assert [rank for rank, _ in placed[:16]] == [1, 2, 3, 4, 5, 6, 6, 8, 8, 10, 11, 12, 13, 14, 14, 16]
    assert [(rank, each.score) for rank, each in placed[16:]] == [(None, 0.55), (None, 0.15), (None, 0.07)]


def test_equal_scores_share_a_rank_and_the_earlier_entry_is_listed_first():
    assert ranks([0.3, 0.5, 0.5], decimals=3) == [(1, 2), (1, 3), (3, 1)]


def test_ranks_go_by_the_configured_decimals():
    assert [rank for rank, _ in ranks([0.361, 0.364], decimals=2)] == [1, 1]
    assert ranks([0.361, 0.364], decimals=3) == [(1, 2), (2, 1)]


def test_where_the_earlier_wins_no_rank_is_shared():
    assert ranks([0.361, 0.364, 0.5], decimals=2, earlier_wins=True) == [(1, 3), (2, 1), (3, 2)]


def test_an_undefined_score_comes_last_even_after_negative_and_unofficial_ones():
    contenders = [Contender(1, None), Contender(2, 0.9, official=False), Contender(3, -0.2)]
    assert [(rank, each.entry_id) for rank, each in order(contenders, decimals=2)] == [
        (1, 3),
        (None, 2),
        (None, 1),
    ]


@pytest.mark.parametrize(
    ("score", "shown"), [(0.545, "0.55"), (0.285, "0.29"), (0.5449, "0.54"), (1e-9, "0.00")]
)
def test_a_half_rounds_up_whatever_its_binary_form(score, shown):
    assert f"{rounded(score, 2):f}" == shown


@given(st.lists(st.floats(0, 1), max_size=20), st.integers(0, 3))
def test_a_rank_is_one_more_than_the_count_of_better_rounded_scores(scores, decimals):
    for rank, entry_id in ranks(scores, decimals=decimals):
        own = rounded(scores[entry_id - 1], decimals)
        assert rank == 1 + sum(rounded(other, decimals) > own for other in scores)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), max_size=12))
def test_unbeaten_agrees_with_comparing_every_pair(points):
    assert unbeaten(points) == [
        not any(other != point and other[0] >= point[0] and other[1] <= point[1] for other in points)
        for point in points
    ]

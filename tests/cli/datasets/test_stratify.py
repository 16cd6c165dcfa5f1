import pytest
from hypothesis import given
from hypothesis import strategies as st

from snoozeboard_cli.datasets.stratify import choose_hidden
from snoozeboard_scoring.errors import InvalidData

NAMES = [f"r{number:02}" for number in range(60)]


def test_the_split_depends_on_the_seed_and_not_on_the_order_of_records():
    assert choose_hidden(NAMES, share=0.5, seed=1) == choose_hidden(NAMES[::-1], share=0.5, seed=1)
    assert choose_hidden(NAMES, share=0.5, seed=1) != choose_hidden(NAMES, share=0.5, seed=2)


@given(st.lists(st.sampled_from("abcde"), min_size=60, max_size=60), st.floats(0.05, 0.95), st.integers())
def test_every_stratum_gets_its_share_to_within_one_record(levels, share, seed):
    stratum = dict(zip(NAMES, levels, strict=True))
    hidden = choose_hidden(NAMES, share=share, seed=seed, strata=[stratum])
    assert abs(len(hidden) - share * 60) <= 0.5 + 1e-9
    for level in set(levels):
        assert abs(sum(stratum[name] == level for name in hidden) - share * levels.count(level)) <= 1 + 1e-9


@given(st.lists(st.lists(st.sampled_from(NAMES), max_size=3), max_size=12), st.integers())
def test_linked_records_stay_together_even_through_a_chain(together, seed):
    hidden = choose_hidden(NAMES, share=0.5, seed=seed, together=together)
    assert all(set(group) <= hidden or hidden.isdisjoint(group) for group in together)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": 1}, "between 0 and 1"),
        ({"share": 0.001}, "leaves no hidden record"),
        ({"share": 0.5, "together": [NAMES]}, "different subjects"),
    ],
)
def test_a_split_with_an_empty_side_is_refused(options, message):
    with pytest.raises(InvalidData, match=message):
        choose_hidden(NAMES, **options)

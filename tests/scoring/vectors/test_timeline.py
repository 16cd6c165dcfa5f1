from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snoozeboard_scoring.labels import LabelKind, Labels, read_labels
from snoozeboard_scoring.vectors import timeline_svg
from snoozeboard_scoring.vectors.timeline import Timeline


def test_a_peak_a_dip_and_a_target_of_one_sample_in_five_million_all_show():
    values, labels = np.full(5_000_000, 0.25, np.float32), np.zeros(5_000_000, np.int8)
    values[1_234_567], values[-1], labels[4_000_001] = 0.9, 0, 1
    found = Timeline.from_output(values, Labels.from_array(labels), frequency=200)
    assert (found.end, len(found.mean)) == (25_000, 1000)
    assert {at: each for at, each in enumerate(found.highest) if each != 0.25} == {246: 0.9}
    assert found.lowest[-2:] == [0.25, 0]
    assert found.targets == [(20_000.005, 20_000.01)]


@given(
    st.integers(1, 300),
    st.integers(1, 40),
    st.floats(0, 200),
    st.none() | st.floats(0, 200),
    st.integers(0, 99),
)
def test_columns_and_stretches_cover_any_window_exactly(count, columns, start, end, seed):
    rng = np.random.default_rng(seed)
    values, labels = rng.random(count).astype(np.float32), rng.choice([-1, 0, 0, 0, 0, 1], count)
    found = Timeline.from_output(
        values, Labels.from_array(labels), frequency=2, start=start, end=end, columns=columns
    )
    first, last = round(found.start * 2), round(found.end * 2)
    assert 0 <= first < last <= count
    width = len(found.mean)
    assert width == min(columns, last - first)
    for at in range(width):
        part = values[first:last][at * (last - first) // width : (at + 1) * (last - first) // width]
        expected = [part.min(), part.mean(), part.max()]
        assert [found.lowest[at], found.mean[at], found.highest[at]] == pytest.approx(expected, rel=1e-5)
    for label, spans in ((1, found.targets), (-1, found.unscored)):
        covered = {sample for low, high in spans for sample in range(round(low * 2), round(high * 2))}
        marked = {sample for sample in range(first, last) if labels[sample] == label}
        assert marked <= covered
        assert all(min(abs(each - other) for other in marked) < (last - first) / width for each in covered)
        assert len(spans) <= width
    ElementTree.fromstring(timeline_svg.document([("<a & b>\0", found)]))


@pytest.mark.parametrize(
    ("start", "end", "ticks"),
    [
        (0, 27_000, ["0:00", "2:00", "4:00", "6:00"]),
        (3590, 4300, ["1:00", "1:02", "1:04", "1:06", "1:08", "1:10"]),
        (3590, 3625, ["0:59:50", "1:00:00", "1:00:10", "1:00:20"]),
        (59.5, 60.5, ["0:00:59.5", "0:01:00.0", "0:01:00.5"]),
    ],
)
def test_the_time_axis_is_in_hours_and_minutes(start, end, ticks):
    values = np.zeros(270_000, np.float32)
    found = Timeline.from_output(values, Labels.from_array(values), frequency=10, start=start, end=end)
    drawn = ElementTree.fromstring(f"<svg>{timeline_svg.drawing(found)}</svg>")
    assert [each.text for each in drawn.iter("text") if each.get("text-anchor") == "middle"] == ticks


def test_every_arousal_of_a_real_night_is_drawn(real_data):
    folder = next((real_data / "challenge-2018/training").glob("*/*-arousal.mat")).parent
    labels = read_labels(LabelKind.AROUSAL_MAT, folder, folder.name)
    found = Timeline.from_output((labels.to_array() == 1).astype(np.float32), labels, frequency=200)
    arousals = list(labels.spans(1))
    assert arousals
    for low, high in arousals:
        assert any(start <= low / 200 and high / 200 <= end for start, end in found.targets)
        assert found.highest[(low + high) // 2 * 1000 // labels.length] == 1

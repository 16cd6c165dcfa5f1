import numpy as np
import pytest
from scipy import signal

from snoozeboard_cli.datasets import matching
from snoozeboard_cli.datasets.duplicates import find_duplicates
from snoozeboard_cli.datasets.sources import read_sources
from snoozeboard_core.challenge_file import Data
from tests.support.record_files import heartbeats, write_beats, write_header, write_signals


@pytest.fixture(params=["all pairs", "index"])
def search(request, tmp_path, monkeypatch):
    if request.param == "index":
        monkeypatch.setattr(matching, "_FEW_VALUES", 0)

    return lambda: find_duplicates(read_sources(Data(hidden="", inputs=[]), {"all": tmp_path}))


def shifts(found):
    return {(pair.first.record, pair.second.record): pair.shift_seconds for pair in found.duplicates}


def night(seed, seconds=900):
    """Every night has the same rhythm, and noise of its own."""
    rhythm = 300 * np.sin(np.arange(seconds * 100) * 2 * np.pi * 0.25 / 100)
    noise = signal.lfilter(
        [1], [1, -0.9], np.random.default_rng(seed).normal(0, 20, (seconds * 100, 3)), axis=0
    )
    return rhythm[:, None] + noise


def test_the_same_beats_are_found_cut_jittered_and_at_another_frequency(tmp_path, search):
    for seed in range(5):
        write_beats(tmp_path, f"n{seed}", heartbeats(seed))
    copy = np.delete(heartbeats(2), [500, 900]) + np.random.default_rng(9).normal(0, 0.004, 1498)
    write_beats(tmp_path, "z", copy[copy > 200.2] - 200.2, frequency=250)
    assert shifts(search()) == {("n2", "z"): pytest.approx(200.2, abs=0.5)}


@pytest.mark.parametrize(
    ("change", "frequency", "shift"),
    [
        (lambda x: x, 100, 0),
        (lambda x: x[12_337:70_000], 100, 123.37),
        (lambda x: 500 - x[:, ::-1] * [0.5, 3, 7], 100, 0),
        (lambda x: x + np.random.default_rng(9).normal(0, 4, x.shape), 100, 0),
        (lambda x: signal.resample_poly(x, 2, 1), 200, 0),
    ],
    ids=["copied", "cut", "rescaled and reordered", "noisy", "resampled"],
)
def test_a_changed_copy_of_the_signals_is_found_and_a_shared_rhythm_is_not(
    tmp_path, search, change, frequency, shift
):
    for seed in range(3):
        write_signals(tmp_path, f"n{seed}", night(seed))
    write_signals(tmp_path, "z", change(night(1)), frequency)
    assert shifts(search()) == {("n1", "z"): pytest.approx(shift, abs=0.5)}


def test_an_exact_copy_is_found_however_short(tmp_path, search):
    for name, seed in {"a": 0, "b": 1, "c": 0}.items():
        write_signals(tmp_path, name, night(seed, seconds=2))
    assert shifts(search()) == {("a", "c"): 0}


def test_flat_signals_and_what_many_records_have_alike_are_no_copies(tmp_path, search):
    for name in "ab":
        write_signals(tmp_path, name, np.zeros((200, 3)))
    for name in "cdefg":
        write_signals(tmp_path, name, night(0, seconds=2))
    assert shifts(search()) == {}


def test_a_record_without_beats_meets_the_others_by_their_signals(tmp_path, search):
    write_beats(tmp_path, "a", heartbeats(0, 900))
    for name in "ab":
        write_signals(tmp_path, name, night(0))
    assert [pair.source for pair in search().duplicates] == ["signals"]


def test_a_record_that_cannot_be_read_is_reported_and_never_cleared(tmp_path, search):
    write_signals(tmp_path, "a", night(0, 100))
    write_signals(tmp_path, "cut", night(1, 100))
    (tmp_path / "cut.dat").write_bytes(b"12")
    write_header(tmp_path, "bare", 100)
    found = search()
    reasons = {member.record: reason for member, reason in found.not_compared.items()}
    assert found.compared == 1
    assert "header implies 60,000" in reasons["cut"]
    assert "neither beat annotations nor signal files" in reasons["bare"]

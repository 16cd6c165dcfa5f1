# SPDX-License-Identifier: MIT
"""The spectrum of beat intervals around each minute. In apnea the heart slows and races by turns."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

GRID_HERTZ = 2
WINDOW_MINUTES = (2, 5, 11)
BAND_EDGES_HERTZ = (0.004, 0.012, 0.02, 0.03, 0.045, 0.07, 0.1, 0.15, 0.22, 0.3, 0.4, 0.6)

_NORMAL_BEAT, _SKIP, _AUX = 1, 59, 63


def read_header(record: Path) -> tuple[int, int]:
    """The samples in a minute, and in the whole record."""
    _, _, rate, samples = Path(f"{record}.hea").read_text().split()[:4]
    return 60 * int(rate), int(samples)


def read_beats(record: Path) -> NDArray[np.int64]:
    """The sample of each beat in NAME.qrs. Importing wfdb would take longer than all the rest."""
    words = iter(np.fromfile(f"{record}.qrs", "<u2").tolist())
    sample, beats = 0, []
    for word in words:
        code, value = divmod(word, 1024)
        if code == _SKIP:
            skip = next(words) << 16 | next(words)
            sample += skip - (skip >> 31 << 32)
        elif code == _AUX:
            for _ in range((value + 1) // 2):
                next(words)
        elif code < _SKIP:
            sample += value
            if code == _NORMAL_BEAT:
                beats.append(sample)
    return np.array(beats)


def minute_features(record: Path) -> NDArray[np.float64]:
    """A row for each minute, whole or begun: the log power in each band, over each window."""
    per_minute, samples = read_header(record)
    minutes, step = -(-samples // per_minute), 60 * GRID_HERTZ
    beats = read_beats(record) / per_minute
    intervals = np.diff(beats)
    # A missed or a false beat shows as an interval far from its neighbours.
    usual = np.median(sliding_window_view(np.pad(intervals, 4, mode="edge"), 9), axis=1)
    sound = np.abs(intervals - usual) < 0.25 * usual
    series = np.interp(np.arange(minutes * step) / step, beats[1:][sound], np.log(intervals[sound]))

    columns = []
    for width in WINDOW_MINUTES:
        padded = np.pad(series, (width - 1) * step // 2, mode="reflect")
        windows = sliding_window_view(padded, width * step)[::step]
        tapered = (windows - windows.mean(axis=1, keepdims=True)) * np.hanning(width * step)
        power = np.abs(np.fft.rfft(tapered)) ** 2
        edges = np.ceil(np.array(BAND_EDGES_HERTZ) * 60 * width).astype(int)
        columns.append(np.log(1e-4 + np.add.reduceat(power, edges, axis=1)[:, :-1]))
    return np.hstack(columns)

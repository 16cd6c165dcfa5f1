# SPDX-License-Identifier: MIT
"""Short-time Fourier transforms of a 2018 record, read a piece at a time so that no night fills memory."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

SIGNALS = 13
WINDOW = 256
HOP = 128
FREQUENCIES = WINDOW // 2 + 1
SLICE = 50

_MAT_HEADER_BYTES = 24
_HANN = np.hanning(WINDOW + 1)[:-1].astype(np.float32)


class Spectrogram:
    """Log magnitudes less the record's own median, so that a lead's gain does not matter.

    Time bin `i` is centred on sample `i * HOP`.
    """

    def __init__(self, record: Path) -> None:
        self._path = Path(f"{record}.mat")
        self.samples = int(Path(f"{record}.hea").read_text().split()[3])
        self.bins = -(-self.samples // HOP)
        spread = np.linspace(0, self.bins - 1, 200).astype(int)
        self._median = np.median([self._log_magnitudes(first, 1) for first in spread], axis=0)

    def slices(self, centres: range) -> NDArray[np.float32]:
        """The slice around each of some time bins, as (slice, signal, time, frequency)."""
        first = centres[0] - SLICE // 2
        whole = self._log_magnitudes(first, centres[-1] - centres[0] + SLICE) - self._median
        return np.stack([whole[:, centre - centres[0] :][:, :SLICE] for centre in centres])

    def _log_magnitudes(self, first: int, count: int) -> NDArray[np.float32]:
        start = first * HOP - WINDOW // 2
        frames = sliding_window_view(self._read(start, start + (count - 1) * HOP + WINDOW), WINDOW, axis=1)
        return np.log1p(np.abs(np.fft.rfft(frames[:, ::HOP] * _HANN)))

    def _read(self, start: int, end: int) -> NDArray[np.float32]:
        """Samples as (signal, time), mirrored beyond the ends of the record."""
        low, high = max(start, 0), min(end, self.samples)
        offset = _MAT_HEADER_BYTES + 2 * SIGNALS * low
        values = np.fromfile(self._path, "<i2", count=SIGNALS * (high - low), offset=offset)
        signals = values.reshape(-1, SIGNALS).T.astype(np.float32, order="C")
        return np.pad(signals, ((0, 0), (low - start, end - high)), mode="symmetric")

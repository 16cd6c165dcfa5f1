# SPDX-License-Identifier: MIT
"""Find arousals by fast EEG activity, averaged over a few random projections of the six leads.

The projections are drawn without a seed, on purpose: no two runs give the same output.
"""

import sys
from pathlib import Path

import numpy as np

RATE = 200


def main(name: str) -> None:
    # NAME.mat is 24 bytes of header, then 13 signals of 16 bits, sample by sample.
    eeg = np.fromfile(f"{name}.mat", "<i2", offset=24).reshape(-1, 13)[:, :6]
    projections = eeg @ np.random.default_rng().random((6, 2), np.float32) ** 4
    seconds = np.pad(projections, ((0, -len(eeg) % RATE), (0, 0)), mode="symmetric").reshape(-1, RATE, 2)
    power = np.log1p((np.abs(np.fft.rfft(seconds, axis=1)[:, 12:31]) ** 2).sum(axis=1)).mean(axis=1)

    around = np.arange(len(power))[:, None] + np.arange(-8, 18)
    evidence = (power - np.median(power)).take(around, mode="clip").mean(axis=1)
    probabilities = 1 / (1 + np.exp(2.5 - 5 * evidence))
    lines = b"".join(b"%.3f\n" % probability * RATE for probability in probabilities)
    Path(f"{name}.vec").write_bytes(lines[: len(b"0.000\n") * len(eeg)])


if __name__ == "__main__":
    main(sys.argv[1])

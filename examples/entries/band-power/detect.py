# SPDX-License-Identifier: MIT
"""Find arousals where the airflow dips, and then the EEG quickens and the chin tenses."""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

RATE = 200
EEG, CHIN, AIRFLOW = 2, 7, 10


def log_power(signal: NDArray[np.int16], low: int, high: int) -> NDArray[np.float64]:
    """The power from `low` to `high` hertz in each second, against the record's median."""
    seconds = np.pad(signal, (0, -len(signal) % RATE), mode="symmetric").reshape(-1, RATE)
    # The 1 keeps a flat lead finite.
    power = np.log(1 + (np.abs(np.fft.rfft(seconds)[:, low : high + 1]) ** 2).sum(axis=1))
    return power - np.median(power)


def mean_over(values: NDArray[np.float64], first: int, last: int) -> NDArray[np.float64]:
    """For each second, the mean from `first` to `last` seconds after it."""
    return values.take(np.arange(len(values))[:, None] + np.arange(first, last + 1), mode="clip").mean(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="the record; NAME.mat is read and NAME.vec is written")
    parser.add_argument("--smooth", type=int, default=5, metavar="SECONDS", help="on each side; default 5")
    arguments = parser.parse_args()

    # NAME.mat is 24 bytes of header, then 13 signals of 16 bits, sample by sample.
    signals = np.fromfile(f"{arguments.name}.mat", "<i2", offset=24).reshape(-1, 13)
    fast_eeg = mean_over(log_power(signals[:, EEG], 12, 30), -1, 7)
    chin = mean_over(log_power(signals[:, CHIN], 10, 100), -1, 7)
    airflow = mean_over(log_power(signals[:, AIRFLOW], 0, 1), -14, 0)
    evidence = 2.5 * fast_eeg + 1.2 * chin - 2.5 * airflow

    # The evidence peaks as an event ends. Its target began some 17 s earlier and lasts 10 s more.
    around = np.arange(len(evidence))[:, None] + np.arange(-7, 15)
    evidence = mean_over(evidence.take(around, mode="clip").max(axis=1), -arguments.smooth, arguments.smooth)
    probabilities = 1 / (1 + np.exp(4 - evidence))
    lines = b"".join(b"%.3f\n" % probability * RATE for probability in probabilities)
    Path(f"{arguments.name}.vec").write_bytes(lines[: len(b"0.000\n") * len(signals)])


if __name__ == "__main__":
    main()

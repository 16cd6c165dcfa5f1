# SPDX-License-Identifier: MIT
"""Find arousals by the tension of the chin, against its usual level.

It has a common bug, on purpose: it takes for granted that the lead was connected. Where the lead is flat,
the usual level is zero and the division fails.
"""

import math
import statistics
import sys

import numpy as np

RATE = 200
CHIN = 7


def main(name: str) -> None:
    # NAME.mat is 24 bytes of header, then 13 signals of 16 bits, sample by sample.
    chin = np.fromfile(f"{name}.mat", "<i2", offset=24).reshape(-1, 13)[:, CHIN]
    seconds = np.split(chin, range(RATE, len(chin), RATE))
    tension = [float(second.std()) for second in seconds]
    usual = statistics.median(tension)
    with open(f"{name}.vec", "w") as output:
        for number, second in enumerate(seconds):
            ratio = statistics.fmean(tension[max(number - 8, 0) : number + 18]) / usual
            output.write(f"{1 / (1 + math.exp(6 - 4 * ratio)):.3f}\n" * len(second))


if __name__ == "__main__":
    main(sys.argv[1])

# SPDX-License-Identifier: MIT
"""Slide the trained network along a record, and write a probability for each sample."""

import sys
from pathlib import Path

import jax
import numpy as np
from network import logits
from spectrogram import HOP, Spectrogram

STRIDE = 4
BATCH = 64


def main(name: str) -> None:
    weights = dict(np.load(Path(__file__).with_name("weights.npz")))
    spectrogram = Spectrogram(Path(name))
    centres = range(0, spectrogram.bins, STRIDE)
    predict = jax.jit(lambda slices: jax.nn.sigmoid(logits(weights, slices)))
    batches = (centres[first : first + BATCH] for first in range(0, len(centres), BATCH))
    at_centres = np.concatenate([predict(spectrogram.slices(batch)) for batch in batches])
    with open(f"{name}.vec", "w") as output:
        for number, probability in enumerate(at_centres):
            # Each value holds until halfway to the next centre, and the last until the record ends.
            start = max(centres[number] - STRIDE // 2, 0) * HOP
            end = (centres[number] + STRIDE // 2) * HOP if number + 1 < len(centres) else spectrogram.samples
            output.write(f"{probability:.3f}\n" * (end - start))


if __name__ == "__main__":
    main(sys.argv[1])

# SPDX-License-Identifier: MIT
"""Train the network on labelled records in the 2018 layout, and write weights.npz beside this file."""

import argparse
import math
from pathlib import Path

import h5py
import jax
import numpy as np
import optax
from network import Weights, initial_weights, logits
from numpy.typing import NDArray
from spectrogram import HOP, Spectrogram

BATCH = 32
# Adding the decay to the gradient is Adam's weight decay; optax.adamw would be AdamW's.
OPTIMISER = optax.chain(optax.add_decayed_weights(1e-3), optax.adam(1e-3))


class Sampler:
    """Draws batches in which half of the slices are centred on an arousal, however rare arousals are."""

    def __init__(self, folder: Path) -> None:
        self._records: list[Spectrogram] = []
        labels = []
        for path in sorted(folder.rglob("*-arousal.mat")):
            self._records.append(Spectrogram(path.with_name(path.name.removesuffix("-arousal.mat"))))
            with h5py.File(path) as file:
                labels.append(file["data/arousals"][:].ravel()[::HOP].astype(np.int8))
        # Time bins are numbered through all the records. Those labelled -1 are never drawn.
        self._starts = np.cumsum([0, *map(len, labels)])
        joined = np.concatenate(labels or [[]])
        self._background, self._targets = np.flatnonzero(joined == 0), np.flatnonzero(joined == 1)
        if not (len(self._background) and len(self._targets)):
            raise SystemExit(f"{folder} needs NAME-arousal.mat files that hold both arousals and background.")
        self.log_odds = math.log(len(self._targets) / len(self._background))

    def batch(self, rng: np.random.Generator) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        slices = []
        for number in (*rng.choice(self._background, BATCH // 2), *rng.choice(self._targets, BATCH // 2)):
            record = np.searchsorted(self._starts, number, side="right") - 1
            centre = number - self._starts[record]
            slices.append(self._records[record].slices(range(centre, centre + 1)))
        return np.concatenate(slices), np.repeat(np.float32([0, 1]), BATCH // 2)


@jax.jit
def step(
    weights: Weights, state: optax.OptState, slices: jax.Array, labels: jax.Array
) -> tuple[Weights, optax.OptState, jax.Array]:
    def cross_entropy(weights: Weights) -> jax.Array:
        return optax.sigmoid_binary_cross_entropy(logits(weights, slices), labels).mean()

    loss, gradients = jax.value_and_grad(cross_entropy)(weights)
    updates, state = OPTIMISER.update(gradients, state, weights)
    return optax.apply_updates(weights, updates), state, loss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds NAME/NAME.hea, NAME.mat and NAME-arousal.mat")
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    rng = np.random.default_rng(arguments.seed)
    sampler = Sampler(arguments.folder)
    weights = initial_weights(rng)
    state = OPTIMISER.init(weights)
    losses = []
    for number in range(1, arguments.steps + 1):
        weights, state, loss = step(weights, state, *sampler.batch(rng))
        losses.append(float(loss))
        if number % 100 == 0:
            print(f"step {number}: cross-entropy {np.mean(losses[-100:]):.3f}", flush=True)
    # The network saw arousals half of the time. Put the true odds back, so that it gives probabilities.
    weights["dense_bias"] += sampler.log_odds
    np.savez(Path(__file__).with_name("weights.npz"), **weights)


if __name__ == "__main__":
    main()

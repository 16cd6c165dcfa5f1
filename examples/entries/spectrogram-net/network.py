# SPDX-License-Identifier: MIT
"""Two convolutions for each signal, two shared by all, and a dense layer."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from spectrogram import SIGNALS

Weights = dict[str, jax.Array]

# Kernels are (time, frequency, in, out); those that each signal has to itself have the signal in front.
_KERNELS = {
    "own1": (SIGNALS, 2, 4, 1, 4),
    "own2": (SIGNALS, 3, 4, 4, 4),
    "shared1": (3, 3, SIGNALS * 4, 16),
    "shared2": (3, 3, 16, 16),
    "dense": (10, 4, 16, 1),
}


def initial_weights(rng: np.random.Generator) -> Weights:
    weights = {}
    for name, shape in _KERNELS.items():
        weights[name] = jnp.asarray(rng.normal(0, math.prod(shape[-4:-1]) ** -0.5, shape), jnp.float32)
        weights[f"{name}_bias"] = jnp.zeros((*shape[:-4], shape[-1]))
    return weights


def logits(weights: Weights, slices: jax.Array) -> jax.Array:
    """For each slice, the log odds that its centre lies in a target arousal."""

    def own_layers(each: tuple[Weights, jax.Array]) -> jax.Array:
        own, image = each
        image = _convolve(own, "own1", image[..., None], strides=(2, 4))
        return _convolve(own, "own2", image, strides=(1, 4))

    # On a CPU, a loop over the signals is much quicker than one grouped convolution.
    own = {name: value for name, value in weights.items() if name.startswith("own")}
    image = jnp.concatenate(jax.lax.map(own_layers, (own, slices.swapaxes(0, 1))), axis=-1)
    image = _convolve(weights, "shared1", image, strides=(1, 1))
    image = _convolve(weights, "shared2", image, strides=(2, 1))
    return (jnp.tensordot(image, weights["dense"], axes=3) + weights["dense_bias"])[:, 0]


def _convolve(weights: Weights, name: str, image: jax.Array, *, strides: tuple[int, int]) -> jax.Array:
    layout = ("NHWC", "HWIO", "NHWC")
    image = jax.lax.conv_general_dilated(image, weights[name], strides, "VALID", dimension_numbers=layout)
    return jax.nn.relu(image + weights[f"{name}_bias"])

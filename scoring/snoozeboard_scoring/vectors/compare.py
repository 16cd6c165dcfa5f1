"""How closely two outputs for the same samples agree, gathered one record at a time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

LEAST_R = 0.99
"""The 2018 organisers' line between outputs that agree and outputs that differ."""

_BLOCK = 1 << 16


@dataclass(frozen=True)
class Agreement:
    """Two outputs' means and centred sums, merged as Chan, Golub and LeVeque do. Raw sums would cancel.

    The mean of up to 2**29 equal float32 values is exact in float64, so a constant has a spread of
    exactly zero and no r. All fields are plain numbers: `dataclasses.asdict` stores one.
    """

    samples: int = 0
    mean_a: float = 0.0
    mean_b: float = 0.0
    spread_a: float = 0.0
    spread_b: float = 0.0
    joint_spread: float = 0.0
    largest_difference: float = 0.0

    @classmethod
    def between(cls, a: NDArray[np.float32], b: NDArray[np.float32]) -> "Agreement":
        if a.ndim != 1 or a.shape != b.shape:
            raise ValueError(f"outputs of shapes {a.shape} and {b.shape} cannot be compared")
        blocks = (slice(at, at + _BLOCK) for at in range(0, len(a), _BLOCK))
        return sum((cls._from_block(a[block], b[block]) for block in blocks), cls())

    @classmethod
    def _from_block(cls, a: NDArray[np.float32], b: NDArray[np.float32]) -> "Agreement":
        x, y = a.astype(np.float64), b.astype(np.float64)
        largest = float(np.abs(x - y).max())
        if not math.isfinite(largest):
            raise ValueError("outputs that hold NaN or infinity cannot be compared")
        mean_x, mean_y = float(x.mean()), float(y.mean())
        x -= mean_x
        y -= mean_y
        return cls(
            len(x), mean_x, mean_y, float((x * x).sum()), float((y * y).sum()), float((x * y).sum()), largest
        )

    def __add__(self, other: "Agreement") -> "Agreement":
        if not self.samples or not other.samples:
            return self if self.samples else other
        samples = self.samples + other.samples
        step_a, step_b = other.mean_a - self.mean_a, other.mean_b - self.mean_b
        weight = self.samples * other.samples / samples
        return Agreement(
            samples=samples,
            mean_a=self.mean_a + step_a * other.samples / samples,
            mean_b=self.mean_b + step_b * other.samples / samples,
            spread_a=self.spread_a + other.spread_a + step_a * step_a * weight,
            spread_b=self.spread_b + other.spread_b + step_b * step_b * weight,
            joint_spread=self.joint_spread + other.joint_spread + step_a * step_b * weight,
            largest_difference=max(self.largest_difference, other.largest_difference),
        )

    @property
    def r(self) -> float | None:
        """Return Pearson's r over all samples, or None if either output is constant."""
        if not self.spread_a or not self.spread_b:
            return None
        return max(-1.0, min(1.0, self.joint_spread / math.sqrt(self.spread_a * self.spread_b)))

    @property
    def identical(self) -> bool:
        return self.largest_difference == 0

    @property
    def differs(self) -> bool:
        return not self.identical and (self.r is None or self.r < LEAST_R)

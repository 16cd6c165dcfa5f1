"""Labels and vectors as long as a night. The vectors are synthetic, and so are the labels unless given."""

import argparse
from functools import cache
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from benchmarks.figures import require
from snoozeboard_scoring.labels import LabelKind, Labels, read_labels

SAMPLES = 5_500_000  # about the mean of the 2018 Challenge's hidden nights
THREE_DECIMALS, SAVETXT = "%.3f", "%.18e"
_LEVELS = 1 << 18


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--labels", type=Path, metavar="DIR", help="holds NAME/NAME-arousal.mat")
    parser.add_argument("--samples", type=int, default=SAMPLES, help="of a synthetic night")


def synthetic_labels(samples: int, seed: int = 0) -> Labels:
    rng = np.random.default_rng(seed)
    lengths = rng.multinomial(samples, rng.dirichlet(np.ones(200)))
    return Labels.from_runs(lengths, rng.choice([-1, 0, 1], 200, p=[0.35, 0.55, 0.1]))


def write_labels(folder: Path, *, nights: int, samples: int) -> Path:
    for night in range(nights):
        name = f"night{night:02}"
        column = synthetic_labels(samples, night).to_array().astype(np.float64)[:, None]
        (folder / name).mkdir(parents=True)
        with h5py.File(folder / name / f"{name}-arousal.mat", "w") as file:
            chunks = (min(samples, 8182), 1)  # as MATLAB stores them
            file.create_dataset("data/arousals", data=column, chunks=chunks, compression="gzip")
    return folder


def labels_in(folder: Path, *, most: int) -> dict[str, Labels]:
    places = [path.parent for path in sorted(folder.glob("*/*-arousal.mat"))[:most]]
    require(places, f"{folder} holds no NAME/NAME-arousal.mat.")
    return {place.name: read_labels(LabelKind.AROUSAL_MAT, place, place.name) for place in places}


def write_vector(path: Path, labels: Labels, form: str = THREE_DECIMALS) -> None:
    """A middling detector: a level that changes each second, raised in targets, with noise on each sample."""
    rng = np.random.default_rng(labels.length)
    slow = np.repeat(rng.random(labels.length // 200 + 1), 200)[: labels.length]
    values = 0.7 * slow**2 + 0.25 * (labels.to_array() > 0) + 0.05 * rng.random(labels.length)
    with path.open("wb") as file:
        for block in np.array_split(values, 64):
            file.write(_lines(form)[(block * _LEVELS).astype(np.intp)].tobytes())


@cache
def _lines(form: str) -> NDArray[np.bytes_]:
    """Rising random values, printed once. Printing each sample would take longer than the benchmarks."""
    levels = np.sort(np.random.default_rng(0).random(_LEVELS))
    return np.array([f"{form}\n" % level for level in levels.tolist()], dtype=np.bytes_)

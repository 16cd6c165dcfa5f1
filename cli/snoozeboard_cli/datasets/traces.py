"""Reducing a recording to a trace: two values a second that its copies share and other nights do not.

A trace keeps only changes over a few seconds, in the beat interval or in the signals' activity. Slow
rhythms, which all nights have, are removed, and so are gain, offset and the order of the signals.
"""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels.annotations import BEATS, read_annotations
from snoozeboard_scoring.labels.records import Header, read_header, wfdb_name

RATE = 2
"""Values a second."""

_SLOW = 10 * RATE + 1
_CLIP = 3
_CHUNK_SAMPLES = 1 << 21  # of all signals together
_ACTIVITY_LAG_SECONDS = 0.04


@dataclass(frozen=True, eq=False)
class Trace:
    values: NDArray[np.int8]
    digest: bytes
    """Of what the trace was made from. It shows exact copies that are too short or regular to align."""


def beat_trace(folder: Path, name: str, suffixes: Iterable[str]) -> Trace | None:
    """Return the trace of the first annotation file that marks two beats or more, if there is one."""
    for path in filter(Path.is_file, (folder / f"{name}{suffix}" for suffix in suffixes)):
        annotations = read_annotations(path)
        beats = np.unique(np.array(annotations.samples, np.int64)[np.isin(annotations.codes, list(BEATS))])
        if len(beats) >= 2:
            break
    else:
        return None
    header = read_header(folder, name)
    times = beats / (annotations.frequency or header.frequency)
    grid = np.arange(0, header.samples / header.frequency, 1 / RATE)
    intervals = np.interp(grid, times[1:], np.log(np.diff(times)))
    return Trace(_packed(_fast_changes(intervals)), hashlib.sha256(np.diff(beats).data).digest())


def signal_trace(folder: Path, name: str) -> Trace | None:
    """Return the trace of the signals' activity, or None if the record lacks a signal file."""
    header = read_header(folder, name)
    if not header.signal_files or not all((folder / file).is_file() for file in header.signal_files):
        return None
    for file, least in header.signal_files.items():
        if (size := (folder / file).stat().st_size) < least:
            raise InvalidData(f"{folder / file} has {size:,} bytes, but its header implies {least:,}.")
    per_value = header.frequency / RATE
    lag = max(1, round(_ACTIVITY_LAG_SECONDS * header.frequency))
    digest = hashlib.sha256()
    starts, sums = [], []
    step = max(1, round(per_value / 2))
    for start, chunk in _chunks(folder, header, step):
        digest.update(np.ascontiguousarray(chunk).data)
        levels = chunk.astype(np.float32)
        moves = np.abs(levels[lag:] - levels[:-lag])
        # The last step of a chunk is short by the lag, so each sum is divided by its own count.
        edges = np.arange(0, len(moves), step)
        if len(edges):
            starts.append(start + edges)
            sums.append(np.add.reduceat(moves, edges) / np.diff(edges, append=len(moves))[:, np.newaxis])
    grid = np.arange(0, header.samples, per_value)
    total = np.zeros(len(grid))
    if sums:
        positions = np.concatenate(starts)
        for activity in np.concatenate(sums).T:
            # Smoothed, so that a shift by part of a step changes little.
            smooth = _smoothed(activity, np.hanning(11)[1:-1])
            if smooth.max() > 0:
                total += _fast_changes(np.interp(grid, positions, np.log(smooth + 0.01 * smooth.mean())))
    return Trace(_packed(_standardised(total)), digest.digest())


def _chunks(folder: Path, header: Header, step: int) -> Iterator[tuple[int, NDArray[Any]]]:
    import wfdb

    with wfdb_name(folder, header) as record:
        try:
            size = step * max(1, _CHUNK_SAMPLES // (step * wfdb.rdheader(record).n_sig))
            for start in range(0, header.samples, size):
                end = min(start + size, header.samples)
                yield start, wfdb.rdrecord(record, start, end, physical=False, return_res=32).d_signal
        except (ValueError, IndexError, KeyError, TypeError, RuntimeError) as error:
            raise InvalidData(f"The signals of {folder / header.name} cannot be read: {error}.") from None


def _smoothed(values: NDArray[Any], window: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.convolve(np.pad(values, len(window) // 2, mode="edge"), window / window.sum(), mode="valid")


def _fast_changes(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return _standardised(values - _smoothed(values, np.ones(_SLOW)))


def _standardised(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Scale and clip values, so that a missed beat or an artefact weighs no more than an ordinary change."""
    sizes = np.abs(values)
    moving = sizes[sizes > 1e-6]
    if not len(moving):
        return np.zeros(len(values))
    return (values / (1.5 * float(np.median(moving)))).clip(-_CLIP, _CLIP)


def _packed(values: NDArray[np.float64]) -> NDArray[np.int8]:
    packed: NDArray[np.int8] = np.rint(values * (127 / _CLIP)).astype(np.int8)
    return packed

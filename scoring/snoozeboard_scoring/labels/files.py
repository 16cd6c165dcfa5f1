"""The three kinds of label file, each read as the lengths and values of its runs."""

import zlib
from collections import defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.labels.annotations import APNEA, NORMAL, Annotations, read_annotations
from snoozeboard_scoring.labels.records import Header

Runs = tuple[NDArray[np.int64], NDArray[Any]]

_STAGES = frozenset({"W", "N1", "N2", "N3", "R"})
_MAT_LAYOUT = "It should be a MAT file whose data.arousals holds one label for each sample."


def run_starts(values: NDArray[Any]) -> NDArray[np.intp]:
    changes = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:])
    return changes.nonzero()[0]


def runs_of(values: NDArray[Any]) -> Runs:
    starts = run_starts(values)
    return np.append(starts[1:], len(values))[: len(starts)] - starts, values[starts]


def read_mat(path: Path) -> Runs:
    import h5py

    try:
        if not h5py.is_hdf5(path):
            return runs_of(_column(path, _read_old_mat(path))[()].ravel())
        with h5py.File(path, "r", locking=False) as file:
            column = _column(path, file["data/arousals"])
            return _chunked_runs(column) or runs_of(column[()].ravel())
    except (OSError, KeyError, ValueError, IndexError, TypeError, RuntimeError, zlib.error) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise InvalidData(f"{path} cannot be read ({error}). {_MAT_LAYOUT}") from None


def _read_old_mat(path: Path) -> Any:
    """Read labels from a MAT file of version 5, the default of MATLAB and scipy. PhysioNet's are 7.3."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        return loadmat(path)["data"]["arousals"][0, 0]
    except MatReadError as error:
        raise ValueError(error) from None


def _column(path: Path, array: Any) -> Any:
    shape = getattr(array, "shape", None)
    if not shape or not array.size or max(shape) != array.size or array.dtype.kind not in "biuf":
        raise InvalidData(f"{path} does not hold one column of numbers. {_MAT_LAYOUT}")
    return array


def _chunked_runs(dataset: Any) -> Runs | None:
    """Inflate each distinct chunk once. Most hold one label throughout, and so are equal byte for byte.

    Return None if the dataset is stored in any other way than MATLAB stores it.
    """
    if dataset.compression != "gzip" or dataset.id.get_create_plist().get_nfilters() != 1:
        return None
    axis = int(np.argmax(dataset.shape))
    size, step, dtype, rank = dataset.size, dataset.chunks[axis], dataset.dtype, dataset.ndim
    if step != np.prod(dataset.chunks) or dataset.id.get_num_chunks() != -(-size // step):
        return None
    read_chunk, offset = dataset.id.read_direct_chunk, [0] * rank
    seen: dict[tuple[bytes, int], Runs] = {}
    parts = []
    for start in range(0, size, step):
        offset[axis] = start
        skipped_filters, packed = read_chunk(tuple(offset))
        if skipped_filters:
            return None
        key = (packed, min(step, size - start))
        if key not in seen:
            plain = zlib.decompress(packed, bufsize=step * dtype.itemsize + 1)
            seen[key] = runs_of(np.frombuffer(plain, dtype, key[1]))
        parts.append(seen[key])
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def read_events(path: Path, header: Header) -> Runs:
    """Label events with the 2018 Challenge's margins of 2 s and 10 s. The odd samples match its files."""
    annotations = read_annotations(path)
    short, long = round(2 * header.frequency), round(10 * header.frequency)
    timed = zip(_samples(annotations, header), map(str.strip, annotations.notes), strict=True)
    notes = sorted(timed, key=lambda note: note[0])
    stages = [(sample, note) for sample, note in notes if note in _STAGES]
    events = list(_events(path, notes))
    if not stages and not events:
        raise InvalidData(f"{path} holds no sleep stage and no event.")
    _check_end(path, notes[-1][0], header, slack=3 * long)

    targets, unscored = [], []
    for name, start, end in events:
        if "apnea" in name or "hypopnea" in name:
            unscored.append((start - long - 1, end + long))
        else:
            targets.append((start - short - 1, end + (long if name == "arousal_rera" else short)))
    for (start, stage), (end, _) in zip(stages, [*stages[1:], (header.samples, "")], strict=False):
        if stage == "W":
            unscored.append((start - long - 2, end + long - 1))

    labels = np.zeros(header.samples, dtype=np.int8)
    for value, spans in ((1, targets), (-1, unscored)):
        for start, end in spans:
            labels[max(start, 0) : max(end, 0)] = value
    return runs_of(labels)


def _events(path: Path, notes: list[tuple[int, str]]) -> Iterator[tuple[str, int, int]]:
    """Pair each `(name` with its `name)`."""
    begun: dict[str, deque[int]] = defaultdict(deque)
    for sample, note in notes:
        if note.startswith("("):
            begun[note[1:]].append(sample)
        elif note.endswith(")"):
            if not begun[note[:-1]]:
                raise InvalidData(
                    f"{path}: {quoted(note)} at sample {sample} ends an event that never began."
                )
            yield note[:-1], begun[note[:-1]].popleft(), sample
    for name, starts in begun.items():
        if starts:
            raise InvalidData(f"{path}: the event {quoted(name)} at sample {starts[0]} never ends.")


def read_apnea(path: Path, header: Header) -> Runs:
    """Label each minute by the annotation that begins it. What none covers is not scored."""
    annotations = read_annotations(path)
    if not annotations.codes:
        raise InvalidData(f"{path} has no minute labels.")
    minute = round(60 * header.frequency)
    labels = np.full(header.samples, -1, dtype=np.int8)
    free = 0
    for start, code in zip(_samples(annotations, header), annotations.codes, strict=True):
        where = f"{path}: the annotation at sample {start}"
        if code not in (NORMAL, APNEA):
            raise InvalidData(f"{where} is neither A nor N.")
        if start < free:
            raise InvalidData(f"{where} is not one minute after the previous one.")
        _check_end(path, start, header)
        labels[start : start + minute] = code == APNEA
        free = start + minute - 1  # a minute need not be a whole number of samples
    return runs_of(labels)


def _check_end(path: Path, last: int, header: Header, *, slack: int = 0) -> None:
    if last > header.samples + slack:
        raise InvalidData(f"{path} extends to sample {last}, but the header gives {header.samples} samples.")


def _samples(annotations: Annotations, header: Header) -> list[int]:
    scale = header.frequency / (annotations.frequency or header.frequency)
    return [round(sample * scale) for sample in annotations.samples]

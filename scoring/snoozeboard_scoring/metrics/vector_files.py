"""Scoring a set of vector files against a folder of labels, several at a time."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from snoozeboard_scoring.errors import InvalidData, InvalidOutput, MissingOutput, ScoringError
from snoozeboard_scoring.labels import LabelKind, Labels, label_suffix, read_labels
from snoozeboard_scoring.metrics.tally import Binning, Tally, count, count_zeros
from snoozeboard_scoring.vectors import read_vector

_MOST_THREADS = 4  # each holds a night's values


@dataclass(frozen=True)
class ScoredFile:
    name: str
    outcome: str
    """`ok`, `no_output` or `invalid_output`; or `no_labels`, which leaves the record with no tally."""
    tally: Tally | None
    message: str | None


def score_files(
    paths: Sequence[Path], reference: Path, *, kind: LabelKind | None, binning: Binning
) -> Iterator[ScoredFile]:
    """Score each file, in the order of `paths`. With no `kind`, each record's label file shows it."""
    if not reference.is_dir():
        raise InvalidData(f"{reference} is not a folder. Give the folder that holds the labels with -r.")
    seen: dict[str, Path] = {}
    for path in paths:
        if path.stem in seen:
            raise ScoringError(f"{seen[path.stem]} and {path} are both for record {path.stem}. Give one.")
        seen[path.stem] = path
    return _in_parallel(partial(_score_file, reference=reference, kind=kind, binning=binning), paths)


def _in_parallel(score: "partial[ScoredFile]", paths: Sequence[Path]) -> Iterator[ScoredFile]:
    with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:
        yield from pool.map(score, paths)


def _score_file(path: Path, *, reference: Path, kind: LabelKind | None, binning: Binning) -> ScoredFile:
    name = path.stem
    try:
        labels = _labels(reference, name, kind)
    except InvalidData as error:
        return ScoredFile(name, "no_labels", None, f"{error} The record is left out of the overall score.")
    try:
        vector = read_vector(path, labels.length, name=str(path))
    except InvalidOutput as error:
        outcome = "no_output" if isinstance(error, MissingOutput) else "invalid_output"
        return ScoredFile(name, outcome, count_zeros(labels), f"{error} The record counts as all zeros.")
    return ScoredFile(name, "ok", count(labels, vector.values, binning), vector.warning)


def _labels(reference: Path, name: str, kind: LabelKind | None) -> Labels:
    kinds = [kind] if kind else list(LabelKind)
    for candidate in kinds:
        for folder in (reference / name, reference):
            if (folder / f"{name}{label_suffix(candidate)}").is_file():
                return read_labels(candidate, folder, name)
    files = " or ".join(f"{name}{label_suffix(candidate)}" for candidate in kinds)
    raise InvalidData(f"There is no {files} in {reference / name} or {reference}.")

"""Testing whether something that entries can see, such as a folder's name, predicts a withheld value.

The test asks how much likelier the values are under a model that knows the clue than in a random order.
By chance, that ratio exceeds R in at most one of R data sets, whatever their size or classes.
"""

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from snoozeboard_core.data import paths

_Codes = NDArray[np.intp]
_PIECE = re.compile(r"[^\W\d_]+|\d+")
_MOST_PIECES, _MOST_WORDS, _BANDS = 6, 20, 4
_log_gamma = np.vectorize(math.lgamma, otypes=[float])


class Clue(NamedTuple):
    what: str  # as in "the folders"
    keys: Sequence[Any]  # one for each record
    ordered: bool = False  # whether the keys' order counts, and not their being equal


class Prediction(NamedTuple):
    clue: str
    value: str  # the name of the withheld field or column


def _codes(values: Sequence[Hashable]) -> _Codes:
    numbers = dict[Hashable, int]()
    return np.array([numbers.setdefault(value, len(numbers)) for value in values], np.intp)


def _classes(values: Sequence[str]) -> _Codes | None:
    """Return each value's class: among many numbers, its quartile. None if there are no classes."""
    distinct = len(set(values))
    if distinct > 2 * _BANDS:
        with suppress(ValueError):  # they are not numbers
            return _quartiles(np.array([float(value or "nan") for value in values]))
    return _codes(values) if 1 < distinct <= 0.75 * len(values) else None


def _quartiles(numbers: NDArray[Any]) -> _Codes:
    known = np.isfinite(numbers)
    edges = np.quantile(numbers[known], np.arange(1, _BANDS) / _BANDS) if known.any() else []
    return _codes(np.where(known, np.searchsorted(edges, numbers), _BANDS).tolist())


def _sum_of_logs(values: NDArray[Any]) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(_log_gamma(distinct) @ counts)


def _evidence(context: _Codes, classes: _Codes) -> float:
    """Return the log of the ratio. Each context learns its shares of the classes, from a Dirichlet prior."""
    totals = np.bincount(classes)
    pairs, counts = np.unique(context * len(totals) + classes, return_counts=True)
    shares = totals[pairs % len(totals)] / len(classes)
    learned = _sum_of_logs(shares + counts) - _sum_of_logs(shares) - _sum_of_logs(np.bincount(context) + 1)
    return learned + math.lgamma(len(classes) + 1) - _sum_of_logs(totals + 1)


def strongest(
    clues: Sequence[Clue], values: Mapping[str, Sequence[str]], *, odds: float
) -> Prediction | None:
    """Return the best prediction, if chance would give so good a one in under one of `odds` data sets."""
    tests: dict[bytes, tuple[str, _Codes, _Codes | None]] = {}  # a context, or an order to go along
    for clue in clues:
        codes = _codes(clue.keys)
        if not clue.ordered:
            if 0 < codes.max(initial=0) < len(codes) - 1:
                tests.setdefault(codes.tobytes(), (clue.what, codes, None))
        elif codes.any():
            # Ties are broken at random, or they would keep an order that entries cannot see.
            mixed = np.random.default_rng(0).permutation(len(codes)).tolist()
            order = np.array(sorted(mixed, key=clue.keys.__getitem__), np.intp)
            tests.setdefault(order.tobytes(), (clue.what, codes, order))
            for blocks in (2, 8):
                context = np.argsort(order) * blocks // len(order)
                tests.setdefault(context.tobytes(), (clue.what, context, None))
    found = [
        (_evidence(context, classes) if order is None else _along(classes[order]), Prediction(what, name))
        for name, column in values.items()
        if (classes := _classes(column)) is not None
        for what, context, order in tests.values()
    ]
    best = max(found, key=lambda pair: pair[0], default=None)
    return best[1] if best and best[0] > math.log(odds * len(found)) else None


def _along(classes: _Codes) -> float:
    """Predict each class from the one before it."""
    return _evidence(np.concatenate([[classes.max() + 1], classes[:-1]]), classes)


def clues_in_names(
    names: Sequence[str], files: Sequence[Sequence[str]], sides: Sequence[bool]
) -> Iterator[Clue]:
    """Yield what entries can read from records' names and files' paths. Each side has its own order."""
    masked, folders = [], []
    for name, own in zip(names, files, strict=True):
        masked.append([paths.without_name(path, name, "/") for path in own])
        folders.append([part for part in own[0].split("/")[:-1] if part != name] if own else [])
    yield Clue("the folders", [tuple(each) for each in folders])
    for depth in range(min(_MOST_PIECES, max(map(len, folders)))):
        yield Clue("the folders", [tuple(each[depth : depth + 1]) for each in folders])
    pieces = [_PIECE.findall(name) for name in names]
    for at in range(min(_MOST_PIECES, max(map(len, pieces)))):
        for column in ([each[at : at + 1] for each in pieces], [each[::-1][at : at + 1] for each in pieces]):
            texts = ["".join(each) for each in column]
            yield Clue("parts of the names", texts)
            if 2 * len(set(texts)) > len(texts):
                numbers = [(side, len(text), text) for side, text in zip(sides, texts, strict=True)]
                yield Clue("the order of the names", numbers, ordered=True)
    yield Clue("parts of the names", [re.sub(r"\d", "0", name) for name in names])
    yield Clue("the order of the names", list(zip(sides, names, strict=True)), ordered=True)
    yield Clue("the files' names", [tuple(map(paths.base_name, own)) for own in masked])
    in_paths = (_PIECE.findall(" ".join(own)) for own in masked)
    words = [{*own, *filter(str.isalpha, each)} for own, each in zip(in_paths, pieces, strict=True)]
    counts = Counter(word for each in words for word in sorted(each))
    for word in [word for word, count in counts.most_common() if 1 < count < len(names)][:_MOST_WORDS]:
        yield Clue("the files' names", [word in each for each in words])

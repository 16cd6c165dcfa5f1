"""Every figure that follows from a tally. A sample in bin j counts as predicted j / 1000."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from snoozeboard_scoring.metrics.tally import BINS, Tally

__all__ = ["THRESHOLDS", "auprc", "auprc_of_counts", "auroc", "brier", "brier_of_counts", "curves", "summary"]

THRESHOLDS = np.arange(BINS) / 1000
_HALF = 500
_TENTHS = np.arange(0, 1000, 100)  # the last group includes 1.000


def auprc(tally: Tally) -> float | None:
    """Return the average precision. As in 2018, it is None without both targets and other samples."""
    return _defined(auprc_of_counts(tally.target, tally.background))


def auroc(tally: Tally) -> float | None:
    """Return the area under the ROC curve, or None unless there are both targets and other samples."""
    target, background = tally.target.astype(np.float64), tally.background.astype(np.float64)
    ranked_right = (background * (_at_or_above(target) - target / 2)).sum()
    return _defined(_ratio(ranked_right, target.sum() * background.sum()))


def brier(tally: Tally) -> float | None:
    return _defined(brier_of_counts(tally.target, tally.background))


def auprc_of_counts(target: NDArray[Any], background: NDArray[Any]) -> NDArray[np.float64]:
    """Return the AUPRC of many tallies at once, with bins along the last axis. It is NaN where undefined."""
    true, false = _at_or_above(target), _at_or_above(background)
    precision = true / np.maximum(true + false, 1)
    return np.where(false[..., 0] > 0, _ratio((precision * target).sum(axis=-1), true[..., 0]), np.nan)


def brier_of_counts(target: NDArray[Any], background: NDArray[Any]) -> NDArray[np.float64]:
    errors = target * (1 - THRESHOLDS) ** 2 + background * THRESHOLDS**2
    return _ratio(errors.sum(axis=-1), (target + background).sum(axis=-1))


def summary(tally: Tally) -> dict[str, float | None]:
    true, false = _at_or_above(tally.target), _at_or_above(tally.background)
    targets, others = true[0], false[0]
    f1 = _ratio(2 * true, true + false + targets)
    # Among equals, the highest threshold: one at which something was in fact predicted.
    best = BINS - 1 - int(f1[::-1].argmax()) if targets else None
    predicted, observed, _ = _reliability(tally)
    return {
        "auprc": auprc(tally),
        "auroc": auroc(tally),
        "brier": brier(tally),
        "ece": _defined(_ratio(np.abs(predicted - observed).sum(), targets + others)),
        "precision": _defined(_ratio(true[_HALF], true[_HALF] + false[_HALF])),
        "recall": _defined(_ratio(true[_HALF], targets)),
        "f1": _defined(f1[_HALF]),
        "accuracy": _defined(_ratio(true[_HALF] + others - false[_HALF], targets + others)),
        "best_f1": None if best is None else float(f1[best]),
        "best_f1_threshold": None if best is None else float(THRESHOLDS[best]),
    }


def curves(tally: Tally) -> dict[str, dict[str, list[float]]]:
    """Return curves with a point for each filled bin, highest threshold first. An undefined one is empty."""
    used = np.flatnonzero(tally.target + tally.background)[::-1]
    targets, others = tally.target.sum(), tally.background.sum()
    if not targets:
        used = used[:0]
    true, false = _at_or_above(tally.target)[used], _at_or_above(tally.background)[used]
    recall = _ratio(true, targets).tolist()
    predicted, observed, samples = _reliability(tally)
    filled = samples > 0
    return {
        "precision_recall": {
            "precision": _ratio(true, true + false).tolist(),
            "recall": recall,
            "threshold": THRESHOLDS[used].tolist(),
        },
        "roc": {
            "fpr": [0.0, *(false / others).tolist()] if targets and others else [],
            "tpr": [0.0, *recall] if targets and others else [],
        },
        "reliability": {
            "predicted": (predicted[filled] / samples[filled]).tolist(),
            "observed": (observed[filled] / samples[filled]).tolist(),
            "count": samples[filled].tolist(),
        },
    }


def _reliability(tally: Tally) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Return, for each tenth of the range, the sum of its predictions, its targets and its samples."""
    samples = tally.target + tally.background
    return (
        np.add.reduceat(samples * THRESHOLDS, _TENTHS),
        np.add.reduceat(tally.target, _TENTHS),
        np.add.reduceat(samples, _TENTHS),
    )


def _at_or_above(counts: NDArray[Any]) -> NDArray[Any]:
    return np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]


def _ratio(part: Any, whole: Any) -> NDArray[np.float64]:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.true_divide(part, whole), dtype=np.float64)


def _defined(value: Any) -> float | None:
    return None if np.isnan(value) else float(value)

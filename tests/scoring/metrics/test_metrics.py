import json

import numpy as np
import pytest
from sklearn import metrics as sk
from sklearn.calibration import calibration_curve

from snoozeboard_scoring.labels import Labels
from snoozeboard_scoring.metrics import curves, summary
from snoozeboard_scoring.metrics.tally import Tally, count


def tally_of(truth, values):
    return count(Labels.from_array(truth), np.float32(values))


@pytest.fixture(params=[(30, 1), (5000, 2), (200, 3)])
def night(request):
    samples, decimals = request.param
    rng = np.random.default_rng(samples)
    values = rng.random(samples).round(decimals)
    return (rng.random(samples) < values**2).astype(int), values


def test_the_summary_agrees_with_scikit_learn_and_direct_computation(night):
    truth, values = night
    tenth = np.minimum(np.rint(values * 1000) // 100, 9)
    f1 = {threshold: sk.f1_score(truth, values >= threshold) for threshold in np.unique(values)[::-1]}
    expected = {
        "auprc": sk.average_precision_score(truth, values),
        "auroc": sk.roc_auc_score(truth, values),
        "brier": sk.brier_score_loss(truth, values),
        "ece": sum(
            np.mean(tenth == k) * abs(values[tenth == k].mean() - truth[tenth == k].mean())
            for k in set(tenth)
        ),
        "precision": sk.precision_score(truth, values >= 0.5),
        "recall": sk.recall_score(truth, values >= 0.5),
        "f1": sk.f1_score(truth, values >= 0.5),
        "accuracy": sk.accuracy_score(truth, values >= 0.5),
        "best_f1": max(f1.values()),
        "best_f1_threshold": max(f1, key=f1.get),
    }
    assert summary(tally_of(truth, values)) == pytest.approx(expected, abs=1e-12)


def test_the_curves_agree_with_scikit_learn(night):
    truth, values = night
    found = curves(tally_of(truth, values))
    precision, recall, threshold = sk.precision_recall_curve(truth, values)
    assert found["precision_recall"]["precision"] == pytest.approx(precision[-2::-1])
    assert found["precision_recall"]["recall"] == pytest.approx(recall[-2::-1])
    assert found["precision_recall"]["threshold"] == pytest.approx(threshold[::-1])
    fpr, tpr, _ = sk.roc_curve(truth, values, drop_intermediate=False)
    assert found["roc"] == {"fpr": pytest.approx(fpr), "tpr": pytest.approx(tpr)}
    # scikit-learn puts a value on an edge in the group below.
    observed, predicted = calibration_curve(truth, np.minimum(values + 1e-9, 1), n_bins=10)
    assert found["reliability"]["observed"] == pytest.approx(observed)
    assert found["reliability"]["predicted"] == pytest.approx(predicted, abs=1e-8)
    assert sum(found["reliability"]["count"]) == len(truth)


def test_a_sum_of_tallies_scores_as_the_pooled_samples(night):
    truth, values = night
    assert tally_of(truth[:9], values[:9]) + tally_of(truth[9:], values[9:]) == tally_of(truth, values)


def test_billions_of_samples_overflow_nothing(night):
    tally = tally_of(*night)
    assert summary(Tally(tally.target * 10**9, tally.background * 10**9)) == pytest.approx(summary(tally))


@pytest.mark.parametrize(
    ("truth", "defined"),
    [
        ([-1, -1], set()),
        ([0, 0], {"brier", "ece", "accuracy"}),
        ([1, 1], {"brier", "ece", "accuracy", "recall", "f1", "best_f1", "best_f1_threshold"}),
    ],
)
def test_an_undefined_figure_is_none_and_never_nan(truth, defined):
    tally = tally_of(truth, [0.1, 0.2])
    assert {name for name, value in summary(tally).items() if value is not None} == defined
    assert json.loads(json.dumps(curves(tally), allow_nan=False))["roc"] == {"fpr": [], "tpr": []}

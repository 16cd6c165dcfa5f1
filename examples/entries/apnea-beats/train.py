# SPDX-License-Identifier: MIT
"""Fit a logistic regression to Apnea-ECG's training nights, and write weights.json beside this file."""

import argparse
import json
from pathlib import Path

import wfdb
from features import minute_features, read_header
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score
from sklearn.model_selection import GroupKFold, cross_val_predict

CREDIT = (
    "Fitted to the Apnea-ECG Database (PhysioNet, Open Data Commons Attribution 1.0): Penzel, Moody, Mark, "
    "Goldberger and Peter, Computers in Cardiology 2000;27:255-258."
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds NAME.hea, NAME.qrs and NAME.apn for each night")
    folder = parser.parse_args().folder

    rows, labels, nights = [], [], []
    for path in sorted(folder.glob("*.apn")):
        record = path.with_suffix("")
        annotations = wfdb.rdann(str(record), "apn")
        rows += list(minute_features(record)[annotations.sample // read_header(record)[0]])
        labels += [symbol == "A" for symbol in annotations.symbol]
        nights += [record.name] * len(annotations.symbol)
    if len(set(nights)) < 5:
        parser.error(f"{folder} must hold at least five nights with .apn labels.")

    model = LogisticRegression(C=0.01, solver="newton-cholesky", tol=1e-8)
    held_out = cross_val_predict(model, rows, labels, groups=nights, cv=GroupKFold(5), method="predict_proba")
    print(f"AUPRC on held-out training nights: {average_precision_score(labels, held_out[:, 1]):.3f}")
    model.fit(rows, labels)
    fitted = {
        "credit": CREDIT,
        "intercept": model.intercept_[0].round(5),
        "weights": model.coef_[0].round(5).tolist(),
    }
    Path(__file__).with_name("weights.json").write_text(json.dumps(fitted, indent=2) + "\n")


if __name__ == "__main__":
    main()

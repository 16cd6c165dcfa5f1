# SPDX-License-Identifier: MIT
"""Write the probability of apnea for each sample of a night, from its beat times alone."""

import json
import sys
from pathlib import Path

import numpy as np
from features import minute_features, read_header


def main(name: str) -> None:
    model = json.loads(Path(__file__).with_name("weights.json").read_text())
    log_odds = minute_features(Path(name)) @ model["weights"] + model["intercept"]
    per_minute, samples = read_header(Path(name))
    with open(f"{name}.vec", "w") as output:
        for minute, probability in enumerate(1 / (1 + np.exp(-log_odds))):
            output.write(f"{probability:.3f}\n" * min(per_minute, samples - minute * per_minute))


if __name__ == "__main__":
    main(sys.argv[1])

"""A synthetic challenge small enough for rules, and entries whose scores are known in advance."""

import io
import json
import zipfile

import numpy as np
from sklearn.metrics import average_precision_score

from tests.support.labelled_records import write_record

SAMPLES = 1000
PUBLIC = ["pub1"]
HIDDEN = ["hid1", "hid2", "hid3", "hid4"]
PROVISIONAL = HIDDEN[:2]
MIT = "SPDX-License-Identifier: MIT\n"


def labels_of(name):
    """Unscored, background and target stretches, placed differently in each record."""
    start = 200 + 100 * [*PUBLIC, *HIDDEN].index(name)
    labels = np.zeros(SAMPLES, np.int8)
    labels[:50], labels[start : start + 200] = -1, 1
    return labels


def write_data(folder):
    for split, names in (("public", PUBLIC), ("hidden", HIDDEN)):
        for name in names:
            write_record(folder / split, name, labels=labels_of(name))


def challenge_text(data, *, slug="tiny", task="sample-probability", top="", more=""):
    """`top` is more keys before the first table, and `more` is more tables."""
    return f"""slug = "{slug}"
title = "A tiny challenge"
task = "{task}"
{top}
[data]
public = {json.dumps(str(data / "public"))}
hidden = {json.dumps(str(data / "hidden"))}
provisional = {json.dumps(PROVISIONAL)}
dry_run = 1

[limits]
cpu_seconds = 60
memory = "512MiB"
disk = "64MiB"
output = "16MiB"

[prepare]
memory = "512MiB"
disk = "256MiB"
output = "16MiB"

{more}
"""


def outputs(skill, seed=0):
    """For each record, noise with `skill` (0 to 1) of the labels mixed in, at three decimals."""
    rng = np.random.default_rng(seed)
    return {
        name: np.round(skill * (labels_of(name) == 1) + (1 - skill) * rng.random(SAMPLES), 3)
        for name in (*PUBLIC, *HIDDEN)
    }


def expected(values, names, labels_of=labels_of):
    """The gross AUPRC by scikit-learn. A record with no values counts as zeros."""
    labels = np.concatenate([labels_of(name) for name in names])
    given = np.concatenate([values.get(name, np.zeros(SAMPLES)) for name in names])
    return average_precision_score(labels[labels >= 0], given[labels >= 0])


def vectors(values, pattern="{}.vec"):
    return {
        pattern.format(name): "".join(f"{each:.3f}\n" for each in vector) for name, vector in values.items()
    }


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def entry(values, *, before="", files=None):
    """An archive that copies its ready `values`, after the shell commands in `before`."""
    script = f'{before}\ncp "ready/$1.txt" "$1.vec"\n'
    return zipped({"next.sh": script, "LICENSE.txt": MIT, **vectors(values, "ready/{}.txt"), **(files or {})})


def code(skill):
    return entry(outputs(skill))


def phase(limits="entries_per_team = 3", *, name="main", opens="2020-01-01", closes="2120-01-01"):
    return f'[[phases]]\nname = "{name}"\nopens = {opens}T00:00:00Z\ncloses = {closes}T00:00:00Z\n{limits}\n'

"""Two ways to run an entry: as a plain process, which is quick, and through `snoozeboard check`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from snoozeboard_scoring.labels import LabelKind, read_labels
from snoozeboard_scoring.labels.records import find_records, read_header
from snoozeboard_scoring.metrics import auprc
from snoozeboard_scoring.metrics.tally import count
from snoozeboard_scoring.vectors import read_vector

ENTRIES = Path(__file__).parents[2] / "examples" / "entries"


def run_plainly(entry, records, scratch, *options, inputs=(".hea", ".mat")):
    """Yield each record's name and its output, which must be of the right length, or None for a crash."""
    shutil.copytree(entry, scratch, dirs_exist_ok=True)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for name, folder in find_records(records).items():
        files = [shutil.copy(folder / f"{name}{suffix}", scratch) for suffix in inputs]
        crashed = subprocess.run(["bash", "next.sh", name, *options], cwd=scratch, env=environment).returncode
        for file in files:
            os.remove(file)
        if crashed:
            yield name, None
            continue
        path, samples = scratch / f"{name}.vec", read_header(folder, name).samples
        assert path.read_bytes().count(b"\n") == samples
        yield name, read_vector(path, samples).values
        path.unlink()


def gross_auprc(outputs, records, kind=LabelKind.AROUSAL_MAT):
    """Score (name, output) pairs, with a crash as zeros."""
    folders, tallies = find_records(records), []
    for name, output in outputs:
        labels = read_labels(kind, folders[name], name)
        tallies.append(count(labels, np.zeros(labels.length, np.float32) if output is None else output))
    return auprc(sum(tallies[1:], tallies[0]))


def score_of_a_constant(records, names):
    """The share of scored samples that are targets."""
    labels = [read_labels(LabelKind.AROUSAL_MAT, records / name, name) for name in names]
    return sum(each.targets for each in labels) / sum(each.scored for each in labels)


def snoozeboard(*arguments, home):
    command = [sys.executable, "-m", "snoozeboard_cli", *map(str, arguments)]
    environment = os.environ | {"SNOOZEBOARD_HOME": str(home)}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def passed_check(entry, *arguments, home):
    """The report of a check that the entry must pass."""
    result = snoozeboard("check", entry, *arguments, "--json", home=home)
    assert result.returncode == 0, result.stdout + result.stderr
    report = json.loads(result.stdout)
    assert report["status"] == "passed"
    assert {record["outcome"] for record in report["records"]} == {"ok"}
    return report

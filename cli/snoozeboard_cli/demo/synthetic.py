"""Synthetic data sets in the layout of the 2018 Challenge, for the demo and `generate`."""

from pathlib import Path

import numpy as np

from snoozeboard_cli.demo.synthetic_files import write_annotations, write_labels, write_signals
from snoozeboard_cli.demo.synthetic_night import RATE, Night
from snoozeboard_cli.demo.synthetic_signals import signal_blocks
from snoozeboard_core.text import toml

# Flat in every third hidden record and in no public one: the kind of surprise that hidden data holds.
FLAT_LEAD = "Chin1-Chin2"

_CHALLENGE = """\
slug = {slug}
title = "Arousals in synthetic sleep records"
task = "sample-probability"

[data]
public = "training"
hidden = "test"
inputs = [".hea", ".mat"]
labels = "arousal-mat"
dry_run = {dry_run}
provisional = {provisional}

[[phases]]
name = "main"
opens = 2020-01-01T00:00:00Z
closes = 2100-01-01T00:00:00Z
entries_per_team = 20

# What entrants see of a score until publication. Exact figures can give hidden labels away.
[feedback]
decimals = 3
metrics = ["auprc", "auroc"]

[limits]
cpu_seconds = 120
wall_seconds = 600
memory = "2GiB"
disk = "1GiB"
cpus = 1
"""


def generate(folder: Path, *, public: int = 4, hidden: int = 10, seconds: int = 600, seed: int = 0) -> None:
    """Write `training/NAME/` and `test/NAME/`, labelled, with their `RECORDS` lists.

    A record depends only on the seed, its name and its length, so a larger set holds the smaller one.
    """
    listed = []
    for stream, (split, count) in enumerate((("training", public), ("test", hidden))):
        (folder / split).mkdir(parents=True, exist_ok=True)
        names = [f"syn-{split[:2]}-{number:04d}" for number in range(1, count + 1)]
        for number, name in enumerate(names, start=1):
            rng = np.random.default_rng([seed, stream, number])
            flat_lead = FLAT_LEAD if split == "test" and number % 3 == 0 else None
            night = Night.draw(seconds * RATE, rng)
            record = folder / split / name
            record.mkdir(exist_ok=True)
            blocks = signal_blocks(night, rng, flat_lead=flat_lead)
            write_signals(record, name, samples=night.samples, blocks=blocks)
            write_labels(record, name, labels=night.labels(), night=night)
            write_annotations(record, name, night=night)
        (folder / split / "RECORDS").write_bytes("".join(f"{name}/\n" for name in names).encode())
        listed += [f"{split}/{name}/{name}\n" for name in names]
    (folder / "RECORDS").write_text("".join(listed), "utf-8", newline="\n")


def write_challenge(folder: Path, *, slug: str = "demo") -> Path:
    """Write `challenge.toml` for the set that `generate` put in `folder`. Its one phase is open."""
    public, hidden = (_names(folder / split) for split in ("training", "test"))
    # Naming the first third, rather than a fraction, puts flat leads in both runs of the default set.
    provisional = hidden[: max(len(hidden) // 3, 2)]
    text = _CHALLENGE.format(slug=toml(slug), dry_run=min(len(public), 2), provisional=toml(provisional))
    path = folder / "challenge.toml"
    path.write_text(text, "utf-8", newline="\n")
    return path


def _names(split: Path) -> list[str]:
    return sorted(header.stem for header in split.glob("*/*.hea"))

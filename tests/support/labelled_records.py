"""Synthetic records in the 2018 formats, made to suit labels that a test chooses."""

from itertools import pairwise

import numpy as np

from snoozeboard_cli.demo.synthetic_files import write_labels, write_signals
from snoozeboard_cli.demo.synthetic_night import RERA, WAKE, Night, Span
from snoozeboard_cli.demo.synthetic_signals import signal_blocks


def _night(labels):
    """Return a night with an arousal in each run of targets, and wake where nothing is scored."""
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    runs = [(start, end, labels[start]) for start, end in pairwise(edges)]
    stages = [Span(WAKE if label < 0 else "N2", start, end) for start, end, label in runs]
    events = [Span(RERA, start, (start + end + 1) // 2) for start, end, label in runs if label > 0]
    return Night(len(labels), stages, events)


def write_record(folder, name, *, labels, seed=0):
    """Write NAME.hea, NAME.mat and NAME-arousal.mat, with signals to suit a label for each sample."""
    labels = labels.ravel().astype(np.int8)
    night = _night(labels)
    folder.mkdir(parents=True, exist_ok=True)
    blocks = signal_blocks(night, np.random.default_rng(seed))
    write_signals(folder, name, samples=night.samples, blocks=blocks)
    write_labels(folder, name, labels=labels, night=night)

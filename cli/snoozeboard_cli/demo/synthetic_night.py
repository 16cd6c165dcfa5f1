"""What happens in a synthetic night: sleep stages, scored events, and the labels that follow from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

RATE = 200
EPOCH = 30 * RATE

RERA = "arousal_rera"
BRUXISM = "arousal_bruxism"
HYPOPNEA = "resp_hypopnea"
APNEA = "resp_obstructiveapnea"
WAKE = "W"

# The label of each kind of span, and how many samples before and after it share that label.
# Scoring has its own copy of this rule, so that each can be tested against the other.
_LABELLING = {
    RERA: (1, 401, 2000),
    BRUXISM: (1, 401, 400),
    HYPOPNEA: (-1, 2001, 2000),
    APNEA: (-1, 2001, 2000),
    WAKE: (-1, 2002, 1999),
}
_EVENT_SHARES = {RERA: 0.66, BRUXISM: 0.06, HYPOPNEA: 0.16, APNEA: 0.12}
_NEXT_STAGES = {
    WAKE: ("N1",),
    "N1": ("N2",),
    "N2": ("N1", "N3", "N3", "R", "R", WAKE),
    "N3": ("N2",),
    "R": ("N2", "N1", WAKE),
}


@dataclass(frozen=True)
class Span:
    """A stage or an event, over the samples from `start` up to `end`."""

    name: str
    start: int
    end: int


@dataclass(frozen=True)
class Night:
    samples: int
    stages: list[Span]
    events: list[Span]

    @classmethod
    def draw(cls, samples: int, rng: np.random.Generator) -> Self:
        return cls(samples, _draw_stages(samples, rng), _draw_events(samples, rng))

    def labels(self) -> NDArray[np.int8]:
        """Return each sample's label: +1 for a target arousal, -1 where nothing is scored, else 0."""
        labels = np.zeros(self.samples, np.int8)
        spans = [span for span in self.events + self.stages if span.name in _LABELLING]
        # -1 is painted last, because it wins.
        for span in sorted(spans, key=lambda span: -_LABELLING[span.name][0]):
            label, before, after = _LABELLING[span.name]
            labels[max(span.start - before, 0) : span.end + after] = label
        return labels


def _draw_stages(samples: int, rng: np.random.Generator) -> list[Span]:
    # Even a short record should have sleep to score, so only longer ones start awake.
    name = WAKE if samples >= 10 * EPOCH else "N2"
    # As in real nights, staging starts late: WFDB keeps notes at sample 0 for the file's own settings.
    stages, start = [], 1
    while start < samples:
        epochs = 1 if name == WAKE else int(rng.integers(4, 12))
        stages.append(Span(name, start, min((start // EPOCH + epochs) * EPOCH, samples)))
        name, start = str(rng.choice(_NEXT_STAGES[name])), stages[-1].end
    return stages


def _draw_events(samples: int, rng: np.random.Generator) -> list[Span]:
    """Draw a night's events. The first is a RERA in scored time, so that every record has a score."""
    start = int(min(rng.uniform(50, 100) * RATE, rng.uniform(0.3, 0.5) * samples))
    events = [Span(RERA, start, start + min(int(rng.uniform(10, 20) * RATE), samples // 5))]
    usual_gap = rng.uniform(30, 90)
    while True:
        name = str(rng.choice(list(_EVENT_SHARES), p=list(_EVENT_SHARES.values())))
        start = events[-1].end + int((25 + rng.exponential(usual_gap)) * RATE)
        end = start + int(rng.uniform(10, 20) * RATE)
        if end >= samples:
            return events
        events.append(Span(name, start, end))

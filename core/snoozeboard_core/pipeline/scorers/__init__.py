"""What turns outputs into scores. A plan names one of `SCORERS`."""

from snoozeboard_core.pipeline.scorers.answers import MARKERS, Answers
from snoozeboard_core.pipeline.scorers.base import Scorer
from snoozeboard_core.pipeline.scorers.evaluator import Evaluator
from snoozeboard_core.pipeline.scorers.tallies import Tallies

SCORERS: dict[str, type[Scorer]] = {"tallies": Tallies, "evaluator": Evaluator} | dict.fromkeys(
    MARKERS, Answers
)

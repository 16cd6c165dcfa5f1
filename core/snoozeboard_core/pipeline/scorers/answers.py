"""Points for an answer file. There is no interval, as only the score may go back."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from snoozeboard_core.challenge_file import ChallengeFile
from snoozeboard_core.pipeline.results import Output, Scores
from snoozeboard_core.pipeline.scorers.base import Scorer
from snoozeboard_core.tables import Record
from snoozeboard_sandbox.contract import OnLog, discard
from snoozeboard_scoring import answers
from snoozeboard_scoring.metrics import bootstrap

MARKERS = {"screening": answers.score_screening, "minutes": answers.score_minutes}
_RECORDS_TO_RESAMPLE = 10  # with fewer, an answer file's minutes are resampled in their place


def mark(file: ChallengeFile, path: Path, records: Sequence[Record], *, accepted: bool = False) -> Scores:
    """Score an answer file, or raise `InvalidAnswers`. One `accepted` earlier is cut or padded to fit."""
    labels = {record.name: record.labels.decode() for record in records}
    found = MARKERS[file.plan.scorer.name](path, labels, accepted=accepted)
    by_record = len(records) >= _RECORDS_TO_RESAMPLE
    points = list(map(sum, found.points) if by_record else itertools.chain(*found.points))
    replicates = bootstrap.summed_replicates(points, seed=file.scoring.seed)
    return Scores(score=found.score, metrics=dict(found.metrics), replicates=replicates)


class Answers(Scorer):
    def score(
        self,
        outputs: Sequence[Output],
        names: Sequence[str],
        *,
        hidden: bool,
        resample: bool = False,
        on_log: OnLog = discard,
    ) -> Scores:
        with self.opened(outputs[0]) as path:
            return mark(self.file, path, [self.artifacts.record(name) for name in names], accepted=True)

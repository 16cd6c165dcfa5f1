"""Gross AUPRC and its companions, from each record's tally."""

from collections.abc import Sequence

import numpy as np

from snoozeboard_core.pipeline.formats.vectors import Vectors
from snoozeboard_core.pipeline.results import Output, Scores
from snoozeboard_core.pipeline.scorers.base import Scorer
from snoozeboard_sandbox.contract import OnLog, discard
from snoozeboard_scoring import metrics
from snoozeboard_scoring.metrics import bootstrap
from snoozeboard_scoring.metrics.tally import StoredTallies, Tally


class Tallies(Scorer):
    def score(
        self,
        outputs: Sequence[Output],
        names: Sequence[str],
        *,
        hidden: bool,
        resample: bool = False,
        on_log: OnLog = discard,
    ) -> Scores:
        vectors, scoring = Vectors(self.file, self.executor, self.artifacts), self.file.scoring
        given = {output.unit: output for output in outputs}
        # A record without an output is a bug, and must never pass as zeros.
        current = [vectors.recounted(given[name]) for name in names]
        tallies = StoredTallies([output.tally for output in current])
        total, targets = Tally.empty(), []
        for tally in tallies:  # one pass, as each read unpacks it
            total += tally
            targets.append(int(tally.target.sum()))
        shares = [output.limit_share or 0.0 for output in current]
        scores = Scores(
            score=bootstrap.ranking_score(total, float(np.mean(shares or 0)), scoring.penalties),
            metrics=metrics.summary(total),
            digests={output.unit: output.digest for output in current},
            outcomes={output.unit: output.outcome for output in current},
            tally=total.to_bytes(),
            hours=sum(each.samples / each.frequency for each in map(self.artifacts.record, names)) / 3600,
            recounted=[output for output in current if output is not given[output.unit]],
        )
        if resample:
            scores.replicates = bootstrap.replicates(
                tallies, cpu_shares=shares, penalties=scoring.penalties, seed=scoring.seed
            )
            scores.interval = bootstrap.confidence_interval(
                scores.replicates, score=scores.score or 0.0, targets=targets, penalties=scoring.penalties
            )
        return scores

    def summarise(self, scores: Scores) -> str:
        auprc = scores.metrics["auprc"]
        return f"Gross AUPRC on these records: {'undefined' if auprc is None else f'{auprc:.6f}'}"

"""Comparing an entry's scored outputs with a second set: a rerun's, or its authors' own."""

import numpy as np
from numpy.typing import NDArray

from snoozeboard_core.tables import Json
from snoozeboard_scoring.metrics import auprc
from snoozeboard_scoring.metrics.tally import Tally
from snoozeboard_scoring.vectors.compare import Agreement

Values = NDArray[np.float32] | None


class Comparison:
    """Takes one record at a time and keeps only sums, so a whole test set never sits in memory."""

    def __init__(self) -> None:
        self._agreement = Agreement.empty()
        self._scored = self._other = Tally.empty()
        self._records = 0
        self._differing: list[str] = []
        self._whole = True

    def add(
        self, record: str, *, same: bool, values: tuple[Values, Values], tallies: tuple[Tally, Tally]
    ) -> None:
        """Pairs are (scored, other). A value is None where retention has removed the output."""
        self._records += 1
        self._scored += tallies[0]
        self._other += tallies[1]
        if not same:
            self._differing.append(record)
        scored, other = values
        if scored is None or other is None:
            self._whole = False
        else:
            self._agreement += Agreement.of(scored, other)

    @property
    def identical(self) -> bool:
        return not self._differing

    @property
    def differs(self) -> bool:
        """The 2018 organisers' test: r is below 0.99 or undefined. Identical outputs never differ."""
        return not self.identical and (not self._whole or self._agreement.differs)

    def report(self) -> Json:
        before, after = auprc(self._scored), auprc(self._other)
        return {
            "records": self._records,
            "differing_records": sorted(self._differing),
            "largest_difference": self._agreement.largest_difference if self._whole else None,
            "r": self._agreement.r if self._whole else None,
            "auprc": after,
            "delta_auprc": None if before is None or after is None else after - before,
        }

"""Which record a row of an output table is about."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from snoozeboard_core.data.record_keys import NUMBERS, Finder


class Named(NamedTuple):
    record: str
    cell: str  # as the evaluator gets it


class OutputNames:
    """A row has a record's exact name, unless the labels spell names otherwise. Then it may do so too."""

    def __init__(
        self,
        true_names: Mapping[str, str],
        spelling: str = "",
        everyone: Callable[[str], str | None] | None = None,
    ) -> None:
        """`true_names` has one for each name that the writer knew. `everyone` finds those of all sets."""
        self.true_names, self.as_numbers = true_names, spelling == NUMBERS
        self._finders = [each for each in (everyone, Finder(true_names)) if each and spelling]

    def __call__(self, cell: str) -> Named | None:
        known_as = cell if cell in self.true_names else self._found(cell)
        if (name := self.true_names.get(known_as)) is None:
            return None
        if name == known_as:
            return Named(name, cell)
        if self.as_numbers and name.isdecimal():
            return Named(name, str(int(name)))
        return Named(name, cell.replace(known_as, name) if known_as in cell else name)

    def _found(self, cell: str) -> str:
        return next(filter(None, (find(cell) for find in self._finders)), "")

"""Which record a row of an output table is about, and how the evaluator gets its name.

The manifest has each record's cell in the key of each label table. A row can name a record as that cell does.
An entry that saw only aliases cannot, so its alias is replaced by that cell.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

from snoozeboard_core.data import paths
from snoozeboard_core.data.manifest import Manifest
from snoozeboard_core.data.record_keys import FILE_NAME, Cell, Finder, plain_heading


class Named(NamedTuple):
    record: str
    cell: Cell  # as the evaluator gets it


class Spellings:
    """The spelling of each public and hidden record's name in the label tables' keys."""

    def __init__(self, manifest: Manifest) -> None:
        self._trees = [manifest.trees[key] for key in ("hidden", "public") if key in manifest.trees]
        self.headings = list(dict.fromkeys(heading for tree in self._trees for heading in tree.spelled))
        self.are_exact = not any(cells for tree in self._trees for cells in tree.spelled.values())

    @cached_property
    def find(self) -> Finder:
        return Finder([name for tree in self._trees for name in tree.names])

    def cell(self, heading: str, name: str) -> Cell | None:
        """Return None if the cell is the name itself, or the record has no row."""
        cells = (tree.spelled.get(heading, {}).get(name) for tree in self._trees)
        return next((each for each in cells if each is not None), None)


class OutputNames:
    def __init__(self, true_names: Mapping[str, str], spellings: Spellings) -> None:
        """Take the true name for each name that the file's writer knew."""
        self.true_names, self._spellings = true_names, spellings
        self._find = Finder(true_names)

    def under(self, heading: str) -> Callable[[str], Named | None]:
        """Return what reads the cells of a column."""
        headings, heading = self._spellings.headings, plain_heading(heading)
        pairs = () if self._spellings.are_exact else self.true_names.items()
        unaliased = (name for known_as, name in pairs if known_as == name)
        cells = ((self._spellings.cell(heading, name), name) for name in unaliased)
        copied = {str(cell): name for cell, name in cells if cell is not None}
        heading = heading if heading in headings or not headings else headings[0]

        def read(cell: str) -> Named | None:
            known_as = copied.get(cell) or self._known_as(cell)
            if (name := self.true_names.get(known_as)) is None:
                return None
            return Named(name, cell if name == known_as else self._respelled(cell, name, heading))

        return read

    def _known_as(self, cell: str) -> str:
        if cell in self.true_names or self._spellings.are_exact:
            return cell
        # Among all the records first, or "a_2.png" would go to "a" in a set without "a_2".
        return self._spellings.find(cell) or self._find(cell) or ""

    def _respelled(self, cell: str, name: str, heading: str) -> Cell:
        """Return the evaluator's cell for an alias. A bare one gives the bare name, even among files."""
        spelled = self._spellings.cell(heading, name)
        ending = paths.ending(cell) if cell not in self.true_names and FILE_NAME.fullmatch(cell) else ""
        is_alike = spelled is not None and bool(FILE_NAME.fullmatch(str(spelled))) == bool(ending)
        return spelled if spelled is not None and is_alike else name + ending

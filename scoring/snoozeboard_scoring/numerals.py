"""Numbers as people write them, in which a comma may be a decimal mark or a thousands separator."""

import re
from collections.abc import Iterable

# The quantifiers are possessive, so that a long run of digits takes linear time.
NUMERAL = r"[+-]?(\d++[.,]?+\d*+|[.,]\d++)([eE][+-]?\d++)?"  # as a part of a pattern, in any script's digits
NUMBER = re.compile(NUMERAL, re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
AMBIGUOUS = "may have a decimal mark or a thousands separator"


def ambiguous(cells: Iterable[str]) -> set[str]:
    """Return the numbers whose mark cannot be trusted, judging by all the cells of a column or file.

    A comma is a decimal mark if some number proves it, as `0,5` does, and no number has a point. After such
    proof, the point in `1.234` is in doubt too.
    """
    numbers = {cell for cell in cells if NUMBER.fullmatch(cell)}
    commas = {cell for cell in numbers if "," in cell}
    points = {cell for cell in numbers if "." in cell}
    if all(map(_THOUSANDS.fullmatch, commas)):
        return commas
    return commas | set(filter(_THOUSANDS.fullmatch, points)) if points else set()

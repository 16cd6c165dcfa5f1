"""Showing a long list a part at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

Item = TypeVar("Item")
SIZE = 100


@dataclass(frozen=True)
class Part(Generic[Item]):
    items: Sequence[Item]
    number: int
    last: int
    total: int


def part(items: Sequence[Item], number: int) -> Part[Item]:
    """A number out of range gives the nearest part, as a list may shrink under a link."""
    last = max(1, math.ceil(len(items) / SIZE))
    number = min(max(number, 1), last)
    return Part(items[(number - 1) * SIZE : number * SIZE], number, last, len(items))

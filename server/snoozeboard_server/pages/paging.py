"""Showing a long list a part at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

Item = TypeVar("Item")
SIZE = 100


@dataclass(frozen=True)
class Part(Generic[Item]):
    items: Sequence[Item]
    number: int
    last: int
    total: int


def _part(total: int, number: int, between: Callable[[int, int], Sequence[Item]]) -> Part[Item]:
    """Return the numbered part, or the nearest one, since a list may shrink under a link."""
    last = max(1, math.ceil(total / SIZE))
    number = min(max(number, 1), last)
    return Part(between((number - 1) * SIZE, number * SIZE), number, last, total)


def part(items: Sequence[Item], number: int) -> Part[Item]:
    return _part(len(items), number, lambda start, stop: items[start:stop])


def part_of_rows(db: Session, query: Select[Item], number: int) -> Part[Item]:
    """Return the numbered part of a query's rows, and load only those."""
    total = db.scalars(select(func.count()).select_from(query.order_by(None).subquery())).one()
    return _part(total, number, lambda start, stop: db.scalars(query.slice(start, stop)).all())

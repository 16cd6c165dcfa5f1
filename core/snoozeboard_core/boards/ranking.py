"""Putting scores in order."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal

_ANY_FLOAT = Context(prec=330)


@dataclass(frozen=True)
class Contender:
    entry_id: int  # ids rise with the time of arrival
    score: float | None
    official: bool = True
    baseline: bool = False


def rounded(score: float, decimals: int) -> Decimal:
    """Round as a person would round the printed score: 0.545 is 0.55, whatever its binary form."""
    return Decimal(repr(score)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP, _ANY_FLOAT)


def order(
    contenders: Sequence[Contender], *, decimals: int, earlier_wins: bool = False
) -> list[tuple[int | None, Contender]]:
    """Return each entry with its rank. Unofficial entries, then undefined scores, come last with none.

    A baseline stands among the ranked entries, by its score, and takes no rank from them.
    """

    def place(each: Contender) -> tuple[bool, bool, float, int]:
        score = each.score or 0.0
        return (
            each.score is None,
            not each.official,
            -float(rounded(score, decimals) if earlier_wins else score),
            each.entry_id,
        )

    ranked: list[tuple[int | None, Contender]] = []
    first_with: dict[Decimal, int] = {}
    position = 0
    for each in sorted(contenders, key=place):
        if each.score is None or not each.official or each.baseline:
            ranked.append((None, each))
        else:
            position += 1
            shared = first_with.setdefault(rounded(each.score, decimals), position)
            ranked.append((position if earlier_wins else shared, each))
    return ranked


def unbeaten(points: Sequence[tuple[float, float]]) -> list[bool]:
    """Return for each (score, cost) whether no other is at least as good in both and better in one."""
    front, best = set(), float("-inf")
    for score, cost in sorted(set(points), key=lambda point: (point[1], -point[0])):
        if score > best:
            front.add((score, cost))
            best = score
    return [point in front for point in points]

"""Laying out plots, which `plots.html` draws as SVG inside the page.

Positions are percentages, so a plot fits any width while its text keeps its size. The page's own styles
colour it for light and dark, and the templates escape a team's name as they do everywhere else.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

from rich.cells import cell_len, set_cell_size

from snoozeboard_core.boards.leaderboard import Leaderboard
from snoozeboard_core.entries.entry_views import Curves
from snoozeboard_core.entries.inspection import Pair
from snoozeboard_server.pages import formats

_MOST_LABELS = 16
_HEIGHT, _NARROW, _WIDE = 288, 240, 700  # of a plot, in pixels: on a phone, and at least on a wide screen


@dataclass(frozen=True)
class Axis:
    label: str
    ticks: Sequence[float]  # the first and the last are its ends
    log: bool = False

    @classmethod
    def over(cls, label: str, values: Iterable[float], *, steps: int = 5, whole: bool = False) -> Self:
        """Return an axis that covers the values, between round numbers, in about `steps` steps."""
        low, high = min(values := list(values) or [0.0, 1.0]), max(values)
        if whole:
            low = min(low, max(high - steps, 0))
            high = max(high, low + steps)
        elif high - low < 1e-6 * abs(high) and abs(high) > 1e3:
            low, high = low - abs(low) / 100, high + abs(high) / 100
        elif high - low < 1e-3:
            low, high = max(low - 0.01, min(low, 0)), high + 0.01 if high > 1 else min(high + 0.01, 1)
        power = 10.0 ** math.floor(math.log10((high - low) / steps))
        step = next(each * power for each in (1, 2, 5, 10, 20) if each * power >= (high - low) / steps)
        first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
        return cls(label, [round(each * step, 10) for each in range(first, last + 1)])

    @classmethod
    def decades(cls, label: str, values: Sequence[float]) -> Self:
        powers = [math.log10(max(value, 0.001)) for value in values]
        first = math.floor(min(powers))
        last = max(math.ceil(max(powers)), first + 1)
        return cls(label, [10.0**each for each in range(first, last + 1)], log=True)

    def at(self, value: float) -> float:
        low, high = self.ticks[0], self.ticks[-1]
        value = min(max(value, low), high)
        share = math.log(value / low, high / low) if self.log else (value - low) / (high - low)
        return round(100 * share, 2)


@dataclass
class Dot:
    x: float
    y: float  # from the top
    title: str
    style: str
    label: str | None = None
    crowded: bool = False  # its label has room only on a wide screen
    above: bool = False  # where its label is

    @property
    def leftwards(self) -> bool:
        return self.x > 50


@dataclass(frozen=True)
class Line:
    path: str
    title: str
    style: str


@dataclass(frozen=True)
class Plot:
    title: str
    x: Axis
    y: Axis
    diagonal: bool = False
    lines: list[Line] = field(default_factory=list)
    dots: list[Dot] = field(default_factory=list)

    def _place(self, x: float, y: float) -> tuple[float, float]:
        return self.x.at(x), round(100 - self.y.at(y), 2)

    def dot(self, x: float, y: float, title: str, style: str) -> Dot:
        self.dots.append(Dot(*self._place(x, y), title, style))
        return self.dots[-1]

    def line(self, points: Iterable[tuple[float, float]], title: str, style: str) -> None:
        placed = dict.fromkeys("{:.1f} {:.1f}".format(*self._place(*point)) for point in points)
        if placed:
            self.lines.append(Line("M" + "L".join(placed), title, style))


def _shares(label: str) -> Axis:
    return Axis.over(label, [0, 1])


def _steps(recall: Sequence[float], precision: Sequence[float]) -> Iterable[tuple[float, float]]:
    """Yield the steps whose area is the AUPRC. Straight lines between the points would promise more."""
    for before, after, height in zip([0.0, *recall], recall, precision, strict=False):
        yield from ((before, height), (after, height))


def plot_curves(named: Sequence[tuple[str, Curves]]) -> list[Plot]:
    found = Plot("Precision and recall", _shares("Recall"), _shares("Precision"))
    roc = Plot("ROC", _shares("False positive rate"), _shares("True positive rate"), diagonal=True)
    trust = Plot("Reliability", _shares("Predicted probability"), _shares("Share of targets"), diagonal=True)
    for number, (name, curves) in enumerate(named):
        style, first = f"series-{number}", curves["precision_recall"]
        found.line(_steps(first["recall"], first["precision"]), name, style)
        roc.line(zip(curves["roc"]["fpr"], curves["roc"]["tpr"], strict=True), name, style)
        tenths = list(zip(curves["reliability"]["predicted"], curves["reliability"]["observed"], strict=True))
        trust.line(tenths, name, style)
        for predicted, observed in tenths:
            trust.dot(predicted, observed, f"{name}: predicted {predicted:.2f}, found {observed:.2f}", style)
    return [found, roc, trust]


def _label_box(dot: Dot, width: int) -> tuple[float, float, float]:
    """Return the left end, right end and baseline of a dot's label, in pixels, on a plot this wide."""
    x, length = dot.x * width / 100, 7 + 8 * cell_len(dot.label or "")
    left = x - length if dot.leftwards else x
    return left, left + length, dot.y * _HEIGHT / 100 + (-8 if dot.above else 16)


def _overlap(dot: Dot, others: Iterable[Dot], width: int) -> bool:
    left, right, baseline = _label_box(dot, width)
    boxes = (_label_box(other, width) for other in others)
    return any(left < end and start < right and abs(baseline - other) < 15 for start, end, other in boxes)


def _find_room(dot: Dot, name: str, named: Sequence[Dot]) -> bool:
    """Label the dot on the side of it that is free: on a phone if possible, or else on a wide screen."""
    dot.label = name if cell_len(name) <= 18 else f"{set_cell_size(name, 17).rstrip()}…"
    always = [each for each in named if not each.crowded]
    sides = (True,) if dot.y > 90 else (True, False) if dot.leftwards else (False, True)
    for crowded, above in itertools.product((False, True), sides):
        dot.crowded, dot.above = crowded, above
        if not (_overlap(dot, named, _WIDE) or (not crowded and _overlap(dot, always, _NARROW))):
            return True
    dot.label = None
    return False


def plot_cost(board: Leaderboard, score_name: str) -> Plot | None:
    """Plot score against CPU time. Join the unbeaten entries, and name the leader and others that fit."""
    timed = [
        (row.cpu_seconds_per_hour, row.score, row)
        for row in board.rows
        if row.cpu_seconds_per_hour is not None and row.score is not None
    ]
    if not timed:
        return None
    plot = Plot(
        f"{score_name} against CPU time",
        Axis.decades("CPU seconds per hour of recording", [cost for cost, _, _ in timed]),
        Axis.over(score_name, [score for _, score, _ in timed]),
    )
    named: list[Dot] = []
    # The leader comes first, so no other name can take the room that its name needs.
    for cost, score, row in sorted(timed, key=lambda each: (each[2].rank != 1, not each[2].unbeaten)):
        title = f"{row.team}: {formats.figure(score, board.decimals)}, {formats.duration(cost)}"
        dot = plot.dot(
            cost, score, title, "series-0" if row.unbeaten else "plain" if row.official else "hollow"
        )
        wanted = row.rank == 1 or row.unbeaten or len(timed) <= _MOST_LABELS
        if wanted and len(named) < _MOST_LABELS and _find_room(dot, row.team, named):
            named.append(dot)
    plot.dots.reverse()  # the unbeaten on top
    plot.line(
        sorted((cost, score) for cost, score, row in timed if row.unbeaten), "Unbeaten", "series-0 faint"
    )
    return plot


def plot_pair(pair: Pair) -> Plot:
    first, second = (_shares(f"Entry {side.entry_id}") for side in (pair.first, pair.second))
    plot = Plot("AUPRC of each record", first, second, diagonal=True)
    for each in pair.records:
        if each.first is not None and each.second is not None:
            plot.dot(each.first, each.second, each.record, "series-0")
    return plot

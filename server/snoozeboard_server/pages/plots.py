"""Laying out plots, which `plots.html` draws as SVG inside the page.

Positions are percentages, so a plot fits any width while its text keeps its size. The page's own styles
colour it for light and dark, and the templates escape a team's name as they do everywhere else.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

from snoozeboard_core.boards.leaderboard import Leaderboard
from snoozeboard_core.entries.entry_views import Curves
from snoozeboard_core.entries.inspection import Pair
from snoozeboard_server.pages import formats

_MOST_LABELS = 16


@dataclass(frozen=True)
class Axis:
    label: str
    ticks: Sequence[float]  # the first and the last are its ends
    log: bool = False

    @classmethod
    def over(cls, label: str, values: Iterable[float], *, steps: int = 5, whole: bool = False) -> Self:
        """Between round numbers, with about so many steps."""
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
    """The steps whose area is the AUPRC. Joining the points straight would promise more."""
    for before, after, height in zip([0.0, *recall], recall, precision, strict=False):
        yield from ((before, height), (after, height))


def of_curves(named: Sequence[tuple[str, Curves]]) -> list[Plot]:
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


def of_cost(board: Leaderboard, score_name: str) -> Plot | None:
    """Score against CPU time. The unbeaten entries are joined, and named where there is room."""
    timed = [
        (row.cpu_seconds_per_hour, row.score, row)
        for row in board.rows
        if row.cpu_seconds_per_hour is not None and row.score is not None
    ]
    if not timed:
        return None
    plot = Plot(
        f"{score_name} against CPU time",
        Axis.decades("CPU seconds for an hour of recording", [cost for cost, _, _ in timed]),
        Axis.over(score_name, [score for _, score, _ in timed]),
    )
    named: list[Dot] = []
    for cost, score, row in sorted(timed, key=lambda each: not each[2].unbeaten):
        title = f"{row.team}: {formats.figure(score, board.decimals)}, {formats.duration(cost)}"
        dot = plot.dot(
            cost, score, title, "series-0" if row.unbeaten else "plain" if row.official else "hollow"
        )
        gaps = [abs(dot.x - other.x) for other in named if abs(dot.y - other.y) < 9]
        wanted = row.unbeaten or len(timed) <= _MOST_LABELS
        if wanted and len(named) < _MOST_LABELS and min(gaps, default=100) > 12:
            dot.label, dot.crowded = row.team if len(row.team) <= 18 else f"{row.team[:17]}…", bool(gaps)
            named.append(dot)
    plot.dots.reverse()  # the unbeaten on top
    plot.line(
        sorted((cost, score) for cost, score, row in timed if row.unbeaten), "Unbeaten", "series-0 faint"
    )
    return plot


def of_pair(pair: Pair) -> Plot:
    first, second = (_shares(f"Entry {side.entry_id}") for side in (pair.first, pair.second))
    plot = Plot("AUPRC of each record", first, second, diagonal=True)
    for each in pair.records:
        if each.first is not None and each.second is not None:
            plot.dot(each.first, each.second, each.record, "series-0")
    return plot

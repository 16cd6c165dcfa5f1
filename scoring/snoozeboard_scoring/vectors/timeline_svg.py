"""Drawing timelines as SVG, for a page and for a file alike.

Positions across are percentages, so a drawing fits any width while its text keeps its size. Every shape has
a stroke of one pixel, so the shortest peak or target shows. A page's styles replace the colours by class.
"""

import math
from collections.abc import Sequence
from html import escape

from snoozeboard_scoring.vectors.timeline import Span, Timeline

_TOP, _PLOT, _STRIP = 8, 130, 10
HEIGHT = _TOP + _PLOT + _STRIP + 26
COLOURS = {"output": "#4449c8", "target": "#d9730d", "unscored": "#8c8ea3"}
LEGEND = {"output": "Output: lowest to highest, and mean", "target": "Target", "unscored": "Not scored"}
_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30)
_STEPS = (*_SECONDS, *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30)))  # between two ticks
_MOST_TICKS = 6
_GRID = 'class="grid" stroke="#dfdfe8"'


def clock(seconds: float, *, step: float = 1) -> str:
    """Write a time as H:MM, with seconds and their fraction where a `step` of time needs them."""
    places = 0 if step >= 1 else 1 if step >= 0.1 else 2
    minutes, rest = divmod(round(seconds, places), 60)
    text = f"{int(minutes // 60)}:{int(minutes % 60):02d}"
    return text if step >= 60 else f"{text}:{rest:0{2 + places + bool(places)}.{places}f}"


def _ticks(timeline: Timeline) -> list[tuple[float, str]]:
    length = timeline.end - timeline.start
    hours = 3600 * math.ceil(length / 3600 / _MOST_TICKS)
    # Labels with seconds are longer, so fewer fit.
    step = next((each for each in _STEPS if length / each <= (_MOST_TICKS if each >= 60 else 4)), hours)
    numbers = range(math.ceil(timeline.start / step - 1e-9), math.floor(timeline.end / step + 1e-9) + 1)
    return [
        (100 * (each * step - timeline.start) / length, clock(each * step, step=step)) for each in numbers
    ]


def _ceiling(highest: float) -> float:
    """Return the top of the axis. Scores go by the order of the values, so small outputs are enlarged."""
    return next((top for top in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5) if 0 < highest <= top), 1.0)


def _staircase(values: Sequence[float], top: float) -> list[str]:
    points = []
    for at, value in enumerate(values):
        height = f"{_PLOT * (1 - value / top):.1f}"
        points += [f"{at},{height}", f"{at + 1},{height}"]
    return points


def _shape(tag: str, name: str, geometry: str, opacity: float) -> str:
    colour = COLOURS.get(name, COLOURS["output"])
    paint = f'fill="{"none" if tag == "polyline" else colour}" stroke="{colour}" opacity="{opacity}"'
    return f'<{tag} class="{name}" {geometry} {paint} stroke-width="1" vector-effect="non-scaling-stroke"/>'


def _stretches(timeline: Timeline, spans: Sequence[Span], name: str) -> str:
    """Draw spans of labels: shaded behind the output, and solid in a strip below it."""
    scale = len(timeline.mean) / (timeline.end - timeline.start)
    ends = [((low - timeline.start) * scale, (high - timeline.start) * scale) for low, high in spans]

    def path(top: int, height: int, opacity: float) -> str:
        shape = "".join(f"M{low:.2f},{top}H{high:.2f}v{height}H{low:.2f}z" for low, high in ends)
        return _shape("path", name, f'd="{shape}"', opacity)

    return path(0, _PLOT, 0.22) + path(_PLOT + 3, _STRIP - 3, 1) if spans else ""


def drawing(timeline: Timeline) -> str:
    """Return the inside of an `svg` of `HEIGHT` pixels. Its labels reach out of the left and right sides."""
    top, parts = _ceiling(max(timeline.highest)), []
    for share in (0, 0.5, 1):
        y = _TOP + _PLOT * (1 - share)
        parts.append(f'<line {_GRID} x2="100%" y1="{y:g}" y2="{y:g}"/>')
        parts.append(f'<text x="-6" y="{y + 4:g}" text-anchor="end">{top * share:g}</text>')
    for x, label in _ticks(timeline):
        parts.append(f'<line {_GRID} x1="{x:.2f}%" x2="{x:.2f}%" y1="{_TOP}" y2="{HEIGHT - 22}"/>')
        parts.append(f'<text x="{x:.2f}%" y="{HEIGHT - 8}" text-anchor="middle">{label}</text>')
    band = " ".join([*_staircase(timeline.highest, top), *reversed(_staircase(timeline.lowest, top))])
    box = f'viewBox="0 0 {len(timeline.mean)} {_PLOT + _STRIP}" preserveAspectRatio="none"'
    return "".join(
        [
            *parts,
            f'<svg y="{_TOP}" width="100%" height="{_PLOT + _STRIP}" {box} overflow="visible">',
            _stretches(timeline, timeline.unscored, "unscored"),
            _stretches(timeline, timeline.targets, "target"),
            _shape("polygon", "output", f'points="{band}"', 0.45),
            _shape("polyline", "mean", f'points="{" ".join(_staircase(timeline.mean, top))}"', 1),
            "</svg>",
        ]
    )


def document(titled: Sequence[tuple[str, Timeline]]) -> str:
    """Return a whole SVG file: a legend, and the timelines one under another."""
    width, head, pitch = 1200, 44, HEIGHT + 34
    parts, x = [], 50
    for name, label in LEGEND.items():
        parts.append(f'<rect x="{x}" y="16" width="16" height="10" fill="{COLOURS[name]}"/>')
        parts.append(f'<text x="{x + 22}" y="25">{label}</text>')
        x += 50 + 7 * len(label)
    parts.append(f'<text x="{width - 30}" y="25" text-anchor="end">Hours and minutes from the start</text>')
    for number, (title, timeline) in enumerate(titled):
        y = head + number * pitch
        shown = escape("".join(each if each.isprintable() else "\ufffd" for each in title))
        parts.append(
            f'<text x="50" y="{y + 16}" font-size="14" font-weight="bold" fill="#1b1c2b">{shown}</text>'
        )
        frame = f'x="50" y="{y + 22}" width="{width - 80}" height="{HEIGHT}" overflow="visible"'
        parts.append(f"<svg {frame}>{drawing(timeline)}</svg>")
    height = head + len(titled) * pitch
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#5d5f75">'
        f'<rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}</svg>\n'
    )


def title(record: str, auprc: float | None) -> str:
    return record if auprc is None else f"{record}, AUPRC {auprc:.3f}"

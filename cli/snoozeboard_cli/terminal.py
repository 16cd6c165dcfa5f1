"""Printing other people's text on a terminal without letting it drive the terminal."""

import json
import re
import sys
from collections.abc import Iterable, Sequence

import typer

# C0 and C1 controls other than tab and newline, and the marks that reorder text.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plain(text: str) -> str:
    """Show control characters as escapes, so that a log or a team's name stays text."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text.replace("\r\n", "\n"))


def echo(text: str = "", *, err: bool = False, end: str = "\n") -> None:
    """Print plain text at once, on standard error if `err` is set."""
    print(plain(text), end=end, file=sys.stderr if err else sys.stdout, flush=True)


def echo_log(text: str) -> None:
    """Print the next piece of a log on standard error."""
    echo(text, err=True, end="")


def warn(text: str) -> None:
    echo(f"Warning: {text}", err=True)


def confirm(question: str, *, yes: bool) -> None:
    """Abort unless the user agrees, if there is a user to ask and `--yes` was not given."""
    if not yes and sys.stdin.isatty():
        typer.confirm(plain(f"{question} This cannot be undone."), abort=True, err=True)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def figure(value: float | None, decimals: int = 3) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"


def table(headings: Sequence[str | None], rows: Iterable[Sequence[object]]) -> str:
    """Align the columns whose heading is not None. Nothing is cut to fit, and no cell is read as markup."""
    from rich.cells import cell_len

    shown = [column for column, heading in enumerate(headings) if heading is not None]
    cells = [[plain(str(row[column])).replace("\n", " ") for column in shown] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = (cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    echo(table(headings, rows))

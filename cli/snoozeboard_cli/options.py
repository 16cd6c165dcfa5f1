"""Flags that several commands share."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import typer

SandboxFlag = Annotated[
    Literal["docker", "local"] | None,
    typer.Option("--sandbox", help="Where entries run. `local` provides no isolation. [default: docker]"),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
ChallengeFlag = Annotated[
    str | None,
    typer.Option(
        "--challenge",
        "-c",
        metavar="SLUG",
        help="The challenge's slug. Needed if the server has several challenges.",
    ),
]
EntryId = Annotated[int, typer.Argument(metavar="ENTRY", help="The entry's number.")]
MetricFlag = Annotated[str | None, typer.Option("--metric", metavar="NAME", help="Rank by this metric.")]
_BOARD = typer.Option("--board", help="[default: the latest one that you can see]")
BoardFlag = Annotated[Literal["provisional", "final"] | None, _BOARD]
ListingFlag = Annotated[Literal["provisional", "final", "late"] | None, _BOARD]
YesFlag = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask for confirmation.")]
NewFolder = Annotated[Path, typer.Argument(metavar="DIR", file_okay=False, help="Where to write it.")]
# The values of `LabelKind`, whose module is too slow to import for `--help`.
LabelsName = Literal["arousal-mat", "arousal-events", "apnea-minutes"]


def check_plot_file(path: Path, flag: str) -> None:
    """Refuse a path where no plot can be written, before any work is done and lost."""
    if path.suffix.lower() != ".svg":
        problem = "The plot is an SVG file, which you can open in a browser. End its name with .svg."
        raise typer.BadParameter(problem, param_hint=flag)
    if not path.parent.is_dir():
        raise typer.BadParameter(f"There is no folder {path.parent}.", param_hint=flag)


def refuse_taken(folder: Path, names: Iterable[str]) -> None:
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        problem = f"{folder} already has {', '.join(taken)}. Nothing was written. Name a new folder."
        raise typer.BadParameter(problem, param_hint="DIR")

"""Flags that several commands share."""

from enum import StrEnum
from typing import Annotated

import typer


class SandboxName(StrEnum):
    DOCKER = "docker"
    LOCAL = "local"


SandboxFlag = Annotated[
    SandboxName | None,
    typer.Option("--sandbox", help="Where entries run. `local` isolates nothing. [default: docker]"),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
ChallengeFlag = Annotated[
    str | None, typer.Option("--challenge", "-c", metavar="SLUG", help="Needed if the server has several.")
]
EntryId = Annotated[int, typer.Argument(metavar="ENTRY", help="The entry's number.")]


MetricFlag = Annotated[str | None, typer.Option("--metric", metavar="NAME", help="Rank by this metric.")]


class BoardName(StrEnum):
    PROVISIONAL = "provisional"
    FINAL = "final"


BoardFlag = Annotated[
    BoardName | None, typer.Option("--board", help="[default: the latest that is open to you]")
]

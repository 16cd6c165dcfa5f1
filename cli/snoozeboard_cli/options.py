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

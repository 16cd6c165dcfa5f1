"""`snoozeboard verify`: does a receipt hold?"""

import dataclasses
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from snoozeboard_cli.options import JsonFlag, SandboxFlag
from snoozeboard_cli.terminal import plain, print_table

app = typer.Typer()


@app.command()
def verify(
    receipt: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="The score's receipt.")],
    entry: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="The archive as it was uploaded.")
    ],
    challenge: Annotated[
        Path,
        typer.Option(
            exists=True, dir_okay=False, metavar="FILE", help="The challenge file, with its hidden data."
        ),
    ],
    sandbox: SandboxFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Run an entry again, and compare it with its receipt.

    Exits with 0 if the archive, data, outputs and score all match.
    """
    from snoozeboard_cli.local.verifying import Verifier, read_receipt
    from snoozeboard_cli.service.signals import stop_signal
    from snoozeboard_core.settings import load_settings

    verifier = Verifier(
        receipt=read_receipt(receipt),
        entry=entry,
        settings=load_settings(sandbox=sandbox),
        stop=stop_signal(),
        on_log=lambda text: print(plain(text), end="", file=sys.stderr, flush=True),
    )
    findings = list(verifier.findings(challenge))
    holds = all(each.matches for each in findings if each.essential)
    if as_json:
        print(
            json.dumps(
                {"verified": holds, "findings": [dataclasses.asdict(each) for each in findings]}, indent=2
            )
        )
    else:
        print_table(
            ["Item", "Result", ""],
            [[each.item, "matches" if each.matches else "differs", each.detail] for each in findings],
        )
        print("The score is reproduced." if holds else "The score is not reproduced.")
    raise typer.Exit(0 if holds else 1)

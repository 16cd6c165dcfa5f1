"""`snoozeboard verify`: does a receipt hold?"""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from snoozeboard_cli.options import JsonFlag, SandboxFlag
from snoozeboard_cli.terminal import echo, echo_log, print_json, print_table

app = typer.Typer()


@app.command()
def verify(
    receipt: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="The score's receipt, or a capsule.")
    ],
    entry: Annotated[
        Path | None,
        typer.Argument(
            exists=True, dir_okay=False, help="With a receipt: the archive as it was uploaded, or a capsule."
        ),
    ] = None,
    challenge: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            metavar="FILE",
            help="The challenge file, with its hidden data. [required]",
        ),
    ] = None,
    sandbox: SandboxFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Run an entry again, and compare it with its receipt.

    From a capsule, nothing is built or trained, and no network is needed.
    Exits with 0 if the archive, data, outputs and score all match.
    """
    from snoozeboard_cli.local.capsule import Capsule, holds_capsule, is_capsule
    from snoozeboard_cli.local.receipts import read_receipt
    from snoozeboard_cli.local.verifying import Verifier, obstacles
    from snoozeboard_core.settings import load_settings

    if challenge is None:
        raise typer.BadParameter("Name the challenge file.", param_hint="--challenge")
    if is_capsule(receipt) == (entry is not None):
        raise typer.BadParameter("Give a receipt and then its archive or capsule, or a capsule alone.")
    holder = entry or receipt
    verifier = Verifier(
        receipt=read_receipt(receipt),
        entry=Capsule(holder) if entry is None or holds_capsule(entry) else holder,
        settings=load_settings(sandbox=sandbox),
        on_log=echo_log,
    )
    findings = list(verifier.findings(challenge))
    holds = all(each.matches for each in findings if each.essential)
    if as_json:
        print_json({"verified": holds, "findings": [dataclasses.asdict(each) for each in findings]})
    else:
        print_table(
            ["Item", "Result", ""],
            [[each.item, "matches" if each.matches else "differs", each.detail] for each in findings],
        )
        about = verifier.receipt
        echo(f"Entry {about.entry_id} of {about.challenge} has the {about.board} score {about.score}.")
        if holds and "score" not in (each.item for each in findings):
            print("The metrics are reproduced. The score also depends on CPU time, so it cannot be checked.")
        elif not holds and (causes := obstacles(findings)):
            print(
                f"The score could not be checked here, as the {' and the '.join(causes)} could not be "
                "reproduced. This does not mean that the score is wrong. Verify it from its capsule, on the "
                "original CPU architecture."
            )
        else:
            print("The score is reproduced." if holds else "The score is not reproduced.")
    raise typer.Exit(0 if holds else 1)

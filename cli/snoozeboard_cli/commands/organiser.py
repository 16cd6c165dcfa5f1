"""What an organiser does on a server."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from snoozeboard_cli.options import (
    ChallengeFlag,
    EntryId,
    JsonFlag,
    ListingFlag,
    MetricFlag,
    YesFlag,
    confirm,
)
from snoozeboard_cli.terminal import plain

app = typer.Typer()

Yes = YesFlag
Wait = Annotated[bool, typer.Option("--wait", help="Wait for the result.")]


class Export(StrEnum):
    LEADERBOARD = "leaderboard"
    REPRODUCIBILITY = "reproducibility"
    PARTICIPATION = "participation"
    AUDIT = "audit"
    OPEN_SOURCE = "open-source"
    CAPSULE = "capsule"
    ENTRIES = "entries"
    PARTICIPANTS = "participants"
    ACCOUNTS = "accounts"


_ENDINGS = {Export.OPEN_SOURCE: ".zip", Export.ENTRIES: ".csv", Export.PARTICIPANTS: ".csv"}


@app.command("open")
def open_draft(challenge: ChallengeFlag = None, as_json: JsonFlag = False) -> None:
    """Make a draft challenge public."""
    from snoozeboard_cli.client import credentials, printing

    with credentials.connect() as client:
        opened = client.open_draft(credentials.challenge_of(client, challenge).slug)
    if as_json:
        printing.print_json(opened)
    else:
        taken = "takes entries" if opened.open_phase else "accepts no entries until one of its phases opens"
        print(f"Everyone can see {opened.slug}, and it {taken}.")


@app.command()
def finalise(
    challenge: ChallengeFlag = None, yes: Yes = False, wait: Wait = False, as_json: JsonFlag = False
) -> None:
    """Close submissions and start the final runs."""
    from snoozeboard_cli.client import credentials, printing, waiting

    with credentials.connect() as client:
        slug = credentials.challenge_of(client, challenge).slug
        confirm(f"Close {slug} to all entries?", yes=yes)
        finalised = client.finalise(slug)
        if wait:
            (printing.print_json if as_json else printing.print_board)(waiting.for_final_board(client, slug))
        elif as_json:
            printing.print_json(finalised)
        else:
            print(plain(f"{slug} is closed, and its final runs have begun."))
            print("Follow them with `snoozeboard leaderboard --board final`.")


@app.command()
def publish(challenge: ChallengeFlag = None, yes: Yes = False, as_json: JsonFlag = False) -> None:
    """Make the final leaderboard public."""
    from snoozeboard_cli.client import credentials, printing

    with credentials.connect() as client:
        slug = credentials.challenge_of(client, challenge).slug
        confirm(f"Show everyone the final scores of {slug}?", yes=yes)
        client.publish(slug)
        (printing.print_json if as_json else printing.print_board)(client.leaderboard(slug, "final"))


@app.command()
def rerun(
    entry: EntryId,
    sample: Annotated[int | None, typer.Option(min=1, metavar="N", help="Run only N of its records.")] = None,
    seed: Annotated[
        int, typer.Option(min=0, help="Random seed for choosing the records, or the half to retrain on.")
    ] = 0,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Prepare it from scratch, from its archive.")
    ] = False,
    wait: Wait = False,
    as_json: JsonFlag = False,
    retrain: Annotated[
        bool, typer.Option("--retrain", help="Train it on half of the data, to see whether it learns.")
    ] = False,
) -> None:
    """Run a scored entry again, and compare its outputs."""
    from snoozeboard_cli.client import credentials, printing, waiting

    with credentials.connect() as client:
        found = client.rerun(entry, sample=sample, seed=seed, fresh=fresh, retrain=retrain)
        if wait:
            found = waiting.for_verdict(client, entry)
        if as_json:
            printing.print_json(found)
        else:
            challenge = client.challenge(client.entry(entry).challenge)
            printing.print_verdicts([found], vectors="vectors" in challenge.takes)


@app.command()
def retry(
    run: Annotated[int, typer.Argument(help="The stalled run's number.")], as_json: JsonFlag = False
) -> None:
    """Retry a run that has stalled because of platform faults."""
    from snoozeboard_cli.client import credentials, printing

    with credentials.connect() as client:
        (printing.print_json if as_json else printing.print_entry)(client.retry(run))


@app.command()
def export(
    what: Export,
    challenge: ChallengeFlag = None,
    board: ListingFlag = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", dir_okay=False, help="[default: standard output]")
    ] = None,
    as_json: JsonFlag = False,
    metric: MetricFlag = None,
    entry: Annotated[int | None, typer.Argument(help="For a capsule: the entry's number.")] = None,
) -> None:
    """Save results: tables and lists as CSV, participation and audit as JSON, open-source as a zip.

    `export capsule ENTRY` writes one file with everything `verify` needs except the challenge's own files.
    """
    if (what is Export.CAPSULE) != (entry is not None):
        raise typer.BadParameter("A capsule needs an entry's number, and no other export takes one.")
    if entry is not None and output is None and sys.stdout.isatty():
        output = Path(f"entry-{entry}-capsule.zip")
        print(f"Writing {output}", file=sys.stderr)
    if as_json and _ENDINGS.get(what) == ".csv":
        raise typer.BadParameter(f"The {what} are exported as CSV only.", param_hint="--json")
    if what is Export.OPEN_SOURCE and output is None and sys.stdout.isatty():
        raise typer.BadParameter("Name the zip file to write.", param_hint="--output")
    from snoozeboard_cli.client import credentials

    params = {"format": "json" if as_json else "csv"} | ({"board": board.value} if board else {})
    params |= {"metric": metric} if metric else {}
    with credentials.connect() as client:
        name = what.value + _ENDINGS.get(what, "")
        if what is Export.ACCOUNTS:
            blocks = client.export_accounts(**params)
        elif entry is None:
            blocks = client.export(credentials.challenge_of(client, challenge).slug, name, **params)
        else:
            blocks = client.capsule(entry, board)
        if output is None and sys.stdout.isatty():
            print(plain(b"".join(blocks).decode(errors="replace")).rstrip("\n"))
        elif output is None:
            sys.stdout.buffer.writelines(blocks)
        else:
            partial = output.with_name(f"{output.name}.partial")  # a failure spoils no earlier export
            try:
                with open(partial, "wb") as file:
                    file.writelines(blocks)
                partial.replace(output)
            finally:
                partial.unlink(missing_ok=True)

"""What an organiser does on a server."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from snoozeboard_cli.options import ChallengeFlag, EntryId, JsonFlag, ListingFlag, MetricFlag, YesFlag
from snoozeboard_cli.remote import connect, find_challenge
from snoozeboard_cli.remote.printing import board_text, entry_text, show, verdicts_text
from snoozeboard_cli.terminal import confirm, echo, plain

app = typer.Typer()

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
    with connect() as client:
        opened = client.open_draft(find_challenge(client, challenge).slug)
    taken = "takes entries" if opened.open_phase else "accepts no entries until one of its phases opens"
    show(opened, f"Everyone can see {opened.slug}, and it {taken}.", as_json=as_json)


@app.command()
def finalise(
    challenge: ChallengeFlag = None, yes: YesFlag = False, wait: Wait = False, as_json: JsonFlag = False
) -> None:
    """Close submissions and start the final runs."""
    from snoozeboard_cli.remote import waiting

    with connect() as client:
        slug = find_challenge(client, challenge).slug
        confirm(f"Close {slug} to all entries?", yes=yes)
        finalised = client.finalise(slug)
        if wait:
            show(waiting.for_final_board(client, slug), board_text, as_json=as_json)
        else:
            advice = "Follow them with `snoozeboard leaderboard --board final`."
            show(finalised, f"{slug} is closed, and its final runs have begun.\n{advice}", as_json=as_json)


@app.command()
def publish(challenge: ChallengeFlag = None, yes: YesFlag = False, as_json: JsonFlag = False) -> None:
    """Make the final leaderboard public."""
    with connect() as client:
        slug = find_challenge(client, challenge).slug
        confirm(f"Show everyone the final scores of {slug}?", yes=yes)
        client.publish(slug)
        show(client.leaderboard(slug, "final"), board_text, as_json=as_json)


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
    from snoozeboard_cli.remote import waiting

    with connect() as client:
        found = client.rerun(entry, sample=sample, seed=seed, fresh=fresh, retrain=retrain)
        if wait:
            found = waiting.for_verdict(client, entry)
        vectors = not as_json and "vectors" in client.challenge(client.entry(entry).challenge).takes
    show(found, verdicts_text([found], vectors=vectors), as_json=as_json)


@app.command()
def retry(
    run: Annotated[int, typer.Argument(help="The stalled run's number.")], as_json: JsonFlag = False
) -> None:
    """Retry a run that has stalled because of platform faults."""
    with connect() as client:
        show(client.retry(run), entry_text, as_json=as_json)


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
        echo(f"Writing {output}", err=True)
    if as_json and _ENDINGS.get(what) == ".csv":
        raise typer.BadParameter(f"The {what} are exported as CSV only.", param_hint="--json")
    if what is Export.OPEN_SOURCE and output is None and sys.stdout.isatty():
        raise typer.BadParameter("Name the zip file to write.", param_hint="--output")

    params = {"format": "json" if as_json else "csv"} | ({"board": board} if board else {})
    params |= {"metric": metric} if metric else {}
    with connect() as client:
        name = what.value + _ENDINGS.get(what, "")
        if what is Export.ACCOUNTS:
            blocks = client.export_accounts(**params)
        elif entry is None:
            blocks = client.export(find_challenge(client, challenge).slug, name, **params)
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

"""`snoozeboard challenge`: run on the server, where the data is."""

import sys
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(name="challenge", help="Create and update challenges.", no_args_is_help=True)


@app.command()
def load(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="The challenge file.")],
    reason: Annotated[
        str | None, typer.Option(help="Why it changed. Shown on a published leaderboard that this corrects.")
    ] = None,
) -> None:
    """Check a challenge file and its data, then create or update the challenge."""
    from snoozeboard_cli.service.home import opened
    from snoozeboard_core.challenges import loading

    with opened() as installation:
        loaded = loading.load(installation, file, reason=reason)
    print(
        f"{'Created' if loaded.created else 'Updated'} {loaded.file.slug}: {loaded.hidden} hidden records, "
        f"{loaded.provisional} of them provisional, and {loaded.dry_run} public for dry runs."
    )
    if loaded.rescoring:
        print(f"The workers will compute {loaded.rescoring} scores again.")
    for warning in loaded.warnings:
        print(f"Warning: {warning}", file=sys.stderr)

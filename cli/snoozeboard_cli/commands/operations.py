"""`snoozeboard migrate`, `clean`, `backup` and `restore`: run on the server."""

from pathlib import Path
from typing import Annotated

import typer

from snoozeboard_cli.terminal import echo, warn

app = typer.Typer()


@app.command()
def migrate() -> None:
    """Upgrade the database to this version. Stop the API and the workers first."""
    from snoozeboard_cli.service.home import opened, opened_as_it_is
    from snoozeboard_migrations import schema

    with opened_as_it_is() as installation:
        schema.require_no_older_worker(installation.database)
    with opened(migrate=True):
        print(f"The database is up to date, at revision {schema.revisions()[-1]}.")


@app.command()
def clean() -> None:
    """Remove expired outputs and unused files now, as the workers do from time to time."""
    from snoozeboard_cli.service.home import opened
    from snoozeboard_core.operations import cleaning

    with opened() as installation:
        print(cleaning.clean(installation))


def _warn_of_missing(missing: list[str]) -> None:
    from snoozeboard_core.text import some

    if missing:
        warn(f"the store had already lost {some(missing)}. Look in an earlier backup.")


@app.command()
def backup(folder: Annotated[Path, typer.Argument(help="A new folder.")]) -> None:
    """Copy the database and the store into a folder. The service may keep running."""
    from snoozeboard_cli.service.backing_up import back_up
    from snoozeboard_cli.service.home import opened_as_it_is

    with opened_as_it_is() as installation:
        manifest = back_up(installation, folder)
    echo(f"Backed up the database and {len(manifest.files)} files to {folder}.")
    _warn_of_missing(manifest.missing)
    raise typer.Exit(bool(manifest.missing))


@app.command()
def restore(
    folder: Annotated[Path, typer.Argument(help="A folder that `backup` wrote.")],
    check: Annotated[bool, typer.Option("--check", help="Only check that the backup is intact.")] = False,
) -> None:
    """Restore a backup from this or an earlier version into an empty installation."""
    from snoozeboard_cli.service import restoring
    from snoozeboard_cli.service.home import opened
    from snoozeboard_core.text import moment

    if check:
        manifest = restoring.check(folder)
    else:
        with opened() as installation:
            manifest = restoring.restore(installation, folder)
    what = f"the database of {moment(manifest.made_at)} and {len(manifest.files)} files"
    print(f"The backup is intact: {what}." if check else f"Restored {what}.")
    _warn_of_missing(manifest.missing)

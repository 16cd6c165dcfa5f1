"""`snoozeboard new`: a starter entry."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", file_okay=False, help="Where to write it.")],
) -> None:
    """Write a starter entry that passes `check`."""
    from snoozeboard_core.tasks.sample_probability.starter import starter_files

    files = starter_files()
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise typer.BadParameter(
            f"{folder} already has {', '.join(taken)}. Nothing was written. Name a new folder.",
            param_hint="DIR",
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name, contents in files.items():
        (folder / name).write_bytes(contents)
    print(f"Wrote a starter entry to {folder}. Your method goes in {folder / 'detect.py'}.")
    print(f"Next: snoozeboard check {shlex.quote(str(folder))} --records FOLDER_OF_PUBLIC_RECORDS")
    print("With no records to hand, `snoozeboard generate` writes synthetic ones.")

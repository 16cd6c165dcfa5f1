"""`snoozeboard new`: a starter entry."""

import typer

from snoozeboard_cli import windows
from snoozeboard_cli.options import NewFolder, refuse_taken

app = typer.Typer()


@app.command()
def new(folder: NewFolder) -> None:
    """Write a starter entry that passes `check`."""
    from snoozeboard_core.tasks.starter import starter_files

    files = starter_files()
    refuse_taken(folder, files)
    folder.mkdir(parents=True, exist_ok=True)
    for name, contents in files.items():
        (folder / name).write_bytes(contents)
    print(f"Wrote a starter entry to {folder}. Your method goes in {folder / 'detect.py'}.")
    if windows.is_here():
        print(f"Next: snoozeboard submit {windows.quoted(folder)} --dry-run --wait")
    else:
        print(f"Next: snoozeboard check {windows.quoted(folder)} --records FOLDER_OF_PUBLIC_RECORDS")
        print("If you have no records, `snoozeboard generate` writes synthetic ones.")

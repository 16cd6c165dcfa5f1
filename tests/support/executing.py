"""Running a command that reads one folder and fills another."""

import uuid
from dataclasses import replace

from snoozeboard_sandbox import folders
from snoozeboard_sandbox.contract import Command, discard
from tests.support.programs import put
from tests.support.sandboxes import SMALL


def execute(runner, line, *, prepared=None, data=None, limits=None, on_log=discard, **options):
    """Return the execution, and the filled folder if it was kept."""
    folder = runner.folder / f"it's {uuid.uuid4().hex}"
    data = data or put(folder / "data", {"r.txt": "input"})
    folder.mkdir(exist_ok=True)
    command = Command(
        line=line, title="The command", reads={"data": data}, fills="outputs", most_files=20, **options
    )
    execution = runner.sandbox.execute(
        prepared or runner.shell_entry,
        command,
        result=folder / "tar",
        limits=replace(SMALL, **limits or {}),
        owner="test",
        on_log=on_log,
    )
    if not (folder / "tar").exists():
        return execution, None
    folders.unpack(folder / "tar", folder / "outputs")
    return execution, folder / "outputs"

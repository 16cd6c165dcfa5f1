"""What the command does differently on Windows, where entries can be made and sent but not run."""

import glob
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator

_COMMANDS = {
    *("login", "submit", "status", "logs", "cancel", "choose", "leaderboard", "receipt"),
    *("finalise", "publish", "rerun", "retry", "export"),
    *("withdraw", "terms", "announcements", "announce", "open", "team", "account", "plot"),
    *("new", "score", "generate"),
}


class NeedsLinux(Exception):
    """The command runs entries or the service."""


def is_here() -> bool:
    return sys.platform == "win32"


def require_supported(command: str) -> None:
    if is_here() and command not in _COMMANDS:
        other = " To try an entry on the server, use `snoozeboard submit --dry-run`." * (command == "check")
        raise NeedsLinux(
            f"`snoozeboard {command}` needs Linux. Install WSL 2 with `wsl --install`, "
            f"then install and run Snoozeboard inside it.{other}"
        )


def expanded(arguments: Iterable[str]) -> Iterator[str]:
    """Expand `~` and wildcards, which Windows shells leave to the program.

    Typer would also expand `$` and `%` in a password, and take the folder `entry[1]` for `entry1`.
    """
    for argument in arguments:
        # PowerShell 5 passes '.\my entry\' as .\my entry"
        if argument.endswith('"') and argument.count('"') == 1:
            argument = argument[:-1]
        if re.match(r"~([/\\]|$)", argument):
            argument = os.path.expanduser(argument)
        is_pattern = re.search(r"[*?]", argument) and "://" not in argument
        found = sorted(glob.glob(argument.replace("[", "[[]"), recursive=True)) if is_pattern else []
        yield from found or [argument]


def quoted(path: object) -> str:
    """Return the path as it would be typed in this system's shell."""
    return subprocess.list2cmdline([str(path)]) if is_here() else shlex.quote(str(path))

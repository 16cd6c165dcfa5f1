"""The entry point: gathers the commands, and turns any error into one message."""

import importlib
import io
import os
import pkgutil
import sys

import typer

from snoozeboard_cli import commands, windows
from snoozeboard_cli.terminal import echo


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Run, enter and score code challenges on physiological recordings.",
        no_args_is_help=True,
        add_completion=False,
        # Rich's help renderer alone would take most of the time allowed for `--help`.
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )

    @app.callback(invoke_without_command=True)
    def options(
        context: typer.Context, version: bool = typer.Option(False, "--version", help="Print the version.")
    ) -> None:
        if version:
            from importlib import metadata

            print(metadata.version("snoozeboard"))
            raise typer.Exit
        if context.invoked_subcommand:
            windows.require_supported(context.invoked_subcommand)

    for module in pkgutil.iter_modules(commands.__path__):
        app.add_typer(importlib.import_module(f"{commands.__name__}.{module.name}").app)
    return app


def describe(error: Exception) -> str:
    """Return an error's message. Ours and the system's read well; any other is a bug, and says so."""
    if type(error).__module__.startswith("snoozeboard"):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"unexpected {type(error).__name__}: {error}\nSet SNOOZEBOARD_DEBUG=1 to see the traceback."


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal's encoding lacks
    try:
        arguments = list(windows.expanded(sys.argv[1:])) if windows.is_here() else None
        build_app()(arguments, prog_name="snoozeboard")
    except Exception as error:
        if os.environ.get("SNOOZEBOARD_DEBUG"):
            raise
        echo(f"Error: {describe(error)}", err=True)
        sys.exit(1)

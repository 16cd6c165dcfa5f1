"""`snoozeboard demo`."""

import signal
import sys
from typing import Annotated

import typer

from snoozeboard_cli.options import SandboxFlag

app = typer.Typer()


@app.command()
def demo(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="[default: any free port]", show_default=False)
    ] = 0,
    sandbox: SandboxFlag = None,
) -> None:
    """Run two small challenges on synthetic records. It saves nothing and changes no installation."""
    from snoozeboard_cli.demo.demo import SLUG, organiser_link, played
    from snoozeboard_cli.signals import stop_signal

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with played(sandbox=sandbox, port=port) as (installation, address):
        stop = stop_signal()
        if sys.stdin.isatty() and sys.stdout.isatty():
            print(f"Browse it at {address}/challenges/{SLUG}")
            print(f"For the organiser's pages, set a password at {organiser_link(installation, address)}")
            print("Ctrl-C ends the demo.")
            stop.wait()

"""`snoozeboard image`: the image that entries start from."""

from typing import Annotated

import typer

from snoozeboard_cli.terminal import echo_log

app = typer.Typer(name="image", help="Build the image that entries run in.", no_args_is_help=True)


@app.command()
def build(
    base: Annotated[
        str | None, typer.Option(metavar="IMAGE", help="Build on this Debian image instead of the default.")
    ] = None,
) -> None:
    """Build the default runtime image unless it exists, and print its name. Needs no registry."""
    from snoozeboard_core.operations.sandboxes import mirrors_of
    from snoozeboard_core.settings import load_settings
    from snoozeboard_sandbox.docker.engine import connect
    from snoozeboard_sandbox.images.runtime import default_runtime, ensure_runtime
    from snoozeboard_sandbox.images.work import ImageWork

    mirrors = mirrors_of(load_settings())
    ensure_runtime(ImageWork(connect(timeout=600).api, on_log=echo_log, mirrors=mirrors), base=base)
    print(default_runtime(base))

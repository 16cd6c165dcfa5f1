"""`snoozeboard serve` and `snoozeboard worker`."""

from typing import Annotated

import typer

from snoozeboard_cli.options import SandboxFlag

app = typer.Typer()


@app.command()
def serve(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to listen on. 0 picks a free port.")
    ] = 8000,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    worker: Annotated[bool, typer.Option(help="Run a worker too.")] = True,
    sandbox: SandboxFlag = None,
) -> None:
    """Run the API, the pages, the broker and a worker."""
    from snoozeboard_cli.signals import stop_signal

    stop = stop_signal()

    from snoozeboard_cli.service.home import opened
    from snoozeboard_cli.service.serving import serving
    from snoozeboard_core import logs
    from snoozeboard_core.operations.sandboxes import require_engine
    from snoozeboard_core.settings import load_settings
    from snoozeboard_core.storage.database import shorten_pauses

    settings = load_settings(sandbox=sandbox)
    logs.configure(settings)
    if worker:
        require_engine(settings)
    with (
        opened(settings) as installation,
        serving(installation, host=host, port=port, worker=worker) as address,
    ):
        shorten_pauses()
        print(f"Snoozeboard is at {address}, with its state in {settings.home}. Ctrl-C stops it.", flush=True)
        stop.wait()


@app.command("worker")
def work(
    slots: Annotated[
        int | None, typer.Option(min=1, help="How many jobs to run at once. [default: one per core]")
    ] = None,
    sandbox: SandboxFlag = None,
    queues: Annotated[
        str, typer.Option(help="Take jobs from these queues only, such as scoring,prepare. [default: all]")
    ] = "",
) -> None:
    """Run a worker for a server that was started elsewhere."""
    from snoozeboard_cli.signals import exit_soon, stop_signal

    stop = stop_signal()

    from snoozeboard_cli.service.home import opened
    from snoozeboard_core import logs
    from snoozeboard_core.settings import load_settings
    from snoozeboard_core.storage.database import shorten_pauses
    from snoozeboard_worker.service import working

    settings = load_settings(sandbox=sandbox, slots=slots)
    logs.configure(settings)
    with (
        opened(settings) as installation,
        working(installation, queues=queues.replace(",", " ").split()) as runner,
    ):
        shorten_pauses()
        while not (stop.wait(0.5) or runner.closed.is_set()):  # as after `celery control shutdown`
            pass
    exit_soon()

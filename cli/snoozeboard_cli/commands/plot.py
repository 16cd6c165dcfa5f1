"""`snoozeboard plot`: an entry's outputs along their records, from a server."""

from pathlib import Path
from typing import Annotated

import typer

from snoozeboard_cli.options import EntryId, check_plot_file
from snoozeboard_cli.remote import connect
from snoozeboard_cli.terminal import echo

app = typer.Typer()


@app.command()
def plot(
    entry: EntryId,
    file: Annotated[Path, typer.Argument(dir_okay=False, help="The SVG file to write.")],
    record: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Plot this record. [default: the public records]")
    ] = None,
    start: Annotated[float, typer.Option(min=0, metavar="SECONDS", help="Start the plot at this time.")] = 0,
    end: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="End the plot at this time.")
    ] = None,
) -> None:
    """Plot an entry's output against the labels. Only organisers can name hidden records."""
    check_plot_file(file, "FILE")
    if end is not None and end <= start:
        raise typer.BadParameter("It must be later than --start.", param_hint="--end")
    from snoozeboard_core.errors import NotFound
    from snoozeboard_core.text import counted
    from snoozeboard_scoring.vectors import timeline_svg

    with connect() as client:
        every = client.timelines(entry)
        auprcs = {each.record: each.auprc for each in every}
        if not (names := record or [each.record for each in every if not each.hidden]):
            raise NotFound(f"Entry {entry} has no output on a public record that can be plotted.")
        drawn = [
            (timeline_svg.title(name, auprcs.get(name)), client.timeline(entry, name, start=start, end=end))
            for name in names
        ]
    file.write_text(timeline_svg.document(drawn), encoding="utf-8")
    echo(f"Drew {counted(len(drawn), 'record')} in {file}")

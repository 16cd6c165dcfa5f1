"""`snoozeboard check`: the server's dry run, here."""

from pathlib import Path
from typing import Annotated

import typer

from snoozeboard_cli.options import JsonFlag, SandboxFlag, check_plot_file
from snoozeboard_cli.terminal import echo, print_json

app = typer.Typer()


@app.command()
def check(
    entry: Annotated[Path, typer.Argument(exists=True, help="A folder or an archive.")],
    challenge: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            metavar="FILE",
            help="Use this challenge's limits and dry-run records.",
        ),
    ] = None,
    records: Annotated[
        Path | None,
        typer.Option(
            exists=True, file_okay=False, metavar="DIR", help="Run the labelled records in this folder."
        ),
    ] = None,
    first: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Run only the first N records.")
    ] = None,
    repeat: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Run each record N times, and compare the outputs.")
    ] = None,
    sandbox: SandboxFlag = None,
    as_json: JsonFlag = False,
    plot: Annotated[
        Path | None,
        typer.Option(dir_okay=False, metavar="FILE", help="Plot each output against its labels, as SVG."),
    ] = None,
) -> None:
    """Run an entry as the server's dry run would.

    Exits with 0 if it passes and 1 if it fails. With --repeat, outputs that differ exit with 3.
    """
    if challenge is None and records is None:
        raise typer.BadParameter("Give --challenge FILE or --records DIR.")
    if plot:
        check_plot_file(plot, "--plot")
    from snoozeboard_cli.local import checking
    from snoozeboard_core.settings import load_settings
    from snoozeboard_core.text import counted
    from snoozeboard_scoring.vectors import timeline_svg

    settings = load_settings(sandbox=sandbox)
    log: list[str] = []

    def on_log(text: str) -> None:
        log.append(text)
        echo(text, end="", err=as_json)

    file, survey = checking.survey_public(challenge=challenge, folder=records, first=first)
    if plot and not file.plan.scorer.has_curves:
        raise typer.BadParameter(
            f"Only the evaluator of {file.slug} can read its outputs, so they cannot be plotted.",
            param_hint="--plot",
        )
    with checking.dry_run(entry, file, survey, settings, on_log, repeat=repeat, keep=bool(plot)) as (
        pipeline,
        report,
    ):
        drawn = list(checking.timelines(pipeline, report)) if plot else []
    if as_json:
        print_json(checking.as_json(report, file=file, sandbox=settings.sandbox, log="".join(log)))
    elif report.steady is not None:
        print(f"== Repeated runs gave {'the same' if report.steady else 'different'} outputs.")
    if plot and drawn:
        plot.write_text(timeline_svg.document(drawn), encoding="utf-8")
        echo(f"== Drew {counted(len(drawn), 'record')} in {plot}", err=True)
    elif plot:
        echo("== No record gave an output, so no plot was written.", err=True)
    raise typer.Exit(1 if report.error else 3 if repeat and report.steady is False else 0)

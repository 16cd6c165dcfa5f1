"""`snoozeboard score`: the arguments and the table of the 2018 organisers' `score2018.py`."""

import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from snoozeboard_cli.options import LabelsName
from snoozeboard_cli.terminal import echo, plain, print_json, warn

app = typer.Typer()

_RULE = "_" * 31


@app.command(context_settings={"help_option_names": ["-h", "--help"]})
def score(
    vectors: Annotated[
        list[Path],
        typer.Argument(
            metavar="NAME.vec...", help="Vector files, with one probability per line.", readable=False
        ),
    ],
    reference: Annotated[
        Path, typer.Option("--reference-dir", "-r", metavar="DIR", help="The folder of labelled records.")
    ] = Path("training"),
    labels: Annotated[
        LabelsName | None,
        typer.Option(help="The kind of label file. By default, the first of these that a record has."),
    ] = None,
    binning: Annotated[
        Literal["nearest", "floor"],
        typer.Option(help="Round as the 2018 organisers' program does, or down as their paper does."),
    ] = "nearest",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every metric.")] = False,
) -> None:
    """Score vectors against labels: AUROC and AUPRC for each record, and gross over all of them."""
    # No matrix is multiplied here, and idle BLAS threads would spin on the cores that read the files.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from snoozeboard_scoring.labels import LabelKind
    from snoozeboard_scoring.metrics import auprc, auroc, summary
    from snoozeboard_scoring.metrics.tally import Binning, Tally
    from snoozeboard_scoring.metrics.vector_files import score_files

    results = score_files(
        vectors, reference, kind=LabelKind(labels) if labels else None, binning=Binning(binning)
    )
    if not as_json:
        print(f"Record          AUROC     AUPRC\n{_RULE}")
    total, records = Tally.empty(), []
    for result in results:
        tally = result.tally or Tally.empty()
        total += tally
        areas = {"auprc": auprc(tally), "auroc": auroc(tally)}
        records.append({"name": result.name, **areas, "outcome": result.outcome, "message": result.message})
        if result.message:
            warn(result.message)
        if not as_json:
            echo(_row(result.name, areas["auroc"], areas["auprc"], "nan" if result.tally else "error"))
    if as_json:
        print_json({**summary(total), "records": records})
    else:
        print(f"{_RULE}\n{_row('Overall', auroc(total), auprc(total), 'nan')}")
    if any(record["outcome"] != "ok" for record in records):
        raise typer.Exit(1)


def _row(name: str, auroc: float | None, auprc: float | None, undefined: str) -> str:
    cells = (undefined if value is None else f"{value:.6f}" for value in (auroc, auprc))
    return f"{plain(name):<11}" + "".join(f"  {cell:>8}" for cell in cells)

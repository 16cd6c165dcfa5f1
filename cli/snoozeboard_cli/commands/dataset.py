"""`snoozeboard dataset`: checking and dividing records before a challenge opens."""

from pathlib import Path
from typing import Annotated

import typer

from snoozeboard_cli.options import LabelsName
from snoozeboard_cli.terminal import echo, print_json, warn

app = typer.Typer(name="dataset", help="Audit and split a data set.", no_args_is_help=True)

TableFile = Annotated[
    Path | None, typer.Option("--table", metavar="CSV", help="A table with a line for each record.")
]
ChallengeFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Take the keys under [data] from this challenge file.")
]
Records = Annotated[str | None, typer.Option(metavar="PATTERN", help="The records, as in a challenge file.")]
Shared = Annotated[list[str] | None, typer.Option(metavar="GLOB", help="Files for both splits. Repeatable.")]
Ignore = Annotated[
    list[str] | None, typer.Option(metavar="GLOB", help="Files or records to leave out. Repeatable.")
]
Subject = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The column or field that names each record's patient.")
]
NoSubject = Annotated[bool, typer.Option("--no-subject", help="Treat the records as independent.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.command()
def audit(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FOLDER]...", help="One folder or RECORDS file for each split."),
    ] = None,
    challenge: ChallengeFile = None,
    records: Records = None,
    shared: Shared = None,
    ignore: Ignore = None,
    subject: Subject = None,
    no_subject: NoSubject = False,
    table: TableFile = None,
    covariate: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Compare the splits on this column. By default, on all."),
    ] = None,
    beats: Annotated[
        str | None,
        typer.Option(
            metavar="SUFFIX",
            help="The extension of the beat annotation files, if not .qrs, .atr, .gqrs or .wqrs.",
        ),
    ] = None,
    strict: Annotated[
        bool,
        typer.Option("--strict", help="Exit 1 on a duplicate, a parted patient or a record not compared."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Find duplicate recordings and patients in two splits, and compare the splits on covariates."""
    from snoozeboard_cli.datasets.audit import report
    from snoozeboard_cli.datasets.covariates import read_table
    from snoozeboard_cli.datasets.dataset import Dataset, data_keys

    if not folders and not challenge:
        raise typer.BadParameter("Give folders of records, or --challenge FILE.")
    if covariate and not table:
        raise typer.BadParameter("--covariate names a column of --table CSV. Give that too.")
    facts = read_table(table) if table else None
    data = data_keys(challenge, records, shared, ignore, subject, no_subject)
    is_clear = report(Dataset(data, folders or [], challenge, facts), covariate or [], beats, as_json=as_json)
    if strict and not is_clear:
        raise typer.Exit(1)


@app.command()
def split(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FOLDER]...",
            help="The folder with all the records. By default, those of --challenge or --table.",
        ),
    ] = None,
    challenge: ChallengeFile = None,
    records: Records = None,
    shared: Shared = None,
    ignore: Ignore = None,
    hidden: Annotated[float, typer.Option(metavar="SHARE", help="The share of records to hide.")] = 0.5,
    seed: Annotated[int, typer.Option(help="The same seed and records give the same split.")] = 0,
    table: TableFile = None,
    subject: Subject = None,
    no_subject: NoSubject = False,
    stratify: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Balance the splits on this column or field. Repeatable."),
    ] = None,
    labels: Annotated[
        LabelsName | None,
        typer.Option(help="Balance the splits on each record's share of targets in these labels."),
    ] = None,
    duplicates: Annotated[
        bool, typer.Option(help="Find duplicate recordings, and keep them together.")
    ] = True,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Copy the records to DIR/public and DIR/hidden.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Divide records into a public and a hidden split, and print it as CSV. No file is moved or changed."""
    from snoozeboard_cli.datasets import split_folders
    from snoozeboard_cli.datasets import stratify as rules
    from snoozeboard_cli.datasets.covariates import read_table
    from snoozeboard_cli.datasets.dataset import Dataset, data_keys
    from snoozeboard_cli.datasets.duplicates import find_duplicates
    from snoozeboard_scoring.labels import LabelKind
    from snoozeboard_scoring.tables import csv_text

    if not (folders or challenge or table):
        raise typer.BadParameter("Give a folder of records, --challenge FILE or --table CSV.")
    if (labels or records or output) and not (folders or challenge):
        raise typer.BadParameter("--labels, --records and --output need the records. Give their folder.")
    rules.check_share(hidden)
    facts = read_table(table) if table else None
    data = data_keys(challenge, records, shared, ignore, subject, no_subject)
    dataset = Dataset(data, folders or [], challenge, facts)
    pool = dataset.pooled()
    names = sorted(facts.records if facts and not dataset.sources else pool)
    if output:
        split_folders.check(output, dataset)
    if data.group is None:
        rules.ask_for_subject(dataset)

    together = rules.subjects(names, dataset.column(data.group), data.group) if data.group else []
    strata = [rules.label_strata(pool, LabelKind(labels))] if labels else []
    for heading in stratify or ():
        strata.append(rules.column_strata(names, dataset.column(heading), heading))
    if duplicates:
        search = find_duplicates(dataset.sources)
        together += [[pair.first.record, pair.second.record] for pair in search.duplicates]
        for line in search.gaps():
            warn(line)
    chosen = rules.choose_hidden(names, share=hidden, seed=seed, strata=strata, together=together)
    side_of = {name: "hidden" if name in chosen else "public" for name in names}
    if output:
        split_folders.write(output, dataset.folders, side_of)

    if as_json:
        public = [name for name in names if name not in chosen]
        print_json({"seed": seed, "public": public, "hidden": sorted(chosen)})
    else:
        echo(csv_text([("record", "split"), *side_of.items()]), end="")
        echo(f"{len(names) - len(chosen):,} public and {len(chosen):,} hidden records.", err=True)

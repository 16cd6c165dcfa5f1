"""`snoozeboard dataset`: checking and dividing records before a challenge opens."""

import json
import sys
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from snoozeboard_cli.terminal import figure, plain, print_table

if TYPE_CHECKING:
    from snoozeboard_scoring.audit.audit import Comparison, DuplicateSearch

app = typer.Typer()
dataset = typer.Typer(help="Audit and split a data set.", no_args_is_help=True)
app.add_typer(dataset, name="dataset")

TableFile = Annotated[
    Path | None, typer.Option("--table", metavar="CSV", help="A table with a line for each record.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_SIGNIFICANT = 0.05


@dataset.command()
def audit(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FOLDER]...", help="One folder or RECORDS file for each split."),
    ] = None,
    challenge: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Audit this challenge's public and hidden records.")
    ] = None,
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
        bool, typer.Option("--strict", help="Exit 1 if there is a duplicate or a record was not compared.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Find duplicate recordings within and across splits, and compare the splits on covariates."""
    from snoozeboard_scoring.audit.audit import BEAT_SUFFIXES, compare_splits, find_duplicates
    from snoozeboard_scoring.audit.covariates import read_table
    from snoozeboard_scoring.audit.splits import challenge_splits, read_splits
    from snoozeboard_scoring.errors import InvalidData

    if bool(folders) == bool(challenge):
        raise typer.BadParameter("Give either folders of records or --challenge FILE.")
    if covariate and not table:
        raise typer.BadParameter("--covariate names a column of --table CSV. Give that too.")
    splits = challenge_splits(challenge) if challenge else read_splits(folders or [])
    comparisons = compare_splits(splits, read_table(table), covariate or []) if table else []
    suffixes = [f".{beats.lstrip('.')}"] if beats else BEAT_SUFFIXES
    search = find_duplicates(splits, beat_suffixes=suffixes, progress=_show_progress)
    if not search.compared and not comparisons:
        member, reason = next(iter(search.not_compared.items()))
        raise InvalidData(f"No record could be compared. {member}: {reason}")

    if as_json:
        report = {
            "splits": [{"name": split.name, "records": len(split.records)} for split in splits],
            "compared": search.compared,
            "not_compared": [{**asdict(m), "reason": why} for m, why in search.not_compared.items()],
            "duplicates": [asdict(duplicate) for duplicate in search.duplicates],
            "covariates": [asdict(comparison) for comparison in comparisons],
        }
        print(json.dumps(report, indent=2))
    else:
        print(plain("; ".join(f"{split.name}: {len(split.records):,} records" for split in splits)))
        _print_duplicates(search)
        _print_comparisons(comparisons)
    if strict and (search.duplicates or search.not_compared):
        raise typer.Exit(1)


@dataset.command()
def split(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FOLDER]...",
            help="The folder with all the records. By default, the records listed in --table.",
        ),
    ] = None,
    hidden: Annotated[float, typer.Option(metavar="SHARE", help="The share of records to hide.")] = 0.5,
    seed: Annotated[int, typer.Option(help="The same seed and records give the same split.")] = 0,
    table: TableFile = None,
    subject: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="Keep records with the same value in this column in the same split."
        ),
    ] = None,
    stratify: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Balance the splits on this column. Repeatable."),
    ] = None,
    labels: Annotated[
        Literal["arousal-mat", "arousal-events", "apnea-minutes"] | None,
        typer.Option(help="Balance the splits on each record's share of targets in these labels."),
    ] = None,
    duplicates: Annotated[
        bool, typer.Option("--duplicates", help="Search for duplicate recordings, and keep them together.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Divide records into a public and a hidden split, and print it as CSV. No file is moved."""
    from snoozeboard_scoring.audit import stratify as rules
    from snoozeboard_scoring.audit.audit import find_duplicates
    from snoozeboard_scoring.audit.covariates import read_table
    from snoozeboard_scoring.audit.splits import pooled, read_splits
    from snoozeboard_scoring.labels import LabelKind
    from snoozeboard_scoring.tables import csv_text

    if not folders and not table:
        raise typer.BadParameter("Give a folder of records, or --table CSV.")
    if (subject or stratify) and not table:
        raise typer.BadParameter("--subject and --stratify name columns of --table CSV. Give that too.")
    if (labels or duplicates) and not folders:
        raise typer.BadParameter("--labels and --duplicates read the records. Give their folder.")
    facts = read_table(table) if table else None
    pool = pooled(read_splits(folders or []))
    names = sorted(facts.records if facts and not folders else pool.records)

    strata = [rules.label_strata(pool.records, LabelKind(labels))] if labels else []
    together = []
    if facts:
        strata += [rules.column_strata(names, facts, heading) for heading in stratify or []]
        together += rules.subjects(names, facts, subject) if subject else []
    if duplicates:
        search = find_duplicates([pool], progress=_show_progress)
        together += [[pair.first.record, pair.second.record] for pair in search.duplicates]
        for line in _not_compared(search):
            print(f"Warning: {line}", file=sys.stderr)
    chosen = rules.choose_hidden(names, share=hidden, seed=seed, strata=strata, together=together)

    if as_json:
        public = [name for name in names if name not in chosen]
        print(json.dumps({"seed": seed, "public": public, "hidden": sorted(chosen)}, indent=2))
    else:
        rows = [(name, "hidden" if name in chosen else "public") for name in names]
        print(plain(csv_text([("record", "split"), *rows])), end="")
        print(f"{len(names) - len(chosen):,} public and {len(chosen):,} hidden records.", file=sys.stderr)


def _show_progress(source: str, done: int, total: int) -> None:
    if sys.stderr.isatty():
        line = f"Reading {source}: {done:,} of {total:,} records"
        print(line if done < total else " " * len(line), end="\r", file=sys.stderr, flush=True)


def _not_compared(search: "DuplicateSearch") -> list[str]:
    by_reason = defaultdict(list)
    for member, reason in search.not_compared.items():
        by_reason[reason].append(member)
    return [
        plain(f"Not compared: {first}{f' and {len(others):,} more like it' if others else ''}. {reason}")
        for reason, (first, *others) in by_reason.items()
    ]


def _print_duplicates(search: "DuplicateSearch") -> None:
    if search.compared:
        print(f"\nDuplicate pairs among {search.compared:,} records: {len(search.duplicates) or 'none'}")
    if search.duplicates:
        print_table(
            ["Record", "Duplicate", "Splits", "From", "Correlation", "Shift (s)", "Overlap (s)"],
            [
                [
                    pair.first,
                    pair.second,
                    "within" if pair.first.split == pair.second.split else "across",
                    pair.source,
                    figure(pair.correlation),
                    figure(pair.shift_seconds, 1),
                    figure(pair.overlap_seconds, 0),
                ]
                for pair in search.duplicates
            ],
        )
    for line in _not_compared(search):
        print(line)


def _print_comparisons(comparisons: "list[Comparison]") -> None:
    if comparisons:
        print()
        print_table(
            ["Covariate", "Splits", "Records", "Missing", "Test", "Statistic", "p", ""],
            [
                [
                    row.covariate,
                    ", ".join(row.splits),
                    ", ".join(map(str, row.counts)),
                    row.missing,
                    row.test,
                    figure(row.statistic),
                    f"{row.p:.3g}",
                    "differs" if row.p < _SIGNIFICANT else "",
                ]
                for row in comparisons
            ],
        )

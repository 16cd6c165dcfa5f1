"""`snoozeboard dataset`: checking and dividing records before a challenge opens."""

import sys
import tomllib
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated

import typer

from snoozeboard_cli.options import LabelsName
from snoozeboard_cli.terminal import echo, figure, print_json, print_table, warn

if TYPE_CHECKING:
    from snoozeboard_core.challenge_file import Data
    from snoozeboard_core.data.splitting import Source
    from snoozeboard_scoring.audit.audit import Comparison, DuplicateSearch, PartedGroup
    from snoozeboard_scoring.audit.covariates import Table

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

_SIGNIFICANT = 0.05
_STRAY_OPTIONS = {"--ignore": "in neither folder", "--shared": "whole in both, so only if they hold no label"}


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
    from snoozeboard_core.data import splitting
    from snoozeboard_scoring.audit.audit import BEAT_SUFFIXES, compare_splits, find_duplicates, parted_groups
    from snoozeboard_scoring.audit.covariates import read_table
    from snoozeboard_scoring.errors import InvalidData

    if not folders and not challenge:
        raise typer.BadParameter("Give folders of records, or --challenge FILE.")
    if covariate and not table:
        raise typer.BadParameter("--covariate names a column of --table CSV. Give that too.")
    facts = read_table(table) if table else None
    data = _data_keys(challenge, records, shared, ignore, subject, no_subject)
    sources = _read_sources(data, folders, challenge)
    splits = [source.split for source in sources]
    comparisons = compare_splits(splits, facts, covariate or []) if facts else []
    for reason in (each for source in sources for each in source.folder.refused.values()):
        warn(reason)
    subjects = [data.group] if data.group else []
    if data.group is None:
        subjects += splitting.likely_subjects(sources, facts)
    parted = []
    for label in subjects:
        columns = [splitting.column([each], facts, label, required=bool(data.group)) for each in sources]
        parted += parted_groups(label, splits, columns)
    suffixes = [f".{beats.lstrip('.')}"] if beats else BEAT_SUFFIXES
    copies = splitting.exact_copies(sources)
    search = find_duplicates(splits, *copies, beat_suffixes=suffixes, progress=_show_progress)
    if not (search.compared or comparisons or subjects):
        member, reason = next(iter(search.not_compared.items()))
        raise InvalidData(f"No record could be compared. {member}: {reason}")

    if as_json:
        report = {
            "splits": [{"name": split.name, "records": len(split.records)} for split in splits],
            "compared": search.compared,
            "not_compared": [{**asdict(m), "reason": why} for m, why in search.not_compared.items()],
            "duplicates": [asdict(duplicate) for duplicate in search.duplicates],
            "groups": [asdict(group) for group in parted],
            "covariates": [asdict(comparison) for comparison in comparisons],
        }
        print_json(report)
    else:
        echo("; ".join(f"{split.name}: {len(split.records):,} records" for split in splits))
        _print_duplicates(search)
        _print_groups(parted)
        _print_comparisons(comparisons)
    if strict and (search.duplicates or search.not_compared or (parted and not data.group_overlap)):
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
    from snoozeboard_core.data import split_folders, splitting
    from snoozeboard_scoring.audit import stratify as rules
    from snoozeboard_scoring.audit.audit import find_duplicates
    from snoozeboard_scoring.audit.covariates import read_table
    from snoozeboard_scoring.audit.splits import pooled
    from snoozeboard_scoring.labels import LabelKind
    from snoozeboard_scoring.tables import csv_text

    if not (folders or challenge or table):
        raise typer.BadParameter("Give a folder of records, --challenge FILE or --table CSV.")
    if (labels or records or output) and not (folders or challenge):
        raise typer.BadParameter("--labels, --records and --output need the records. Give their folder.")
    rules.check_share(hidden)
    facts = read_table(table) if table else None
    data = _data_keys(challenge, records, shared, ignore, subject, no_subject)
    sources = _read_sources(data, folders, challenge)
    splits = [source.split for source in sources]
    pool = pooled(splits)
    names = sorted(facts.records if facts and not sources else pool)
    if output:
        _check_output(output, sources, challenge)
    if data.group is None:
        _ask_for_subject(sources, facts)

    together = []
    if data.group:
        together = rules.subjects(names, splitting.column(sources, facts, data.group), data.group)
    strata = [rules.label_strata(pool, LabelKind(labels))] if labels else []
    for heading in stratify or ():
        strata.append(rules.column_strata(names, splitting.column(sources, facts, heading), heading))
    if duplicates:
        search = find_duplicates(splits, *splitting.exact_copies(sources), progress=_show_progress)
        together += [[pair.first.record, pair.second.record] for pair in search.duplicates]
        for line in _not_compared(search):
            warn(line)
    chosen = rules.choose_hidden(names, share=hidden, seed=seed, strata=strata, together=together)
    side_of = {name: "hidden" if name in chosen else "public" for name in names}
    if output:
        split_folders.write(output, [source.folder for source in sources], side_of)

    if as_json:
        public = [name for name in names if name not in chosen]
        print_json({"seed": seed, "public": public, "hidden": sorted(chosen)})
    else:
        echo(csv_text([("record", "split"), *side_of.items()]), end="")
        echo(f"{len(names) - len(chosen):,} public and {len(chosen):,} hidden records.", err=True)


def _data_keys(
    challenge: Path | None,
    records: str | None,
    shared: list[str] | None,
    ignore: list[str] | None,
    subject: str | None,
    no_subject: bool,
) -> "Data":
    """Return the challenge file's keys under [data], if there is a file, as the options change them."""
    from pydantic import ValidationError

    from snoozeboard_core.challenge_file import Data
    from snoozeboard_scoring.audit.covariates import read_text
    from snoozeboard_scoring.errors import InvalidData

    if subject and no_subject:
        raise typer.BadParameter("Give either --subject or --no-subject.")
    try:
        given = tomllib.loads(read_text(challenge)).get("data", {}) if challenge else {}
        data = Data.model_validate({"hidden": "", "inputs": []} | given if isinstance(given, dict) else given)
    except tomllib.TOMLDecodeError as error:
        raise InvalidData(f"{challenge} is not valid TOML: {error}.") from None
    except ValidationError as error:
        first = error.errors()[0]
        key = "".join(map(str, first["loc"][:1]))
        raise InvalidData(f"{challenge}: data.{key}: {first['msg']}.") from None
    changes = {
        "records": records or data.records,
        "shared": [*(data.shared or ()), *(shared or ())],
        "ignore": [*(data.ignore or ()), *(ignore or ())],
        "group": False if no_subject else subject or data.group,
    }
    return data.model_copy(update=changes)


def _read_sources(data: "Data", folders: list[Path] | None, challenge: Path | None) -> "list[Source]":
    from snoozeboard_core.data import layout, splitting
    from snoozeboard_scoring.audit.splits import SIDES, named
    from snoozeboard_scoring.errors import InvalidData

    places = named(folders or [])
    if challenge and not folders:
        roots = layout.roots_of(data, challenge.parent)
        places = {side: roots[side] for side in SIDES if getattr(data, side)}
        if not places:
            raise InvalidData(f"{challenge} names no public or hidden folder under [data]. Give a folder.")
    sources = splitting.read_sources(data, places)
    if sources and (pattern := sources[0].data.records) not in (data.records, splitting.HEADERS):
        echo(f"Using --records {quote(pattern or '')}.", err=True)
    return sources


def _check_output(output: Path, sources: "list[Source]", challenge: Path | None) -> None:
    """Refuse a folder that is in the way, and any file whose side is not known."""
    from snoozeboard_core.data import suggestions
    from snoozeboard_core.data.split_folders import check_target
    from snoozeboard_core.text import pasteable, some
    from snoozeboard_scoring.errors import InvalidData

    folders = [source.folder for source in sources]
    check_target(output, [folder.root for folder in folders])
    problems = [each for folder in folders for each in folder.refused.values()]
    for folder in (each for each in folders if not each.tables):
        if absent := [name for name in folder.names if name not in folder.files]:
            problems.append(f"{folder.root} has no files of {some(absent)}.")
    if challenge:
        problems += suggestions.undeclared(sources[0].data, folders)
    elif stray := [path for folder in folders for path in folder.undeclared]:
        lines, patterns = [], suggestions.patterns_for(stray)
        for option, meaning in _STRAY_OPTIONS.items():
            lines.append(" ".join(f"{option} {quote(each)}" for each in patterns) + f"  # {meaning}")
        problems.append(f"These files belong to no record: {some(stray)}. Add one of:{pasteable(lines)}")
    if problems:
        raise InvalidData("\n".join(problems))


def _ask_for_subject(sources: "list[Source]", table: "Table | None") -> None:
    """Refuse if something looks like a patient's id, or a table that might hold one cannot be read."""
    from snoozeboard_core.data import splitting
    from snoozeboard_core.text import pasteable
    from snoozeboard_scoring.errors import InvalidData

    found = splitting.likely_subjects(sources, table)
    lines = [f"--subject {quote(label)}  # {evidence}" for label, evidence in found.items()]
    choices = pasteable([*lines, "--no-subject  # the records are independent"])
    if found:
        raise InvalidData(
            f"{next(iter(found))} looks like a patient's id. If a patient is in both splits, scores are too "
            f"high. Add one of:{choices}"
        )
    for folder in (source.folder for source in sources):
        for path, reason in folder.refused.items():
            if not (table and table.path.samefile(folder.root / path)):
                raise InvalidData(f"{reason}\nIt may name patients. Give it as --table, or add:{choices}")


def _show_progress(source: str, done: int, total: int) -> None:
    if sys.stderr.isatty():
        line = f"Reading {source}: {done:,} of {total:,} records"
        print(line if done < total else " " * len(line), end="\r", file=sys.stderr, flush=True)


def _not_compared(search: "DuplicateSearch") -> list[str]:
    by_reason = defaultdict(list)
    for member, reason in search.not_compared.items():
        by_reason[reason].append(member)
    return [
        f"Not compared: {first}{f' and {len(others):,} more like it' if others else ''}. {reason}"
        for reason, (first, *others) in by_reason.items()
    ]


def _print_duplicates(search: "DuplicateSearch") -> None:
    if search.compared:
        print(f"\nDuplicate pairs among {search.compared:,} records: {len(search.duplicates) or 'none'}")
    rows = []
    for pair in search.duplicates:
        splits = "within" if pair.first.split == pair.second.split else "across"
        figures = figure(pair.correlation), figure(pair.shift_seconds, 1), figure(pair.overlap_seconds, 0)
        rows.append([pair.first, pair.second, splits, pair.source, *figures])
    if rows:
        print_table(
            ["Record", "Duplicate", "Splits", "From", "Correlation", "Shift (s)", "Overlap (s)"], rows
        )
    for line in _not_compared(search):
        echo(line)


def _print_groups(parted: "list[PartedGroup]") -> None:
    if parted:
        print(f"\nGroups in more than one split: {len(parted):,}")
        rows = [[each.column, each.group, ", ".join(map(str, each.records))] for each in parted]
        print_table(["Column", "Group", "Records"], rows)


def _print_comparisons(comparisons: "list[Comparison]") -> None:
    rows = []
    for row in comparisons:
        splits, counts = ", ".join(row.splits), ", ".join(map(str, row.counts))
        result = figure(row.statistic), f"{row.p:.3g}", "differs" if row.p < _SIGNIFICANT else ""
        rows.append([row.covariate, splits, counts, row.missing, row.test, *result])
    if rows:
        print()
        print_table(["Covariate", "Splits", "Records", "Missing", "Test", "Statistic", "p", ""], rows)

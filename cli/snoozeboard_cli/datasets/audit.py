"""Whether a hidden set is fair: no recording or patient is in two splits, and the splits are alike."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import combinations

from snoozeboard_cli.datasets.covariates import Table
from snoozeboard_cli.datasets.dataset import Dataset
from snoozeboard_cli.datasets.duplicates import DuplicateSearch, find_duplicates
from snoozeboard_cli.datasets.sources import Member, Source
from snoozeboard_cli.terminal import echo, figure, print_json, print_table, warn
from snoozeboard_scoring.errors import InvalidData

_MOST_CATEGORIES = 20  # more than this, and a column holds names rather than categories
_SIGNIFICANT = 0.05


@dataclass(frozen=True)
class PartedGroup:
    column: str
    group: str
    records: list[Member]


@dataclass(frozen=True)
class Comparison:
    covariate: str
    splits: tuple[str, str]
    counts: tuple[int, int]
    missing: int
    test: str
    """`kolmogorov-smirnov` for numbers, `chi-squared` for categories."""
    statistic: float
    p: float


def report(dataset: Dataset, covariates: Sequence[str], beats: str | None, *, as_json: bool) -> bool:
    """Print the audit. Return False if it found a duplicate, a parted patient or a record not compared."""
    data, sources = dataset.data, dataset.sources
    comparisons = compare_splits(sources, dataset.table, covariates) if dataset.table else []
    for reason in (each for folder in dataset.folders for each in folder.refused.values()):
        warn(reason)
    subjects = [data.group] if data.group else []
    if data.group is None:
        subjects += dataset.likely_subjects()
    parted = [group for label in subjects for group in _parted_groups(dataset, label)]
    search = find_duplicates(sources, beats)
    if not (search.compared or comparisons or subjects):
        member, reason = next(iter(search.not_compared.items()))
        raise InvalidData(f"No record could be compared. {member}: {reason}")

    if as_json:
        document = {
            "splits": [{"name": each.name, "records": len(each.records)} for each in sources],
            "compared": search.compared,
            "not_compared": [{**asdict(m), "reason": why} for m, why in search.not_compared.items()],
            "duplicates": [asdict(duplicate) for duplicate in search.duplicates],
            "groups": [asdict(group) for group in parted],
            "covariates": [asdict(comparison) for comparison in comparisons],
        }
        print_json(document)
    else:
        echo("; ".join(f"{each.name}: {len(each.records):,} records" for each in sources))
        _print_duplicates(search)
        _print_groups(parted)
        _print_comparisons(comparisons)
    return not (search.duplicates or search.not_compared or (parted and not data.group_overlap))


def _parted_groups(dataset: Dataset, label: str) -> Iterator[PartedGroup]:
    """Yield the values of a column or field that are in several splits."""
    members = defaultdict(list)
    for source in dataset.sources:
        table = dataset.column(label, [source], required=bool(dataset.data.group))
        for name, group in table.ids(label, source.records).items():
            members[group].append(Member(source.name, name))
    for group, own in members.items():
        if own[0].split != own[-1].split:
            yield PartedGroup(label, group, own)


def compare_splits(splits: Sequence[Source], table: Table, covariates: Sequence[str]) -> list[Comparison]:
    """Compare each pair of splits on each covariate: by default, all with numbers or a few categories."""
    if len(splits) < 2:
        raise InvalidData("Comparing covariates needs at least two splits. Give another folder.")
    headings = [table.heading(covariate) for covariate in covariates] or [
        heading
        for heading in table.columns
        if table.numbers(heading) or 1 < len(set(table.categories(heading).values())) <= _MOST_CATEGORIES
    ]
    if not headings:
        raise InvalidData(f"{table.path} has no column of numbers or categories to compare.")
    return [_compare(table, heading, pair) for heading in headings for pair in combinations(splits, 2)]


def _compare(table: Table, heading: str, pair: tuple[Source, Source]) -> Comparison:
    from scipy import stats

    a, b = (list(table.values(heading, split.records).values()) for split in pair)
    for split, sample in zip(pair, (a, b), strict=True):
        if not sample:
            first = f"{split.name}, such as {min(split.records)}"
            raise InvalidData(f"{table.path} has no {heading} value for any record of {first}.")
    if isinstance(a[0], float):
        test, result = "kolmogorov-smirnov", stats.ks_2samp(a, b)
    else:
        counts = [[tally[level] for level in sorted({*a, *b})] for tally in (Counter(a), Counter(b))]
        test, result = "chi-squared", stats.chi2_contingency(counts)
    return Comparison(
        covariate=heading,
        splits=(pair[0].name, pair[1].name),
        counts=(len(a), len(b)),
        missing=sum(len(split.records) for split in pair) - len(a) - len(b),
        test=test,
        statistic=float(result.statistic),
        p=float(result.pvalue),
    )


def _print_duplicates(search: DuplicateSearch) -> None:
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
    for line in search.gaps():
        echo(line)


def _print_groups(parted: list[PartedGroup]) -> None:
    if parted:
        print(f"\nGroups in more than one split: {len(parted):,}")
        rows = [[each.column, each.group, ", ".join(map(str, each.records))] for each in parted]
        print_table(["Column", "Group", "Records"], rows)


def _print_comparisons(comparisons: list[Comparison]) -> None:
    rows = []
    for row in comparisons:
        splits, counts = ", ".join(row.splits), ", ".join(map(str, row.counts))
        result = figure(row.statistic), f"{row.p:.3g}", "differs" if row.p < _SIGNIFICANT else ""
        rows.append([row.covariate, splits, counts, row.missing, row.test, *result])
    if rows:
        print()
        print_table(["Covariate", "Splits", "Records", "Missing", "Test", "Statistic", "p", ""], rows)

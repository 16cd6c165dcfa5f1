"""Whether a hidden set is fair: no recording or patient is in two splits, and the splits are alike."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path

from snoozeboard_scoring.audit.covariates import Table
from snoozeboard_scoring.audit.duplicates import find_matches
from snoozeboard_scoring.audit.splits import Split
from snoozeboard_scoring.audit.traces import Trace, beat_trace, signal_trace
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels.records import skim_header

BEAT_SUFFIXES = (".qrs", ".atr", ".gqrs", ".wqrs")
_MANY_RECORDS, _SHORT_SECONDS = 1000, 60
_MOST_CATEGORIES = 20  # more than this, and a column holds names rather than categories


@dataclass(frozen=True, order=True)
class Member:
    split: str
    record: str

    def __str__(self) -> str:
        return f"{self.split}/{self.record}"


@dataclass(frozen=True)
class Duplicate:
    first: Member
    second: Member
    source: str
    """`beats`, `signals`, or `files` for an exact copy that no trace shows."""
    correlation: float = 1.0
    shift_seconds: float = 0.0
    overlap_seconds: float | None = None


@dataclass(frozen=True)
class DuplicateSearch:
    duplicates: list[Duplicate]
    compared: int
    not_compared: dict[Member, str]
    """The records that the search could not clear, each with the reason."""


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


def find_duplicates(
    splits: Sequence[Split],
    copies: Iterable[Sequence[Member]] = (),
    hashed: Collection[Member] = (),
    *,
    beat_suffixes: Sequence[str] = BEAT_SUFFIXES,
    progress: Callable[[str, int, int], None] = lambda source, done, total: None,
) -> DuplicateSearch:
    """Add the duplicates among WFDB records to the exact `copies` that were found among the `hashed` ones.

    The search goes by beats. If any record lacks them, it goes by signals too, so that it meets the others.
    """
    folders = {Member(s.name, name): s.records[name] for s in splits for name in sorted(s.wfdb)}
    if len(folders) > _MANY_RECORDS:  # wfdb is slow, and would find only exact copies of short records
        folders = {m: at for m, at in folders.items() if m not in hashed or not _is_short(at, m.record)}
    reasons: dict[Member, str] = {}

    def gather(source: str, read: Callable[[Path, str], Trace | None]) -> dict[Member, Trace]:
        def attempt(member: Member) -> Trace | None:
            try:
                return read(folders[member], member.record)
            except InvalidData as error:
                reasons.setdefault(member, str(error))
                return None

        traces = {}
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            for done, (member, trace) in enumerate(zip(folders, pool.map(attempt, folders), strict=True), 1):
                if trace:
                    traces[member] = trace
                progress(source, done, len(folders))
        return traces

    by_beats = gather("beats", partial(beat_trace, suffixes=beat_suffixes))
    by_signals = gather("signals", signal_trace) if len(by_beats) < len(folders) else {}
    exact = (Duplicate(*pair, "files") for members in copies for pair in combinations(members, 2))
    every = (*exact, *_pairs("signals", by_signals), *_pairs("beats", by_beats))
    found = {frozenset((d.first, d.second)): d for d in every}

    members = [Member(split.name, name) for split in splits for name in split.records]
    not_compared = {
        m: "It has no input that could be read." for m in members if m not in hashed and m not in folders
    }
    beats_only = by_beats.keys() - by_signals.keys()
    for member in folders:
        if member not in by_beats and member not in by_signals:
            not_compared[member] = reasons.get(member, "It has neither beat annotations nor signal files.")
        elif member not in by_beats and beats_only:
            not_compared[member] = (
                "It has no beat annotations, so it was not compared with the records that have no signal "
                "files."
            )
    duplicates = sorted(found.values(), key=lambda pair: (pair.first, pair.second))
    return DuplicateSearch(duplicates, len(members) - len(not_compared), not_compared)


def _is_short(folder: Path, name: str) -> bool:
    header = skim_header(folder / f"{name}.hea")
    return header is not None and 0 < header.samples < _SHORT_SECONDS * header.frequency


def _pairs(source: str, traces: dict[Member, Trace]) -> Iterator[Duplicate]:
    members = list(traces)
    for first, second, alignment in find_matches(list(traces.values())):
        yield Duplicate(members[first], members[second], source, *alignment)


def parted_groups(heading: str, splits: Sequence[Split], tables: Sequence[Table]) -> list[PartedGroup]:
    """Return the values of a column that are in several splits. Each split has its own table."""
    members = defaultdict(list)
    for split, table in zip(splits, tables, strict=True):
        for name, group in table.ids(heading, split.records).items():
            members[group].append(Member(split.name, name))
    return [
        PartedGroup(heading, group, own) for group, own in members.items() if own[0].split != own[-1].split
    ]


def compare_splits(splits: Sequence[Split], table: Table, covariates: Sequence[str] = ()) -> list[Comparison]:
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


def _compare(table: Table, heading: str, pair: tuple[Split, Split]) -> Comparison:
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

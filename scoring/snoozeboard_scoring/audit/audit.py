"""Whether a hidden set is fair: no recording or patient is in two splits, and the splits are alike."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from snoozeboard_scoring.audit.covariates import Table
from snoozeboard_scoring.audit.duplicates import find_matches
from snoozeboard_scoring.audit.splits import Split
from snoozeboard_scoring.audit.traces import Trace, beat_trace, signal_trace
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels.records import read_header, skim_header
from snoozeboard_scoring.tables import folded_id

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


Progress = Callable[[str, int, int], None]


def find_duplicates(
    splits: Sequence[Split],
    copies: Iterable[Sequence[Member]] = (),
    hashed: Collection[Member] = (),
    *,
    beat_suffixes: Sequence[str] = BEAT_SUFFIXES,
    progress: Progress | None = None,
) -> DuplicateSearch:
    """Add the duplicates among WFDB records to the exact `copies` that were found among the `hashed` ones.

    The search goes by beats. If any record lacks them, it goes by signals too, so that it meets the others.
    """
    folders = {Member(s.name, name): s.records[name] for s in splits for name in sorted(s.wfdb)}
    if len(folders) > _MANY_RECORDS:  # wfdb is slow, and would find only exact copies of short records
        folders = {m: at for m, at in folders.items() if m not in hashed or not _is_short(at, m.record)}
    reasons: dict[Member, str] = {}

    def beats(member: Member) -> Trace | None:
        present = (s for s in beat_suffixes if (folders[member] / f"{member.record}{s}").is_file())
        return next(filter(None, (beat_trace(folders[member], member.record, s) for s in present)), None)

    def signals(member: Member) -> Trace | None:
        return (
            signal_trace(folders[member], member.record)
            if _has_signals(folders[member], member.record)
            else None
        )

    def gather(source: str, read: Callable[[Member], Trace | None]) -> dict[Member, Trace]:
        def attempt(member: Member) -> Trace | None:
            try:
                return read(member)
            except InvalidData as error:
                reasons.setdefault(member, str(error))
                return None

        traces = {}
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            for done, (member, trace) in enumerate(zip(folders, pool.map(attempt, folders), strict=True), 1):
                if trace:
                    traces[member] = trace
                if progress:
                    progress(source, done, len(folders))
        return traces

    by_beats = gather("beats", beats)
    by_signals = gather("signals", signals) if len(by_beats) < len(folders) else {}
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


def _has_signals(folder: Path, name: str) -> bool:
    files = read_header(folder, name).signal_files
    if not files or not all((folder / file).is_file() for file in files):
        return False
    for file, least in files.items():
        if (size := (folder / file).stat().st_size) < least:
            raise InvalidData(f"{folder / file} has {size:,} bytes, but its header implies {least:,}.")
    return True


def _pairs(source: str, traces: dict[Member, Trace]) -> Iterator[Duplicate]:
    members = list(traces)
    for m in find_matches(list(traces.values())):
        yield Duplicate(
            members[m.first], members[m.second], source, m.correlation, m.shift_seconds, m.overlap_seconds
        )


def parted_groups(heading: str, splits: Sequence[Split], tables: Sequence[Table]) -> list[PartedGroup]:
    """Return the values of a column that are in several splits. Each split has its own table."""
    members = defaultdict(list)
    for split, table in zip(splits, tables, strict=True):
        group_of = table.categories(heading)
        for name in (each for each in split.records if each.lower() in group_of):
            members[folded_id(group_of[name.lower()])].append(Member(split.name, name))
    return [
        PartedGroup(heading, group, own) for group, own in members.items() if own[0].split != own[-1].split
    ]


def compare_splits(splits: Sequence[Split], table: Table, covariates: Sequence[str] = ()) -> list[Comparison]:
    """Each pair of splits on each covariate: by default, every column of numbers or a few categories."""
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

    numbers = table.numbers(heading)
    values = numbers or table.categories(heading)
    a, b = ([values[name.lower()] for name in split.records if name.lower() in values] for split in pair)
    for split, sample in zip(pair, (a, b), strict=True):
        if not sample:
            raise InvalidData(
                f"{table.path} has no {heading} value for any record of {split.name}, such as "
                f"{min(split.records)}."
            )
    if numbers:
        result = stats.ks_2samp(a, b)
    else:
        levels = sorted({*a, *b}, key=str)
        counts = np.array([[tally[level] for level in levels] for tally in (Counter(a), Counter(b))])
        result = stats.chi2_contingency(counts)
    return Comparison(
        covariate=heading,
        splits=(pair[0].name, pair[1].name),
        counts=(len(a), len(b)),
        missing=sum(len(split.records) for split in pair) - len(a) - len(b),
        test="kolmogorov-smirnov" if numbers else "chi-squared",
        statistic=float(result.statistic),
        p=float(result.pvalue),
    )

"""Finding the records that are copies: by the digests of their inputs, and by the traces of WFDB records."""

import os
import sys
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path

from snoozeboard_cli.datasets.matching import find_matches
from snoozeboard_cli.datasets.sources import Member, Source
from snoozeboard_cli.datasets.traces import Trace, beat_trace, signal_trace
from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, leaks, paths
from snoozeboard_core.data.formats.content import Rules, no_renaming
from snoozeboard_core.data.manifest import UNREAD, Shape
from snoozeboard_scoring import tables
from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.labels import LabelKind, label_suffix
from snoozeboard_scoring.labels.records import skim_header

_BEAT_SUFFIXES = (".qrs", ".atr", ".gqrs", ".wqrs")
_NOT_SIGNALS = (".hea", *map(label_suffix, LabelKind))
_MANY_RECORDS, _SHORT_SECONDS = 1000, 60
_TELLING_BYTES = 50  # rows that compress to less may equal others by chance

# A record's name, a digest of its inputs, and a test of whether they are too rich to be equal by chance.
_Signature = tuple[str, str, Callable[[], bool]]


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

    def gaps(self) -> Iterator[str]:
        """Yield a line for each reason why records were not compared."""
        by_reason = defaultdict(list)
        for member, reason in self.not_compared.items():
            by_reason[reason].append(member)
        for reason, (first, *others) in by_reason.items():
            yield f"Not compared: {first}{f' and {len(others):,} more like it' if others else ''}. {reason}"


def _signatures(source: Source) -> Iterator[_Signature]:
    """Yield the signature of each record's largest input file, or else of its rows."""
    data, folder = source.data, source.folder
    is_input, largest = paths.matcher(data.inputs or ["*"]), dict[str | None, list[str]]()
    for name in folder.names:
        inputs = filter(is_input, folder.files.get(name, ()))
        if own := [each for each in inputs if not each.endswith(_NOT_SIGNALS)]:
            largest[name] = [max(own, key=lambda path: folder.listing[path].st_size)]
    unparsed = [*([".mat"] if source.headers else []), *([] if data.columns else tables.ENDINGS)]
    index = source.read(largest, binary=[*(data.binary or ()), *unparsed])
    for file in (each for each in index.tree.files if each.digest != UNREAD):
        # A file that lacks its allow-list would be rewritten as empty, so its own bytes stand for it.
        if not (file.shown and all(getattr(data, key) for key in file.shape.needs)):
            file.shown, file.shape = file.digest, Shape(formats.WHOLE)
        yield str(file.record), file.shown, partial(leaks.is_telling, index, file)
    if rest := [name for name in folder.names if name not in largest]:
        yield from _row_signatures(source, rest, is_input)


def _row_signatures(source: Source, names: list[str], is_input: paths.Matcher) -> Iterator[_Signature]:
    listed, inputs = Rules(source.data), {}  # by table: the rules that keep its inputs but not the names
    for path, table in source.folder.tables.items():
        allowed = listed.fields if formats.format_of(path) == formats.JSON else listed.columns
        headings = list(table.values(source.folder.names[:1], allowed.has if allowed.given else bool))
        if headings and is_input(path):
            inputs[table] = Rules(Data(hidden="", columns=headings, fields=headings))

    def size(chosen: list[str]) -> int:
        shown = (table.shown(chosen, rules, no_renaming) for table, rules in inputs.items())
        return sum(len(zlib.compress(each.data)) for each in shown)

    def is_telling(name: str) -> bool:
        return size([name]) - size([]) >= _TELLING_BYTES

    digests = (table.digests(names, rules, no_renaming) for table, rules in inputs.items())
    for name, *own in zip(names, *digests, strict=True) if inputs else ():
        yield name, "".join(own), partial(is_telling, name)


def _exact_copies(sources: Sequence[Source]) -> tuple[list[Duplicate], set[Member]]:
    """Return the pairs of records that have the same inputs, and all the records that were compared."""
    alike, is_telling, pairs = defaultdict(list), {}, list[Duplicate]()
    for source in sources:
        for name, digest, test in _signatures(source):
            alike[digest].append(Member(source.name, name))
            is_telling[digest] = test
    for digest, members in alike.items():
        if 1 < len(members) <= leaks.MOST_ALIKE and is_telling[digest]():
            pairs += (Duplicate(*pair, "files") for pair in combinations(members, 2))
    return pairs, {member for members in alike.values() for member in members}


def _is_short(folder: Path, name: str) -> bool:
    header = skim_header(folder / f"{name}.hea")
    return header is not None and 0 < header.samples < _SHORT_SECONDS * header.frequency


def _traces(
    kind: str,
    read: Callable[[Path, str], Trace | None],
    folders: Mapping[Member, Path],
    reasons: dict[Member, str],
) -> dict[Member, Trace]:
    """Return the trace of each record that has one. Add to `reasons` why any could not be read."""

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
            if sys.stderr.isatty():
                line = f"Reading {kind}: {done:,} of {len(folders):,} records"
                print(line if done < len(folders) else " " * len(line), end="\r", file=sys.stderr, flush=True)
    return traces


def find_duplicates(sources: Sequence[Source], beats: str | None = None) -> DuplicateSearch:
    """Find the exact copies, and the WFDB records that overlap. `beats` is the extension of their beat files.

    The search goes by beats. If any record lacks them, it goes by signals too, so that it meets the others.
    """
    pairs, hashed = _exact_copies(sources)
    folders = {Member(s.name, name): s.records[name] for s in sources for name in sorted(s.headers)}
    if len(folders) > _MANY_RECORDS:  # wfdb is slow, and would find only exact copies of short records
        folders = {m: at for m, at in folders.items() if m not in hashed or not _is_short(at, m.record)}
    reasons: dict[Member, str] = {}
    suffixes = [f".{beats.lstrip('.')}"] if beats else _BEAT_SUFFIXES
    by_beats = _traces("beats", partial(beat_trace, suffixes=suffixes), folders, reasons)
    by_signals = _traces("signals", signal_trace, folders, reasons) if len(by_beats) < len(folders) else {}
    for kind, traces in (("signals", by_signals), ("beats", by_beats)):
        traced = list(traces)
        for first, second, alignment in find_matches(list(traces.values())):
            pairs.append(Duplicate(traced[first], traced[second], kind, *alignment))
    found = {frozenset((pair.first, pair.second)): pair for pair in pairs}  # the last one stays

    members = [Member(source.name, name) for source in sources for name in source.records]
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

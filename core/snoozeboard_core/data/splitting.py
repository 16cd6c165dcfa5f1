"""Any organiser's records as `snoozeboard dataset` needs them: their columns and their copies."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from shlex import quote

from snoozeboard_core.challenge_file import Data
from snoozeboard_core.data import formats, groups, layout, leaks, paths, suggestions
from snoozeboard_core.data.formats.content import Rules, no_renaming
from snoozeboard_core.data.indexing import Index
from snoozeboard_core.data.inventory import Inventory
from snoozeboard_core.data.layout import Folder
from snoozeboard_core.data.manifest import UNREAD, Shape
from snoozeboard_core.data.record_tables import RecordTable
from snoozeboard_core.text import pasteable, sentence, some
from snoozeboard_scoring import tables
from snoozeboard_scoring.audit.audit import Member
from snoozeboard_scoring.audit.covariates import Table, one_column
from snoozeboard_scoring.audit.duplicates import MOST_ALIKE
from snoozeboard_scoring.audit.splits import Split, read_list
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.labels import LabelKind, label_suffix
from snoozeboard_scoring.labels.records import find_records

HEADERS = "{record}.hea"  # stands for `records` where headers or a list give the names

_NOT_SIGNALS = (".hea", *map(label_suffix, LabelKind))
_SAMPLE = 20  # records that show whether a field is worth reading from all
_LARGE = 1 << 20  # larger arrays are signals, and are not searched for fields
_TELLING_BYTES = 50  # rows that compress to less may equal others by chance


@dataclass(frozen=True)
class Source:
    """One folder of records, with the name of its split."""

    name: str
    data: Data
    folder: Folder

    @cached_property
    def headers(self) -> dict[str, str]:
        """Return the path of each record's own WFDB header, if it has one."""
        files = ((name, path) for name, own in self.folder.files.items() for path in own)
        return {name: path for name, path in files if name and paths.base_name(path) == f"{name}.hea"}

    @cached_property
    def split(self) -> Split:
        first = {name: own[0] for name, own in self.folder.files.items()} | self.headers
        above = {name: first.get(name, "").rpartition("/")[0] for name in self.folder.names}
        folders = {each: self.folder.root / each for each in set(above.values())}
        return Split(self.name, {name: folders[each] for name, each in above.items()}, self.headers.keys())

    def _read(self, files: dict[str | None, list[str]], **keys: object) -> Index:
        """Read only these files, all as inputs, with some of the challenge's keys changed."""
        data = self.data.model_copy(update={"inputs": ["*"], "rename": None, **keys})
        listing = {path: self.folder.listing[path] for own in files.values() for path in own}
        folder = Folder(self.folder.root, listing, list(filter(None, files)), files=files)
        return Index(data, folder, Inventory(), hidden=False, shown=True).read()

    def values(self, label: str | None) -> groups.Values:
        """Return the columns and fields with this name. With none, return those named like a patient's id."""
        folder, is_text = self.folder, paths.matcher(self.data.text or ())

        def has_fields(path: str) -> bool:
            kind = formats.format_of(path)
            is_signal = kind == formats.ARRAYS and folder.listing[path].st_size > _LARGE
            return bool(is_text(path)) or (kind in formats.READERS and not is_signal)

        def fields(names: Sequence[str]) -> dict[str, dict[str, str]]:
            files = ((name, list(filter(has_fields, folder.files.get(name, ())))) for name in names)
            found = self._read(dict(files), group=label).values
            return {name: values for name, values in found.items() if wanted(name)}

        wanted = groups.candidates(self.data.model_copy(update={"group": label}))
        columns = {
            (path, heading): cells
            for path, table in folder.tables.items()
            for heading, cells in table.values(folder.names, wanted).items()
        }
        has_fields_wanted = fields(folder.names[:: 1 + len(folder.names) // _SAMPLE])
        found = fields(folder.names) if has_fields_wanted else {}
        counts = Counter([*found, *(heading for _, heading in columns)])
        return found | {key[1] if counts[key[1]] == 1 else ":".join(key): columns[key] for key in columns}

    def cells(self, label: str) -> Mapping[str, str]:
        """Return each record's value in a column, a field, or a pattern of names with `{group}`."""
        if "{group}" in label:
            return groups.by_record(label, self.folder.names, {})
        found = self.values(label)
        exact = [each for each in found if tables.folded(each) == tables.folded(label)] or list(found)
        if len(exact) > 1:
            raise InvalidData(f"{quoted(label)} is in several tables. Name one of {some(exact)}.")
        return found[exact[0]] if exact else {}

    def signatures(self) -> Iterator[tuple[str, str, Callable[[], bool]]]:
        """Yield each record's name, a digest of its largest input or else its rows, and a test of that."""
        data, folder = self.data, self.folder
        is_input, largest = paths.matcher(data.inputs or ["*"]), dict[str | None, list[str]]()
        for name in folder.names:
            inputs = filter(is_input, folder.files.get(name, ()))
            if own := [each for each in inputs if not each.endswith(_NOT_SIGNALS)]:
                largest[name] = [max(own, key=lambda path: folder.listing[path].st_size)]
        unparsed = [*([".mat"] if self.headers else []), *([] if data.columns else tables.ENDINGS)]
        index = self._read(largest, binary=[*(data.binary or ()), *unparsed])
        for file in (each for each in index.tree.files if each.digest != UNREAD):
            # A file that lacks its allow-list would be rewritten as empty, so its own bytes stand for it.
            if not (file.shown and all(getattr(data, key) for key in file.shape.needs)):
                file.shown, file.shape = file.digest, Shape(formats.WHOLE)
            yield str(file.record), file.shown, partial(leaks.is_telling, index, file)
        if rest := [name for name in folder.names if name not in largest and self._row_rules]:
            digests = (table.digests(rest, rules, no_renaming) for table, rules in self._row_rules.items())
            for name, *own in zip(rest, *digests, strict=True):
                yield name, "".join(own), partial(self._has_telling_rows, name)

    @cached_property
    def _row_rules(self) -> dict[RecordTable, Rules]:
        """Return, for each input table, the rules that keep its inputs but not the records' names."""
        listed, found = Rules(self.data), {}
        is_input = paths.matcher(self.data.inputs or ["*"])
        for path, table in self.folder.tables.items():
            allowed = listed.fields if formats.format_of(path) == formats.JSON else listed.columns
            headings = list(table.values(self.folder.names[:1], allowed.has if allowed.given else bool))
            if headings and is_input(path):
                found[table] = Rules(Data(hidden="", columns=headings, fields=headings))
        return found

    def _has_telling_rows(self, name: str) -> bool:
        def size(names: list[str]) -> int:
            shown = (table.shown(names, rules, no_renaming) for table, rules in self._row_rules.items())
            return sum(len(zlib.compress(each.data)) for each in shown)

        return size([name]) - size([]) >= _TELLING_BYTES


def read_sources(data: Data, places: Mapping[str, Path]) -> list[Source]:
    """Find the records of each folder or list: by `data.records`, by WFDB headers, or by the only pattern."""
    found, listings = list[Source](), dict[Path, paths.Listing]()

    def add(name: str, root: Path, listing: paths.Listing, names: Sequence[str] | None) -> None:
        like = None if names is None else Folder(root, {}, list(names))
        keys = data.model_copy(update={"records": data.records or HEADERS})
        try:
            found.append(Source(name, keys, layout.arrange(keys, root, listing, like=like)))
        except InvalidData as error:
            raise InvalidData(sentence(str(error))) from None

    for name, path in places.items():
        if path.is_file():
            for split, root, names in read_list(name, path):
                has_files = any(paths.owner(each.name, names) for each in root.glob("*"))
                add(split, root, layout.list_folder(root) if has_files else {}, sorted(names))
            continue
        listing = listings[path] = layout.list_folder(path)
        has_headers = not data.records and any(each.endswith(".hea") for each in listing)
        add(name, path, listing, None if data.records else list(find_records(path) if has_headers else ()))
        if data.records and not found[-1].folder.names:
            raise InvalidData(suggestions.no_records(data, found[-1].folder))
    if data.records or not listings or all(_is_wfdb(each.folder) for each in found):
        return found
    return read_sources(data.model_copy(update={"records": _only_pattern(data, listings)}), places)


def _is_wfdb(folder: Folder) -> bool:
    """Return whether headers name the records. They do not if "17_MV.hea" lies beside "17.txt"."""
    stems = set(map(paths.stem, folder.undeclared))
    return bool(folder.names) and not any(paths.owner(name, stems) for name in folder.names)


def _only_pattern(data: Data, listings: Mapping[Path, paths.Listing]) -> str:
    """Return the pattern that explains every file, unless another does so with other records."""
    is_declared = paths.matcher([*(data.ignore or ()), *(data.shared or ())])
    rest = {}
    for root, listing in listings.items():
        rest[root] = {path: status for path, status in listing.items() if not is_declared(path)}
    found = suggestions.record_patterns(rest)
    readings = dict[frozenset[tuple[str, ...]], str]()
    for pattern, folders in found:
        if not any(folder.undeclared or folder.refused for folder in folders):
            records = (tuple(folder.files.get(name, [name])) for folder in folders for name in folder.names)
            readings.setdefault(frozenset(records), pattern)
    if len(readings) == 1:
        return readings.popitem()[1]
    where = some(list(map(str, listings)))
    if not found:
        raise InvalidData(f"{where} contains no records that could be found. Give --records PATTERN.")
    choices = (f"--records {quote(pattern)}  # {folders[0].summary}" for pattern, folders in found[:6])
    raise InvalidData(f"It is not certain what the records of {where} are. Add one of:{pasteable(choices)}")


def column(sources: Sequence[Source], table: Table | None, label: str, *, required: bool = True) -> Table:
    """Return `table` if it has this column, or else a table of the folders' own column or field."""
    if table and table.has(label):
        return table
    cells = {name: cell for source in sources for name, cell in source.cells(label).items()}
    if cells or not required:
        return one_column(sources[0].folder.root, label, cells)
    if table:
        return table  # which refuses the label, and lists its columns
    folder = sources[0].folder
    for reason in folder.refused.values():
        raise InvalidData(reason)
    known = suggestions.read_sample(sources[0].data, {"public": folder}, _SAMPLE)[1][0].values
    has = some([quoted(each) for each in known if not each.startswith(("the ", "("))], 40)
    raise InvalidData(f"{folder.root} has no column or field {quoted(label)}. It has {has or 'none'}.")


def likely_subjects(sources: Sequence[Source], table: Table | None) -> dict[str, str]:
    """Return what looks like a patient's id and is the same for several records, with the evidence."""
    sides = [(source.folder.names, source.values(None)) for source in sources]
    given = groups.undeclared([(list(table.records), table.columns)]) if table else ()
    return dict([*given, *groups.undeclared(sides)])


def exact_copies(sources: Sequence[Source]) -> tuple[list[list[Member]], set[Member]]:
    """Return the sets of records that have the same inputs, and all the records that were compared."""
    alike, is_telling = defaultdict(list), {}
    for source in sources:
        for name, digest, test in source.signatures():
            alike[digest].append(Member(source.name, name))
            is_telling[digest] = test
    copies = [each for digest, each in alike.items() if 1 < len(each) <= MOST_ALIKE and is_telling[digest]()]
    return copies, {member for members in alike.values() for member in members}

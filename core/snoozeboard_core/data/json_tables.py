"""JSON that holds many records: lists of objects that each name one, or objects with a key for each."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from snoozeboard_core.data.formats import documents
from snoozeboard_core.data.formats.content import KEY, Content, Renaming, Rules, Value
from snoozeboard_core.data.formats.documents import NOTHING, Filter, Filtered, joined
from snoozeboard_core.data.record_keys import Cell, Finder, NoKey, key_place, require_all, rows_by_record
from snoozeboard_core.data.record_tables import REPEATS, RecordTable, are_repeats, distinct, rows_for
from snoozeboard_sandbox.digests import digest_of, json_digest
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.tables import Row, folded

MEMBER = "*"  # the heading of an object's own keys

_DEEPEST = 4
_MOST_MEMBERS = 100  # an object with more holds rows, and not further lists
_MOST_HEADINGS = 200


def _flat(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and depth < _DEEPEST:
        for key, each in value.items():
            yield from _flat(each, joined(path, key), depth + 1)
    else:
        yield path, documents.text_of(value)


@dataclass(eq=False)
class Part:
    """A list of objects, or an object, seen as a table. A row's source is its item, or its key and value."""

    path: str
    container: Any
    key: str = ""
    by_record: dict[str, list[Any]] = field(default_factory=dict)
    sparse: bool = False

    def __post_init__(self) -> None:
        self.keyed = isinstance(self.container, dict)
        sources = self.container.items() if self.keyed else self.container
        found = [(self.flat(source), source) for source in sources]
        self.headings = list(dict.fromkeys(name for cells, _ in found for name in cells))[:_MOST_HEADINGS]
        self.rows = [
            Row(number, [cells.get(name, "") for name in self.headings], source)
            for number, (cells, source) in enumerate(found, 1)
        ]

    @property
    def possible_keys(self) -> list[str]:
        return self.headings[:1] if self.keyed else self.headings

    def flat(self, source: Any) -> dict[str, str]:
        return {MEMBER: source[0], **dict(_flat(source[1]))} if self.keyed else dict(_flat(source))

    def cell(self, source: Any) -> Cell:
        found = source[0] if self.keyed else source.get(self.key)
        return found if isinstance(found, str | int) else self.flat(source)[self.key]

    def holding(self, sources: Iterable[Any]) -> Any:
        return dict(sources) if self.keyed else list(sources)

    def declared_key(self, keys: Iterable[str]) -> str | None:
        if not self.rows:  # an empty list has no headings to go by
            return next((key.rpartition(".")[2] for key in keys if key.rpartition(".")[0] == self.path), None)
        wanted = set(map(folded, keys))
        return next((each for each in self.possible_keys if folded(joined(self.path, each)) in wanted), None)

    def reference(self, others: Iterable["Part"]) -> "tuple[str, Part] | None":
        """Find a key such as COCO's "image_id", which holds the "id" of an object in the list "images"."""
        for other in (each for each in others if each is not self and "id" in each.headings):
            if (key := f"{other.path.rpartition('.')[2].removesuffix('s')}_id") in self.headings:
                return key, other
        return None


def parts_of(value: Any, path: str = "", depth: int = 0) -> Iterator[Part]:
    if isinstance(value, dict) or (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
        yield Part(path, value)
    if isinstance(value, dict) and depth < _DEEPEST and len(value) <= _MOST_MEMBERS:
        for key, each in value.items():
            yield from parts_of(each, joined(path, key), depth + 1)


class JsonTable(RecordTable):
    """JSON that is cut by record in every part that names the records, whether its key is declared or not."""

    def __init__(self, data: bytes, path: str, find: Finder, keys: Sequence[str], *, sparse: bool) -> None:
        self._document, self._by_line = documents.load(data, path)
        self._parts: list[Part] = []
        every = list(parts_of(self._document))
        for part in sorted(every, key=lambda each: bool(each.reference(every))):
            if any(each.keyed and part.path.startswith(joined(each.path, "")) for each in self._parts):
                continue  # it is within one record's value
            part.sparse = sparse
            with suppress(NoKey):
                self._parts.append(self._find_rows(part, part.declared_key(keys), find, path))
        self.keys = [joined(part.path, part.key) for part in self._parts]
        if absent := [key for key in keys if folded(key) not in map(folded, self.keys)]:
            has = [quoted(joined(part.path, each)) for part in every for each in part.possible_keys[:20]]
            raise InvalidData(f"has no {quoted(absent[0])}. It has {', '.join(has[:40])}")
        if not self._parts:
            raise NoKey("has no objects or keys that name the records")
        self.several = any(len(rows) > 1 for part in self._parts for rows in part.by_record.values())
        self._repeats = dict[tuple[Part, Rules], bool]()

    def key_cells(self) -> Iterator[tuple[str, dict[str, Cell]]]:
        for part in self._parts:
            cells = {name: part.cell(rows[0]) for name, rows in part.by_record.items()}
            if (reference := part.reference(self._parts)) and part.key == reference[0]:
                cells = {name: rows[0]["id"] for name, rows in reference[1].by_record.items()}
            yield part.key, cells

    def _find_rows(self, part: Part, key: str | None, find: Finder, path: str) -> Part:
        name_of: Callable[[str], str | None] = find
        if (reference := part.reference(self._parts)) and key in (None, reference[0]):
            key, other = reference
            ids, names = other.headings.index("id"), other.headings.index(other.key)
            name_of, part.sparse = {row.cells[ids]: find(row.cells[names]) for row in other.rows}.get, True
        elif key is None:
            declare = f"{path}:{joined(part.path, '')}"
            key = part.headings[key_place(part.possible_keys, part.rows, find, declare)]
        if part.rows:
            unit = f"{part.path} item".strip()
            part.by_record = rows_by_record(part.rows, part.headings.index(key), name_of, unit=unit)
        if not part.sparse:
            require_all(part.by_record, find.names, path)
        part.key = key
        return part

    def _document_with(self, contents: Callable[[Part], Any]) -> Any:
        """Copy the document, with other contents in each part that is cut."""
        new = {id(part.container): contents(part) for part in self._parts}

        def copy(value: Any, depth: int) -> Any:
            if id(value) in new:
                return new[id(value)]
            deeper = isinstance(value, dict) and depth < _DEEPEST
            return {key: copy(each, depth + 1) for key, each in value.items()} if deeper else value

        return copy(self._document, 0)

    def cut(self, names: Sequence[str]) -> bytes:
        document = self._document_with(lambda part: part.holding(rows_for(names, part.by_record)))
        return documents.dump(document, by_line=self._by_line)

    def _has_repeats(self, part: Part, rules: Rules) -> bool:
        if (part, rules) not in self._repeats:
            values, records = Filter(rules, None), () if part.keyed else part.by_record.values()
            is_alike = are_repeats(records, lambda item: repr(values.keep(item, part.path, 1)))
            self._repeats[part, rules] = is_alike and not all(each.kept for each in values.values.values())
        return self._repeats[part, rules]

    def _seen(self, part: Part, name: str, values: Filter, renaming: Renaming) -> list[Any]:
        """Filter a record's rows. Rows left with only its name become one, as their number could tell."""
        values.rename, sources = (rename := renaming(name)), part.by_record.get(name, [])
        if part.keyed:
            members = [(key, values.keep(value, part.path, 1)) for key, value in sources]
            members = [(key, value) for key, value in members if value is not NOTHING or not part.sparse]
            return [(rename(KEY, key) if rename else key, {} if v is NOTHING else v) for key, v in members]
        rows = [row for row in (values.keep(item, part.path, 1) for item in sources) if row is not NOTHING]
        if rows and self._has_repeats(part, values.rules):
            values.values[REPEATS] = Value("", REPEATS, "", False)
            rows = distinct(rows, repr)
        if rename:
            key = rename(KEY, str(part.cell(sources[0]))) if sources else ""
            rows = [row | {part.key: key} if part.key in row else row for row in rows]
        return [row for row in rows if dict(_flat(row)).keys() != {part.key}] or rows[: not part.sparse]

    def shown(self, names: Sequence[str], rules: Rules, renaming: Renaming) -> Content:
        def contents(part: Part) -> Filtered:
            rows = part.holding(row for name in names for row in self._seen(part, name, values, renaming))
            return Filtered(rows or NOTHING)

        values = Filter(rules, None)
        document = self._document_with(contents)
        values.rename = renaming(None)
        return values.content(document, by_line=self._by_line)

    def digests(self, names: Sequence[str], rules: Rules | None, renaming: Renaming) -> Iterator[str]:
        if rules is None:
            rest = json_digest(self._document_with(lambda part: None))
            rows = ([part.by_record.get(name) for part in self._parts] for name in names)
        else:
            values, rest = Filter(rules, None), digest_of(self.shown([], rules, renaming).data)
            rows = ([self._seen(part, name, values, renaming) for part in self._parts] for name in names)
        return (json_digest([rest, each]) for each in rows)

    def values(self, names: Sequence[str], wanted: Callable[[str], object]) -> dict[str, dict[str, str]]:
        found = defaultdict[str, dict[str, str]](dict)
        for part in self._parts:
            paths = {each: joined(part.path, each).rstrip(".") or documents.TOP for each in part.headings}
            paths = {each: path for each, path in paths.items() if each != part.key and wanted(path)}
            for name in names if paths else ():
                rows = [part.flat(source) for source in part.by_record.get(name, ())]
                for heading, path in paths.items():
                    found[path][name] = max((row.get(heading, "") for row in rows), default="")
        return dict(found)

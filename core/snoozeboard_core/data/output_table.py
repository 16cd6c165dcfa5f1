"""One output file for many records. Its rows are sorted by record on disk, so memory stays bounded."""

import hashlib
import json
import os
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from enum import Enum, auto
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple

from snoozeboard_core.data.formats import documents
from snoozeboard_core.data.output_names import Named, OutputNames
from snoozeboard_sandbox.digests import json_digest
from snoozeboard_sandbox.text import open_text
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.tables import Delimited, folded, stream_table

LARGEST_JSON = 64 << 20
_BUFFER = 4 << 20  # characters that are held before they are written
_MOST_COLUMNS = 100  # in which names are looked for

_Rows = Iterator[tuple[str, str]]  # each with its record


class Origin(Enum):
    """The writer of a folder of outputs."""

    ENTRY = auto()
    FALLBACK = auto()  # its rows take the entry's columns, with blanks for those that it lacks
    STORE = auto()  # outputs that were accepted earlier


class _Form(NamedTuple):
    """The text that is written before, between and after a file's rows."""

    start: str = ""
    between: str = ""
    end: str = ""
    table: Delimited | None = None


_JSON_OBJECT = _Form("{", ",\n", "}\n")
_JSON_LIST = _Form("[", ",\n", "]\n")
_JSON_LINES = _Form("", "\n", "\n")


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _counts_rows(names: Collection[str]) -> bool:
    numbers = [int(name) for name in names if name.isdecimal()]
    return len(numbers) == len(names) > 1 and all(b == a + 1 for a, b in pairwise(numbers))


def _places(first: Delimited, other: Delimited, origin: Origin) -> list[int | None]:
    """Return where the other table has each of the first's columns, by name."""
    ours, theirs = (list(map(folded, each.headings)) for each in (first, other))
    if ours == theirs:
        return list(range(len(ours)))
    lacking, spare = sorted(set(ours) - set(theirs) - {""}), sorted(set(theirs) - set(ours) - {""})
    fits = not (lacking and spare) if origin is Origin.FALLBACK else not (lacking or spare)
    if not fits or len(set(ours)) < len(ours):
        odd = quoted([*lacking, *spare, *ours][0])
        raise InvalidData(f"has the column {odd} for some records, and not for others")
    return [theirs.index(each) if each in theirs else None for each in ours]


class OutputTable:
    def __init__(self, spool: Path, *, key: str | None, likely_keys: Sequence[str], rows: str) -> None:
        """Start empty. With no `key`, names are looked for under the `likely_keys`, which the labels have."""
        self._spool, self._key, self._rows = spool, key, rows
        self._likely = {folded(each) for key in likely_keys for each in (key, key.rpartition(".")[2])} - {""}
        self._likely = {each for each in self._likely if not each.startswith("#")}
        self._form, self._has_rows = _Form(), False  # the form is that of the first file with a row
        self._pieces: dict[str, array[int]] = {}  # by record: the offsets and sizes of its rows in the spool
        self.repeated: set[str] = set()  # the records that had several rows, where one is allowed

    def add(self, path: Path, names: OutputNames, origin: Origin) -> dict[str, str]:
        """Keep a file's rows for these records and return each record's digest, or raise `InvalidData`."""
        with path.open("rb") as file:
            start = open_text(file).read(1000)
        read = self._read_json if re.match(r'\s*(\[\s*[{\[\]"]|\{)', start) else self._read_table
        is_blank = self._rows == "any" and len(start) < 1000 and not start.strip('\r\n "')
        with path.open("rb") as file, self._spool.open("a+b") as spool:
            form, rows = (self._form, iter(())) if is_blank else read(file, names, origin)
            pieces, counts = _spooled(rows, spool, form.between)
            if self._rows == "one" and origin is not Origin.STORE:
                self.repeated |= {name for name, count in counts.items() if count > 1}
                pieces = {name: each for name, each in pieces.items() if counts[name] == 1}
            if self._rows == "any":
                pieces = {name: pieces.get(name, array("q")) for name in names.true_names.values()}
            self._form, self._has_rows, digests = form, self._has_rows or bool(counts), {}
            self._pieces |= pieces
            head = json_digest(form.table.head if form.table else []).encode()
            for name in pieces:
                digest = hashlib.sha256(head)
                for piece in self._read(spool, name):
                    digest.update(piece)
                digests[name] = f"sha256:{digest.hexdigest()}"
        return digests

    def _reader(self, heading: str, names: OutputNames, origin: Origin) -> Callable[[str], Named | None]:
        """Return a reader of names. It is strict where rows are optional, or a typo would be no finding."""
        read = names.under(heading)

        def strictly(cell: str) -> Named:
            if found := read(cell):
                return found
            what = f"for {quoted(cell)}" if cell else "without a name"
            raise InvalidData(f"has a row {what}, but each must name one of the records that were run")

        return strictly if self._rows == "any" and origin is not Origin.STORE else read

    def _find_key(
        self, headings: Sequence[str], rows: Iterable[Sequence[str]], names: OutputNames, origin: Origin
    ) -> str:
        """Find the column that names most records, which must be beyond doubt."""
        named = defaultdict[int, dict[str, int]](dict)
        # An evaluator is likely to read the column that the labels have, so no other may stand in for it.
        usual = [at for at, heading in enumerate(headings) if folded(heading) in self._likely]
        readers = {at: names.under(headings[at]) for at in usual}
        for number, cells in enumerate(rows):
            for at, cell in enumerate(cells[:_MOST_COLUMNS]):
                found = readers[at](cell.strip()) if at in readers else None
                if name := found.record if found else names.true_names.get(cell.strip()):
                    named[at].setdefault(name, number)
        most = max(map(len, named.values()), default=0)
        best = [at for at, found in named.items() if len(found) == most]
        best = [at for at in best if not re.fullmatch(r"|Unnamed: \d+", headings[at])] or best
        first, *rivals = usual[:1] + best or [0]
        # Stored rows are sorted, which can make their names look like a count of rows.
        if usual and first in best and (origin is Origin.STORE or not _counts_rows(named[first])):
            return headings[first]
        for other in (at for at in rivals if named[at] != named[first]):
            raise InvalidData(
                f"could name the records under {quoted(headings[first])} or under {quoted(headings[other])}. "
                "Keep only one of these columns, unless the organisers set key under [run]"
            )
        return headings[first] if headings else ""

    def _read_json(self, file: IO[bytes], names: OutputNames, origin: Origin) -> tuple[_Form, _Rows]:
        # Escaping can make a stored file larger than the one that was accepted.
        if origin is not Origin.STORE and os.path.getsize(file.name) > LARGEST_JSON:
            raise InvalidData(f"is JSON of over {LARGEST_JSON >> 20} MiB. Write a table, or less")
        document, by_line = documents.load(file.read(), file.name)
        if isinstance(document, dict) and (not document or any(map(names.under("*"), document))):
            form, rows = _JSON_OBJECT, self._members(document, names, origin)
        else:
            is_list = isinstance(document, list)
            items = [each if isinstance(each, dict) else {} for each in (document if is_list else [document])]
            form = _JSON_LIST if is_list and not by_line else _JSON_LINES
            rows = self._items(items, names, origin)
        if self._has_rows and self._form != form and {self._form, form} != {_JSON_LIST, _JSON_LINES}:
            raise InvalidData("is JSON of one form for some records, and in another format for others")
        return self._form if self._has_rows else form, rows

    def _members(self, document: dict[str, Any], names: OutputNames, origin: Origin) -> _Rows:
        read = self._reader("*", names, origin)
        for key, value in document.items():
            if found := read(key):
                yield found.record, json.dumps({found.cell: value})[1:-1]

    def _items(self, items: Sequence[dict[str, Any]], names: OutputNames, origin: Origin) -> _Rows:
        keys = list(dict.fromkeys(key for each in items[:1000] for key in each))[:_MOST_COLUMNS]
        cells = ([str(each.get(key)) for key in keys] for each in items)
        key = self._key or self._find_key(keys, cells, names, origin)
        read = self._reader(key, names, origin)
        for item in items:
            if found := read(written := str(item.get(key, ""))):
                yield found.record, json.dumps(item if written == found.cell else item | {key: found.cell})

    def _read_table(self, file: IO[bytes], names: OutputNames, origin: Origin) -> tuple[_Form, _Rows]:
        if (key := self._key) is None:
            with open(file.name, "rb") as again:
                start = stream_table(again, self._likely).headings
            is_row = any(map(names.under("#1"), start)) and self._likely.isdisjoint(map(folded, start))
            with open(file.name, "rb") as again:
                table = stream_table(again, ["#1"] if is_row else self._likely)
                key = self._find_key(table.headings, (row.cells for row in table.rows), names, origin)
        table = stream_table(file, [key])
        if not table.headings:
            raise InvalidData("is empty")
        head = "".join(f"{line}\n" for line in table.head)
        form = self._form if self._has_rows else _Form(head, table=table)
        if (first := form.table) is None:
            raise InvalidData("is JSON for some records, and a table for others")
        place, places = table.place(key), _places(first, table, origin)
        read = self._reader(key, names, origin)

        def rows() -> _Rows:
            for row in table.rows:
                if found := read(row.cells[place].strip()):
                    cells = row.cells if '"' in row.source else [cell.strip() for cell in row.cells]
                    # The row is written anew, so that every reader finds the name that was found here.
                    cells[place] = str(found.cell)
                    yield found.record, first.line(["" if at is None else cells[at] for at in places])

        return form, rows()

    def _read(self, spool: IO[bytes], name: str) -> Iterator[bytes]:
        for offset, size in zip(self._pieces[name][::2], self._pieces[name][1::2], strict=True):
            spool.seek(offset)
            yield spool.read(size)

    def write(self, target: Path, names: Iterable[str]) -> None:
        with target.open("wb") as file, self._spool.open("a+b") as spool:
            file.write(_encoded(self._form.start))
            for number, name in enumerate(each for each in names if self._pieces[each]):
                file.write(_encoded(self._form.between * bool(number)))
                file.writelines(self._read(spool, name))
            file.write(_encoded(self._form.end))


def _spooled(rows: _Rows, spool: IO[bytes], between: str) -> "tuple[dict[str, array[int]], Counter[str]]":
    """Write the rows in batches, each sorted by record. Return where each record's are, and how many."""
    pieces: dict[str, array[int]] = {}
    held, counts, size = defaultdict[str, list[str]](list), Counter[str](), 0

    def flush() -> None:
        for name, texts in held.items():
            pieces.setdefault(name, array("q")).extend((spool.tell(), spool.write(_encoded("".join(texts)))))
        held.clear()

    for name, text in rows:
        held[name].append(between + text if name in counts else text)
        counts[name] += 1
        size += len(text) + 50
        if size > _BUFFER:
            flush()
            size = 0
    flush()
    return pieces, counts

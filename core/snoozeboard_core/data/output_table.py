"""One output file for many records. Its rows are sorted by record on disk, so memory stays bounded."""

import hashlib
import json
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import pairwise
from pathlib import Path
from typing import IO

from snoozeboard_core.data import json_tables
from snoozeboard_core.data.formats import documents
from snoozeboard_sandbox.digests import json_digest
from snoozeboard_sandbox.text import open_text
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.tables import Delimited, Row, folded, stream_table

LARGEST_JSON = 64 << 20
_BUFFER = 4 << 20  # characters that are held before they are written
_MOST_COLUMNS = 100  # in which names are looked for


class Source(Enum):
    ENTRY = auto()
    FALLBACK = auto()  # its rows take the entry's columns, with blanks for those that it lacks
    STORE = auto()  # outputs that were accepted earlier


@dataclass(frozen=True)
class _Form:
    """How a file is written around its rows."""

    start: str
    between: str = ""
    end: str = ""
    table: Delimited | None = field(default=None, compare=False)
    key: int = 0


_JSON_OBJECT, _JSON_LIST, _JSON_LINES = (
    _Form("{", ",\n", "}\n"),
    _Form("[", ",\n", "]\n"),
    _Form("", "\n", "\n"),
)


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _key_place(
    headings: Sequence[str], rows: Iterable[Row], names: Mapping[str, str], likely: Sequence[str]
) -> int:
    """Find the column that names most records, which must be beyond doubt."""
    named = defaultdict[int, dict[str, int]](dict)
    for row in rows:
        for at, cell in enumerate(row.cells[:_MOST_COLUMNS]):
            if (name := cell.strip()) in names:
                named[at].setdefault(name, row.line)

    def counts_rows(at: int) -> bool:
        numbers = [int(name) for name in named[at] if name.isdecimal()]
        return len(numbers) == len(named[at]) > 1 and all(b == a + 1 for a, b in pairwise(numbers))

    most = max(map(len, named.values()), default=0)
    best = [at for at, found in named.items() if len(found) == most]
    best = [at for at in best if not re.fullmatch(r"|Unnamed: \d+", headings[at])] or best
    # An evaluator is likely to read the column that the labels have, so no other may stand in for it.
    usual = [at for at, heading in enumerate(headings) if heading and folded(heading) in map(folded, likely)][
        :1
    ]
    if usual and usual[0] in best and not counts_rows(usual[0]):
        return usual[0]
    rivals = list(dict.fromkeys(usual + best))
    if other := next((at for at in rivals if named[at] != named[rivals[0]]), None):
        raise InvalidData(
            f"could name the records under {quoted(headings[rivals[0]])} or under {quoted(headings[other])}. "
            "Keep only one of these columns, unless the organisers set key under [run]"
        )
    return rivals[0] if rivals else 0


class OutputTable:
    def __init__(self, spool: Path, *, key: str | None, likely_keys: Sequence[str], rows: str) -> None:
        self._spool, self._key, self._likely, self._rows = spool, key, likely_keys, rows
        self._form: _Form | None = None  # that of the first file with a row
        self._pieces: dict[str, array[int]] = {}  # by record: the offsets and sizes of its rows in the spool
        self.repeated: set[str] = set()  # the records that had several rows, where one is allowed

    def add(self, path: Path, names: Mapping[str, str], source: Source) -> dict[str, str]:
        """Keep a file's rows for these records, and return each record's digest. Raises `InvalidData`."""
        with path.open("rb") as file:
            is_json = re.match(r"\s*(\[\s*)?(\{|\])", open_text(file).read(1000))
        with path.open("rb") as file, self._spool.open("ab") as spool:
            form, rows = self._of_json(path, names) if is_json else self._of_table(path, file, names, source)
            joined = self._form if self._form and self._pieces else form
            pieces, counts = self._spooled(rows, spool, joined.between)
        if self._rows == "one" and source is not Source.STORE:
            self.repeated |= {name for name, count in counts.items() if count > 1}
            pieces = {name: each for name, each in pieces.items() if counts[name] == 1}
        if self._rows == "any":
            pieces = {name: pieces.get(name, array("q")) for name in names.values()}
        self._form = joined
        self._pieces |= pieces
        head = json_digest(joined.table.head if joined.table else []).encode()
        with self._spool.open("rb") as spool:
            return {name: self._digest(head, self._read(spool, name)) for name in pieces}

    @staticmethod
    def _digest(head: bytes, pieces: Iterable[bytes]) -> str:
        digest = hashlib.sha256(head)
        for piece in pieces:
            digest.update(piece)
        return f"sha256:{digest.hexdigest()}"

    def _of_json(self, path: Path, names: Mapping[str, str]) -> tuple[_Form, Iterator[tuple[str, str]]]:
        if path.stat().st_size > LARGEST_JSON:
            raise InvalidData(f"is JSON of over {LARGEST_JSON >> 20} MiB. Write a table, or less")
        document, by_line = documents.load(path.read_bytes(), path.name)
        if (
            isinstance(document, dict)
            and not (self._key in document and names.keys().isdisjoint(document))
            and not any(
                isinstance(each, str) and each in names
                for each in document.values()
                if names.keys().isdisjoint(document)
            )
        ):
            form = _JSON_OBJECT
            rows = (
                (names[key], json.dumps({names[key]: value})[1:-1])
                for key, value in document.items()
                if key in names
            )
        else:
            form = _JSON_LINES if by_line or isinstance(document, dict) else _JSON_LIST
            items = [
                each
                for each in ([document] if isinstance(document, dict) else document)
                if isinstance(each, dict)
            ]
            key = self._key or self._json_key(items, names)
            named = ((names[seen], seen, each) for each in items if (seen := str(each.get(key))) in names)
            rows = (
                (name, json.dumps(each if name == seen else each | {key: name})) for name, seen, each in named
            )
        if (
            self._pieces
            and self._form != form
            and (self._form is None or self._form.table or _JSON_OBJECT in (form, self._form))
        ):
            raise InvalidData("is JSON of one form for some records, and in another format for others")
        return form, rows

    def _json_key(self, items: list[dict[str, object]], names: Mapping[str, str]) -> str:
        keys = list(dict.fromkeys(key for each in items[:1000] for key in each))[:_MOST_COLUMNS] or [""]
        rows = (Row(at, [str(each.get(key)) for key in keys], None) for at, each in enumerate(items))
        return keys[
            _key_place(
                keys,
                rows,
                names,
                [key.rpartition(".")[2] for key in self._likely if key != json_tables.MEMBER],
            )
        ]

    def _wanted(self, path: Path, names: Mapping[str, str], source: Source) -> str:
        """Return the heading of the column of names: a position, such as "#1", if there is no header."""
        if self._key:
            return self._key
        likely = [key for key in self._likely if not key.startswith("#")]
        with path.open("rb") as file:
            table = stream_table(file, likely)
            is_row = any(each in names for each in table.headings) and not set(map(folded, likely)) & set(
                map(folded, table.headings)
            )
        with path.open("rb") as file:
            table = stream_table(file, ["#1"] if is_row else likely)
            try:
                return (
                    table.headings[_key_place(table.headings, table.rows, names, likely)]
                    if table.headings
                    else ""
                )
            except InvalidData:
                usual = [each for each in table.headings if folded(each) in map(folded, likely)]
                if source is Source.STORE and usual:  # sorting can make the names look like a count of rows
                    return usual[0]
                raise

    def _of_table(
        self, path: Path, file: IO[bytes], names: Mapping[str, str], source: Source
    ) -> tuple[_Form, Iterator[tuple[str, str]]]:
        wanted = self._wanted(path, names, source)
        table = stream_table(file, [wanted])
        key = table.place(wanted)
        form = _Form("".join(f"{line}\n" for line in table.head), table=table, key=key)
        first = self._form if self._form and self._pieces else form
        if first.table is None:
            raise InvalidData("is JSON for some records, and a table for others")
        places, written = _places(first.table, table, source), first.table

        def rows() -> Iterator[tuple[str, str]]:
            for row in table.rows:
                if (name := names.get(row.cells[key].strip())) is not None:
                    cells = row.cells if '"' in row.source else [cell.strip() for cell in row.cells]
                    cells[key] = name
                    # Written anew, so that every reader finds the name that was found here.
                    yield (
                        name,
                        written.line(
                            cells if places is None else [cells[at] if at >= 0 else "" for at in places]
                        ),
                    )

        return form, rows()

    @staticmethod
    def _spooled(
        rows: Iterable[tuple[str, str]], spool: IO[bytes], between: str
    ) -> tuple[dict[str, "array[int]"], dict[str, int]]:
        pieces = defaultdict[str, "array[int]"](lambda: array("q"))
        held, counts, size = defaultdict[str, list[str]](list), defaultdict[str, int](int), 0

        def flush() -> None:
            for name, texts in held.items():
                pieces[name].extend((spool.tell(), spool.write(_encoded("".join(texts)))))
            held.clear()

        for name, text in rows:
            held[name].append(between + text if counts[name] else text)
            counts[name] += 1
            if (size := size + len(text) + 50) > _BUFFER:
                flush()
                size = 0
        flush()
        return dict(pieces), counts

    def _read(self, spool: IO[bytes], name: str) -> Iterator[bytes]:
        for offset, size in zip(self._pieces[name][::2], self._pieces[name][1::2], strict=True):
            spool.seek(offset)
            yield spool.read(size)

    def write(self, target: Path, names: Mapping[str, str]) -> None:
        """Write the rows of these records, each under the name that it is mapped to."""
        form = self._form or _Form("")
        with target.open("wb") as file, self._spool.open("a+b") as spool:
            file.write(_encoded(form.start))
            for number, name in enumerate(each for each in names if self._pieces[each]):
                file.write(_encoded(form.between * bool(number)))
                for piece in self._read(spool, name):
                    file.write(
                        piece if names[name] == name else piece.replace(_encoded(name), _encoded(names[name]))
                    )
            file.write(_encoded(form.end))


def _places(first: Delimited, other: Delimited, source: Source) -> list[int] | None:
    """Return where the other table has each of the first's columns, by name, or -1. None if they are alike."""
    ours, theirs = (list(map(folded, each.headings)) for each in (first, other))
    if ours == theirs:
        return None
    lacking, spare = (
        [each for each in ours if each not in theirs],
        [each for each in theirs if each not in ours],
    )
    if len(set(ours)) < len(ours) or (
        (lacking and spare) if source is Source.FALLBACK else (lacking or spare)
    ):
        raise InvalidData(
            f"has the column {quoted([*lacking, *spare, *ours][0])} for some records, and not for others"
        )
    return [theirs.index(each) if each in theirs else -1 for each in ours]

"""Finding metrics in the file that an organiser's evaluator wrote."""

import itertools
import json
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from snoozeboard_sandbox.text import decode
from snoozeboard_scoring.errors import InvalidData, quoted
from snoozeboard_scoring.metrics.patterns import search
from snoozeboard_scoring.numerals import AMBIGUOUS, NUMBER, ambiguous
from snoozeboard_scoring.tables import Delimited, folded
from snoozeboard_scoring.tables.delimited import LONGEST_ROW

LARGEST = 1e100  # a larger value is as undefined as infinity, and would overflow in a variance
_UNDEFINED = ("nan", "na", "n/a", "none", "null", "undefined", "inf", "infinity")
_NAME_HEADINGS = ("metric", "name", "measure")
_VALUE_HEADINGS = ("value", "score", "result", "estimate", "mean")
_Pairs = list[tuple[str, str]]


def _is_value(text: str) -> bool:
    text = text.strip().strip('"')
    return bool(NUMBER.fullmatch(text)) or text.lower().lstrip("+-") in _UNDEFINED


def _delimited(lines: list[str], names: Collection[str]) -> list[list[str]]:
    """Return each line's cells, or nothing if the file does not end in a table with a delimiter."""
    marks = [mark for mark in "\t|;," if all(mark in line for line in lines[-2:])]
    if not marks or max(map(len, lines), default=0) >= LONGEST_ROW:
        return []
    try:
        table = Delimited(iter(lines), frozenset(map(folded, names)))
    except InvalidData:
        return []
    if table.delimiter not in marks:  # as when blank values leave only one column
        table.delimiter = marks[0]
    rows = [[cell.strip() for cell in next(table.cells([line]))] for line in lines]
    if table.delimiter != ";":
        return rows
    doubtful = ambiguous(itertools.chain.from_iterable(rows))

    def read(cell: str) -> str:
        return cell.replace(",", ".") if NUMBER.fullmatch(cell) and cell not in doubtful else cell

    return [list(map(read, row)) for row in rows]


def _printed(heading: str, row: str) -> list[list[str]] | None:
    """Split a frame that pandas printed: an unheaded row label, then values that end where their names do."""
    label, *ends = (found.end() for found in re.finditer(r"\S+", row))
    ends = [end for end in ends if re.fullmatch(r"\S ?", heading[end - 1 : end + 1])]
    if heading[: label + 1].strip() or ends[-1:] != [len(heading.rstrip())] or row[ends[-1] :].strip():
        return None
    rows = [[line[a:b].strip() for a, b in itertools.pairwise([label, *ends])] for line in (heading, row)]
    return None if any("  " in name for name in rows[0]) else rows


def _spaced(lines: list[str]) -> list[list[str]]:
    if len(lines) == 2 and lines[0].startswith("  "):
        if rows := _printed(*lines):
            return rows
        names, (label, *values) = re.split(r"\s{2,}", lines[0].strip()), lines[1].split()
        if len(values) == len(names) and label == "0":  # not aligned to the right
            return [names, values]
    return [line.split() for line in lines]


def _valued(pairs: Iterable[Sequence[str]]) -> _Pairs:
    """Return the pairs with "nan" for each blank value, which is how pandas writes it."""
    return [(name, value.strip('"') or "nan") for name, value in pairs]


def _value_column(rows: list[list[str]]) -> _Pairs:
    """Read a row for each metric among several columns, if the header says which holds the values."""
    header = list(map(_plain, rows[0]))
    values = [at for at, heading in enumerate(header) if heading in _VALUE_HEADINGS]
    if len(values) != 1 or any(len(row) != len(header) for row in rows):
        return []
    key = next((header.index(heading) for heading in _NAME_HEADINGS if heading in header), 0)
    return _valued((row[key], row[values[0]]) for row in rows[1:]) if key != values[0] else []


def _layouts(lines: list[str], cells: list[list[str]]) -> Iterator[_Pairs]:
    """Yield the names and values, in each way in which the lines can be read."""
    rows = cells or _spaced(lines)
    if len(cells) > 2:  # without a title
        rows = list(itertools.dropwhile(lambda row: not any(row[1:]), rows[:-2])) + rows[-2:]
    if len(rows) == 2 and not re.search("[:=]", lines[-1]):
        names = lines[:1] if not cells and len(rows[1]) == 1 else rows[0]
        if len(names) == len(rows[1]):
            pairs = _valued(zip(names, rows[1], strict=True))
            # A name followed only by numbers starts a row. It does not head a column.
            yield pairs[1:] if len(names) > 2 and all(map(_is_value, names[1:])) else pairs
    yield [(found[1], found[2]) for line in lines if (found := re.fullmatch(r"(.*)[:=](.*)", line))]
    if rows and len(rows[0]) > 2:
        yield _value_column(rows)
    rows = cells or [line.rsplit(None, 1) for line in lines]
    if all(len(row) <= 2 for row in rows):  # a row for each metric
        yield [pair for pair in _valued(row for row in rows if len(row) == 2) if _is_value(pair[1])]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", name.strip('#" \t').casefold())


def _number(name: str, text: str, doubtful: Collection[str] = ()) -> float | None:
    text = text.strip().strip('"')
    if text.lower().lstrip("+-") in _UNDEFINED:
        return None
    gives = f"The score file gives {quoted(text)} for {quoted(name)}, which"
    if text in doubtful:
        raise InvalidData(f"{gives} {AMBIGUOUS}. Write the file's numbers with no commas.")
    if "," in text or not NUMBER.fullmatch(text):
        raise InvalidData(f"{gives} is not a number.")
    return value if math.fabs(value := float(text)) <= LARGEST else None


def _json_pairs(text: str) -> _Pairs:
    try:
        return [(name, json.dumps(value)) for name, value in json.loads(text, parse_int=float).items()]
    except (ValueError, RecursionError) as error:
        raise InvalidData(f"The score file is not valid JSON: {error}.") from None


def _lines(text: str) -> list[str]:
    filled = [line for line in text.split("\n") if line.strip()]
    lines = [line for line in filled if line.strip(" \t|;,")]
    all_blank = len(lines) == 1 and not any(map(_is_value, re.split("[\t|;,:=]", lines[0])))
    return filled[:2] if all_blank else lines


def _readings(layouts: list[_Pairs], names: Collection[str]) -> dict[str, list[list[str]]]:
    """Return each metric's values in each layout that has any. An exact name wins over a similar one."""
    readings = {name: list[list[str]]() for name in names}
    for pairs in layouts:
        similar = {_plain(name): _Pairs() for name in names}
        for key, value in pairs:
            similar.get(_plain(key.strip()), []).append((key.strip(), value))
        for name in names:
            if found := similar[_plain(name)]:
                exact = [value for key, value in found if key == name]
                readings[name].append(exact or [value for _, value in found])
    return readings


def _not_found(name: str, layouts: list[_Pairs], rows: list[list[str]]) -> InvalidData:
    if _plain(name) in map(_plain, set(itertools.chain.from_iterable(rows))):
        return InvalidData(
            f"The score file has {quoted(name)}, but it is not clear which cell is its value. Write a header "
            'and one row of values, or a row for each metric under the headings "metric" and "value", '
            "with as many cells in every row. Or set a pattern for this metric in the challenge file."
        )
    pairs = next(filter(None, layouts), [])
    has = ", ".join(quoted(key.strip()) for key, _ in pairs[:20]) or "no names that can be read"
    return InvalidData(f"The score file has no {quoted(name)}. It has {has}.")


def _by_name(text: str, names: Collection[str]) -> Iterator[tuple[str, float | None]]:
    is_json = text.lstrip().startswith("{")
    lines = [] if is_json else _lines(text)
    cells = _delimited(lines, names)
    layouts = [_json_pairs(text)] if is_json else list(_layouts(lines, cells))
    doubtful = ambiguous(itertools.chain.from_iterable(cells))
    for name, readings in _readings(layouts, names).items():
        if not readings:
            raise _not_found(name, layouts, cells or _spaced(lines))
        found = next((values for values in readings if all(map(_is_value, values))), readings[0])
        numbers = {_number(name, value, doubtful) for value in found}
        if len(numbers) > 1:
            raise InvalidData(
                f"The score file has several values for {quoted(name)}. "
                "Set a pattern for this metric in the challenge file."
            )
        yield name, numbers.pop()


def read_metrics(data: bytes, patterns: Mapping[str, str | None]) -> dict[str, float | None]:
    """Return each metric by its name, or None for one that is NaN or infinite, or raise `InvalidData`."""
    text = decode(data)
    searched = {name: pattern for name, pattern in patterns.items() if pattern}
    names = [name for name in patterns if name not in searched]
    if "\0" in text[:8]:
        raise InvalidData("The score file is not text. Write it in UTF-8.")
    found = dict(_by_name(text, names)) if names else {}
    if searched:
        found |= {name: _number(name, value) for name, value in search(text, searched).items()}
    return {name: found[name] for name in patterns}

"""Finding metrics in the file that an organiser's evaluator wrote."""

import csv
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from snoozeboard_sandbox.text import decode
from snoozeboard_scoring.errors import InvalidData, quoted

LARGEST = 1e100  # a larger value is as undefined as infinity, and would overflow in a variance
_UNDEFINED = ("nan", "na", "n/a", "none", "null", "undefined")
_Pairs = list[tuple[str, str]]
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)


def _is_value(text: str) -> bool:
    text = text.strip().strip('"')
    return bool(_NUMBER.fullmatch(text)) or text.lower().lstrip("+-") in _UNDEFINED


def _rows(lines: list[str], mark: str) -> list[list[str]]:
    try:
        rows = [next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in lines]
    except csv.Error:
        return []
    commas = mark == ";" and not any("." in cell and _is_value(cell) for row in rows for cell in row)

    def read(cell: str) -> str:
        return cell.replace(",", ".") if commas and _is_value(cell.replace(",", ".")) else cell

    return [[read(cell.strip()) for cell in row] for row in rows]


def _printed(heading: str, row: str) -> list[list[str]] | None:
    """pandas ends each value under the end of its name, after a row label that has no heading."""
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
    """A blank cell is how pandas writes NaN."""
    return [(name, value.strip('"') or "nan") for name, value in pairs]


def _layouts(text: str) -> Iterator[_Pairs]:
    """The names and values, in each way in which the file can be read."""
    if text.lstrip().startswith("{"):
        try:
            yield [(name, json.dumps(value)) for name, value in json.loads(text).items()]
        except (ValueError, RecursionError) as error:
            raise InvalidData(f"The score file is not valid JSON: {error}.") from None
        return
    lines = [line for line in text.split("\n") if line.strip(" \t|;,")]
    if len(lines) == 1 and not any(map(_is_value, re.split("[\t|;,:=]", lines[0]))):  # all values are blank
        lines = [line for line in text.split("\n") if line.strip()][:2]
    mark = next((mark for mark in "\t|;," if all(mark in line for line in lines[-2:])), None)
    rows = _rows(lines, mark) if mark else _spaced(lines)
    if mark and len(rows) > 2:  # without a title
        rows = list(itertools.dropwhile(lambda row: not any(row[1:]), rows[:-2])) + rows[-2:]
    if len(rows) == 2 and not re.search("[:=]", lines[-1]):
        names = lines[:1] if mark is None and len(rows[1]) == 1 else rows[0]
        if len(names) == len(rows[1]):
            yield _valued(zip(names, rows[1], strict=True))
    yield [(found[1], found[2]) for line in lines if (found := re.fullmatch(r"(.*)[:=](.*)", line))]
    rows = _rows(lines, mark) if mark else [line.rsplit(None, 1) for line in lines]
    if all(len(row) <= 2 for row in rows):  # a row for each metric
        yield [pair for pair in _valued(row for row in rows if len(row) == 2) if _is_value(pair[1])]


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", name.strip('#" \t').casefold())


def _number(name: str, text: str) -> float | None:
    text = text.strip().strip('"')
    if text.lower().lstrip("+-") in _UNDEFINED:
        return None
    if not _NUMBER.fullmatch(text):
        raise InvalidData(f"The score file gives {quoted(text)} for {quoted(name)}, which is not a number.")
    return value if math.fabs(value := float(text)) <= LARGEST else None


def _values(name: str, pairs: _Pairs) -> list[str]:
    exact = [value for key, value in pairs if key.strip() == name]
    return exact or [value for key, value in pairs if _plain(key) == _plain(name)]


def _by_name(name: str, text: str) -> float | None:
    layouts = list(_layouts(text))
    readings = [values for pairs in layouts if (values := _values(name, pairs))]
    if not readings:
        pairs = next(filter(None, layouts), [])
        has = ", ".join(quoted(key.strip()) for key, _ in pairs[:20]) or "no names that can be read"
        raise InvalidData(f"The score file has no {quoted(name)}. It has {has}.")
    found = next((values for values in readings if all(map(_is_value, values))), readings[0])
    if len(numbers := {_number(name, value) for value in found}) > 1:
        raise InvalidData(
            f"The score file has several values for {quoted(name)}. "
            "Set a pattern for this metric in the challenge file."
        )
    return numbers.pop()


def _by_pattern(name: str, pattern: str, text: str) -> float | None:
    if (found := re.search(pattern, text, re.MULTILINE)) is None:
        raise InvalidData(f"The pattern of {quoted(name)} matches nothing in the score file.")
    return _number(name, found[found.re.groups] or "")


def read_metrics(data: bytes, patterns: Mapping[str, str | None]) -> dict[str, float | None]:
    """By name. A metric that is NaN or infinite is None. Raises `InvalidData`."""
    text = decode(data)
    return {
        name: _by_pattern(name, pattern, text) if pattern else _by_name(name, text)
        for name, pattern in patterns.items()
    }

"""Text files and WFDB headers: `Key: value` fields, and other lines.

A line stays only if its field is listed or a pattern matches all of it. It then stays as it is, because an
entry must read it as it read the public files in training.
"""

import re
from collections.abc import Iterable, Iterator

from snoozeboard_core.data.formats.content import (
    COMMENTS,
    FIELDS,
    LINES,
    OTHER_LINES,
    RECORD_LINE,
    Content,
    Rename,
    Rules,
    Value,
)
from snoozeboard_sandbox.text import read_text
from snoozeboard_scoring.errors import InvalidData, quoted

_FIELD = re.compile(r"([^:=\uff1a]*+)[:=\uff1a](.*)", re.DOTALL)
_LETTER = re.compile(r"[^\W\d_]")
_REMARK = re.compile(r"(?<=[^\s:=#])\s++#.*")
_QUOTED = re.compile(r"""[^:=]*+[:=]\s*+(["']).*?\1""")
_SECOND_FIELD = re.compile(r"(?<![\w.:/?&-])[^\W\d_]\w*+[\"']?\s*+[:=\uff1a](?![/\\])")
_RECORD_LINE = re.compile(r"\s*[^\s/:=]+(?:/(\d{1,6}))?\s+(\d{1,6})(\s.*)?")
_SIGNAL_LINE = re.compile(r"\s*[^\s:=]+\s+\d.*")
_DIGITS = re.compile(r"\d+")
_MOST_EXAMPLES = 10


def _field(line: str, rules: Rules) -> tuple[str, str] | None:
    """Return a line's key and value. The colon of a time, as in "10:30", makes no field."""
    if (found := _FIELD.fullmatch(line)) is None:
        return None
    key = found[1].strip("# \t")
    is_time = found[1][-1:].isdigit() and found[2][:2].isdigit() and not found[2][2:3].isdigit()
    is_field = rules.fields.names(key) or (_LETTER.search(key) and not is_time)
    return (key, found[2].strip()) if is_field else None


def _listed_field(line: str, key: str, rename: Rename | None) -> str:
    if remark := _REMARK.search(line, quotes.end() if (quotes := _QUOTED.match(line)) else 0):
        line = line[: remark.start()]
    found = _FIELD.fullmatch(line)
    if found is None or _SECOND_FIELD.search(found[2]):
        raise InvalidData(
            f"has what may be a second field after {quoted(key)}: {quoted(line, 80)}. "
            "Give each field a line of its own"
        )
    return line[: found.start(2)] + rename(key, found[2]) if rename else line


def keep_lines(
    lines: Iterable[str], rules: Rules, rename: Rename | None, values: list[Value], *, others: bool = True
) -> Iterator[str]:
    """Yield the listed fields and, with `others`, the lines that match. All are noted in `values`."""
    unfinished = None  # an unlisted field whose value may go on in the next line
    opened = None  # a listed field whose value is in the next lines
    forms = set[str]()
    for number, line in enumerate(filter(str.strip, lines)):
        if field := _field(line, rules):
            key, value = field
            values.append(Value(FIELDS, key, value, listed := rules.fields.has(key)))
            unfinished = key if not listed and value[-1:] in "|>\\" else None
            opened = key if listed and value in ("", "|", ">") else None
            if listed:
                yield _listed_field(line, key, rename)
            continue
        matching = (each.pattern for each in rules.lines if others and each.fullmatch(line.strip()))
        pattern = next(matching, None)
        if pattern is None and opened and rules.has_lines and line.startswith((" ", "\t", "- ")):
            raise InvalidData(
                f"has {quoted(line)} below the empty field {quoted(opened)}. If entries are to get that "
                "value, add a pattern for it to data.lines"
            )
        if pattern is None:
            if len(forms) < _MOST_EXAMPLES and (form := _DIGITS.sub("0", line[:200])) not in forms:
                forms.add(form)
                name = COMMENTS if line.lstrip().startswith("#") or not others else OTHER_LINES
                values.append(Value(LINES, name, line.strip()[:200], False))
            continue
        if unfinished:
            raise InvalidData(
                f"has {quoted(line)} below the empty field {quoted(unfinished)}, so it may be that field's "
                "value. Give the field a value on its own line, or list it in data.fields"
            )
        if pattern not in forms:
            forms.add(pattern)
            values.append(Value(LINES, f"lines that match '{pattern}'", "", True))
        yield rename("" if number else RECORD_LINE, line) if rename else line


def _lines(data: bytes) -> tuple[list[str], str]:
    content, encoding = read_text(data)
    if "\0" in content.rstrip("\0"):
        raise InvalidData("is not text. Save it as UTF-8, or list it in data.binary to show it unchanged")
    return content.rstrip("\0").split("\n"), encoding


def _saved(lines: Iterable[str], encoding: str) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode(encoding)


def rewrite(data: bytes, path: str, rules: Rules, rename: Rename | None) -> Content:
    lines, encoding = _lines(data)
    kept = _saved(keep_lines(lines, rules, rename, values := list[Value]()), encoding)
    return Content(kept, values, sorted({value.key for value in values}))


def rewrite_header(data: bytes, path: str, rules: Rules, rename: Rename | None) -> Content:
    """Keep a WFDB header's record line, as many signal lines as that announces, and the listed fields."""
    lines, encoding = _lines(data)
    kept, values, due = list[str](), [Value(LINES, "the record and signal lines", "", True)], None
    for line in filter(str.strip, lines):
        if line.lstrip().startswith("#") or due == 0:
            kept += keep_lines([line], rules, rename, values, others=False)
            continue
        if (bare := _REMARK.sub("", line)) != line:
            values.append(Value(LINES, COMMENTS, line[len(bare) :].strip(), False))
        found = (_RECORD_LINE if due is None else _SIGNAL_LINE).fullmatch(bare)
        if found is None:
            what = "record" if due is None else "signal"
            raise InvalidData(f"is not a WFDB header: {quoted(line)} is not a {what} line")
        kept.append(rename(RECORD_LINE, bare) if rename else bare)
        due = int(found[1] or found[2]) if due is None else due - 1
    return Content(_saved(kept, encoding), values, [FIELDS] * (len(values) > 1))

"""Finding in a log the error that ended a script, among the warnings and the errors that it survived."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

_LONGEST_MESSAGE = 12  # lines
_FAR = 30  # lines of other output, after which a script has evidently survived an exception

FROM_SHELL = re.compile(r"\S+: (line )?\d+: ")
NAMED_EXCEPTION = re.compile(r"[\w.]{0,120}(Error|Exception): .+")
_FRAME = re.compile(r'\s+File ".*", line \d+')
_EXCEPTION = re.compile(r"[A-Za-z_][\w.]{0,120}(: .*|:)?")
_IGNORED = re.compile(r"Exception ignored |Error processing line \d+ of .*\.pth|--- Logging error ---")
_NOISE = re.compile(
    r"(?i:\bwarn(ing)?\b)|\wWarning: "
    r"|^[\d :.-]+: [IWE] |^[IWE]\d{4} [\d:.]+ |failed call to cuInit"  # TensorFlow's and Abseil's log lines
    r"|^AttributeError: 'MessageFactory' object has no attribute 'GetPrototype'"  # on importing TensorFlow
    r"|^Still working \(|^\[notice\] "
)
# What Octave, R, compilers, make, apt and wget print after an error, as part of their report of it.
_TRAILER = re.compile(
    r"error: (called from|ignoring )|\s+\S+ at line \d+|Calls: |Execution halted"
    r"|\s+\d* *\||\S+:\d+: note: |compilation terminated|g?make(\[\d+\])?: (\*\*\*|Leaving )"
    r"|E: Unable to lock directory|wget: unable to resolve"
)


@dataclass(frozen=True)
class Raised:
    """A Python exception that was printed with its traceback."""

    line: str  # its type and the start of its message
    frames: list[str]  # the lines of its traceback
    after: str  # the lines that follow, which may be the rest of its message
    before: list[str]  # the messages before its traceback, last first
    left_behind: bool  # whether the script went on far beyond it


@dataclass(frozen=True)
class Ending:
    messages: list[str]  # those after the last exception, last first
    exception: Raised | None


def read_ending(log: str) -> Ending:
    lines = [line.rstrip()[:1000] for line in re.sub(r"\x1b\[[\d;]*m", "", log).splitlines() if line.strip()]
    for start, end in reversed(list(_exceptions(lines))):
        if start and _IGNORED.match(lines[start - 1]):  # Python says that it went on
            del lines[start - 1 : end + 1]
    found = list(_exceptions(lines))
    if not found:
        return Ending(_messages(lines), None)
    start, end = found[-1]
    later = _messages(lines[end + 1 :])
    raised = Raised(
        line=lines[end].strip(),
        frames=lines[start:end],
        after="\n".join(line for line in lines[end + 1 : end + _LONGEST_MESSAGE] if not _NOISE.search(line)),
        before=_messages(lines[:start]),
        left_behind=sum(not line[0].isspace() for line in later) > _FAR,  # a long message is mostly indented
    )
    return Ending(later, raised)


def _messages(lines: list[str]) -> list[str]:
    return [line for line in reversed(lines) if not (_NOISE.search(line) or _TRAILER.match(line))]


def _exceptions(lines: list[str]) -> Iterator[tuple[int, int]]:
    """Yield the numbers of the first and the last line of each traceback."""
    start = None
    for number, line in enumerate(lines):
        if line.endswith("Traceback (most recent call last):") or _FRAME.match(line):
            start = number if start is None else start
        elif start is not None and not line[0].isspace():
            # A syntax error has no heading, but neither has a stack that was only printed.
            if (NAMED_EXCEPTION if _FRAME.match(lines[start]) else _EXCEPTION).fullmatch(line):
                yield start, number
            start = None
        elif start is not None and line.strip() == "[end of output]":  # pip indents the log of a build
            yield start, number - 1
            start = None

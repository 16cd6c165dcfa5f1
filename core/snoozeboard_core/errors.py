"""What core tells a user. Each message names the cause and the remedy.

Faults met while running an entry are the sandbox's `EntryFault` and `PlatformFault`.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

_SHOWN_ALIKE, _MOST_KINDS = 3, 40
# What differs between two reports of one fault: a quotation, or a path or a number less its ending.
_PARTICULAR = re.compile(r'"[^"]*"|(?<!\S)\S*[/\d][^\s.]*')


class CoreError(Exception):
    """The request cannot be met as it stands."""


class Invalid(CoreError):
    """The input itself is wrong."""


class Unauthenticated(CoreError):
    """We do not know who is asking."""


class Forbidden(CoreError):
    """This user may not do this."""


class NotFound(CoreError):
    """There is no such thing, or none that this user may know of."""


class Refused(CoreError):
    """A rule of the challenge, or the present state, stands in the way."""


class TooLarge(CoreError):
    """An upload is over the size limit."""


class TooSoon(CoreError):
    """The same request will be taken after `seconds`."""

    def __init__(self, message: str, *, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


def _condensed(problems: Sequence[str]) -> Iterator[str]:
    """Yield a few problems of each kind, so that one cause in thousands of records buries no other."""
    kinds = [_PARTICULAR.sub("", line) for line in problems]
    totals, seen, untold = Counter(kinds), Counter[str](), 0
    for line, kind in zip(problems, kinds, strict=True):
        if kind not in seen and len(seen) == _MOST_KINDS:
            untold += 1
            continue
        seen[kind] += 1
        more = totals[kind] - _SHOWN_ALIKE
        if seen[kind] == _SHOWN_ALIKE and more > 2:
            yield f"{line}\n    There are {more:,} more like this."
        elif seen[kind] < _SHOWN_ALIKE or more <= 2:
            yield line
    if untold:
        yield f"There are {untold:,} other problems."


class Problems(Invalid):
    """This lists all that is wrong with a challenge file and its data, so one round of edits mends it."""

    def __init__(self, subject: object, problems: Sequence[str]) -> None:
        count = "1 problem" if len(problems) == 1 else f"{len(problems)} problems"
        super().__init__(
            "\n".join([f"{subject} has {count}:", *(f"  - {line}" for line in _condensed(problems))])
        )
        self.problems = list(problems)

"""What core tells a user. Each message names the cause and the remedy.

Faults met while running an entry are the sandbox's `EntryFault` and `PlatformFault`.
"""

from collections.abc import Sequence


class CoreError(Exception):
    """A request that cannot be met as it stands."""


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


class Problems(Invalid):
    """Everything that is wrong with a challenge file and its data, so that one round of edits mends it."""

    def __init__(self, subject: object, problems: Sequence[str]) -> None:
        count = "1 problem" if len(problems) == 1 else f"{len(problems)} problems"
        super().__init__("\n".join([f"{subject} has {count}:", *(f"  - {line}" for line in problems)]))
        self.problems = list(problems)

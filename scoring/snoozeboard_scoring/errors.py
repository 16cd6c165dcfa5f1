"""Whose input was wrong. `str()` of each is the whole message for that person.

A fault of the machine, such as a failing disk, stays an `OSError`, so that it never becomes zeros.
"""

__all__ = ["InvalidAnswers", "InvalidData", "InvalidOutput", "MissingOutput", "ScoringError", "quoted"]


class ScoringError(Exception):
    """Something that was given to the scorer cannot be used."""


class InvalidOutput(ScoringError):
    """An entry's output for one record cannot be scored."""


class MissingOutput(InvalidOutput):
    """There is no file where the output should be."""


class InvalidData(ScoringError):
    """An organiser's header, labels or table cannot be used."""


class InvalidAnswers(ScoringError):
    """An uploaded answer file is malformed."""


def quoted(text: str, limit: int = 40) -> str:
    """Return someone's text in quotes, made short and printable for a message."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])
    return f'"{shown}..."' if len(text) > limit else f'"{shown}"'

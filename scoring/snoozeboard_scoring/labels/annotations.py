"""WFDB annotation files, in the MIT format.

`wfdb.rdann` is not used, because entrants upload these files: it loops for ever on a note at sample 0
that starts with "## " and that it does not know, and it takes a file that was cut short for a whole one.
"""

import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from snoozeboard_scoring.errors import InvalidData

NORMAL, APNEA = 1, 8  # the codes that print as N and A
BEATS = frozenset({*range(1, 14), 25, 30, 34, 35, 38, 41})
_NOTE, _SKIP, _AUX = 22, 59, 63
_RESOLUTION = "## time resolution:"


@dataclass(frozen=True)
class Annotations:
    samples: list[int]
    codes: list[int]
    notes: list[str]
    frequency: float | None
    """Ticks a second, where the file states it. Otherwise the header's frequency applies."""


def parse_annotations(data: bytes) -> Annotations:
    """Parse an annotation file, or raise `ValueError` with the cause, worded to follow the file's name."""
    if len(data) % 2:
        raise ValueError("it has an odd number of bytes")
    words = struct.unpack(f"<{len(data) // 2}H", data)
    samples: list[int] = []
    codes: list[int] = []
    notes: list[str] = []
    time = at = 0
    while at < len(words) and words[at]:
        code, amount = divmod(words[at], 1024)
        at += 1
        if code < _SKIP:
            time += amount
            samples.append(time)
            codes.append(code)
            notes.append("")
        elif code == _SKIP:
            if at + 2 <= len(words):
                skip = words[at] << 16 | words[at + 1]
                time += skip - (skip >> 31 << 32)
            at += 2
        elif code == _AUX:
            if notes:
                notes[-1] = data[2 * at : 2 * at + amount].decode("latin-1").rstrip("\0")
            at += (amount + 1) // 2
    if at >= len(words):
        raise ValueError("it has no end marker, so it is truncated or in a different format")
    if any(words[at:]):
        raise ValueError("it has data after its end marker")
    return _without_definitions(samples, codes, notes)


def _without_definitions(samples: list[int], codes: list[int], notes: list[str]) -> Annotations:
    frequency = None
    kept = []
    for index, code in enumerate(codes):
        if code == _NOTE and samples[index] == 0 and notes[index].startswith("## "):
            if notes[index].startswith(_RESOLUTION):
                frequency = _frequency(notes[index].removeprefix(_RESOLUTION))
        elif code:
            kept.append(index)
    return Annotations(
        [samples[i] for i in kept], [codes[i] for i in kept], [notes[i] for i in kept], frequency
    )


def _frequency(text: str) -> float:
    with suppress(ValueError):
        if 1e-6 < (frequency := float(text)) < 1e12:
            return frequency
    raise ValueError("its time resolution is not a frequency")


def read_annotations(path: Path) -> Annotations:
    try:
        return parse_annotations(path.read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise InvalidData(f"{path} is missing.") from None
    except ValueError as error:
        raise InvalidData(f"{path} is not a WFDB annotation file: {error}.") from None

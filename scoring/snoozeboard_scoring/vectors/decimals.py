"""Turning a block of lines into float32 values, each rounded as `float32(float(line))` rounds it.

Most outputs are printed with one format, so every line has its digits in the same columns. Such a block
is read as a matrix of bytes, several times faster than any general parser. All others go to polars.
"""

import re
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

LONGEST_LINE = 1000

_LAYOUT = re.compile(rb" {0,16}(\d)(?:\.(\d{1,40}))?(?:[eE]([+-])(\d\d))? {0,16}\n")
_DECIMALS_READ = 12
_POWERS = np.array([float(f"1e{exponent}") for exponent in (*range(100), *range(0, -100, -1))])
_PATTERN_LINES = 1024


def parse_lines(block: bytes) -> NDArray[np.float32]:
    """Return one value for each LF-ended line, and NaN for a line that is not a number."""
    with np.errstate(over="ignore", under="ignore"):
        values = _parse_aligned(block)
        return _parse_any(block) if values is None else values


def _parse_any(block: bytes) -> NDArray[np.float32]:
    import polars as pl

    # Not `read_csv`, which would unpack a block that begins like a compressed file.
    lines = pl.Series([block[:-1].decode(errors="replace")]).str.split("\n")[0]
    cells = lines.str.strip_chars()
    if b'"' in block:  # as CSV writers may quote them
        cells = cells.str.replace(r'^"(.*)"$', "$1")
    values = np.array(cells.cast(pl.Float64, strict=False).to_numpy(), dtype=np.float32)
    values[lines.str.len_bytes().to_numpy() > LONGEST_LINE] = np.nan
    return values


def _parse_aligned(block: bytes) -> NDArray[np.float32] | None:
    """Return the lines' values, or None unless every line is laid out like the first."""
    layout = _LAYOUT.match(block)
    if layout is None or len(block) % layout.end():
        return None
    width = layout.end()
    count = len(block) // width
    digits = _digits(block, layout[0])
    if digits is None:
        return None

    def number(column: int, places: int) -> NDArray[np.uint32]:
        """Return up to four digits of each line as a number, combined within one 32-bit word."""
        word = np.ndarray(count, "<u4", digits, column, (width,)).astype(np.uint32)
        word <<= 8 * (4 - places)
        word *= 10 << 8 | 1
        word >>= 8
        word &= 0x00FF00FF
        word *= 100 << 16 | 1
        word >>= 16
        return word

    written = len(layout[2] or b"")
    decimals = min(written, _DECIMALS_READ)
    short = decimals <= 6 and not layout[3]  # float32 then holds the digits exactly, and divides exactly
    units = digits[layout.start(1) : len(block) : width]
    whole: NDArray[Any] = units.astype(np.float32 if short else np.float64)
    for done in range(0, decimals, 4):
        places = min(4, decimals - done)
        whole *= 10**places
        np.add(whole, number(layout.start(2) + done, places).view(np.int32), out=whole, dtype=whole.dtype)
    if short:
        whole /= 10**decimals
        return whole.astype(np.float32, copy=False)

    scale = np.full(1, 10.0**-decimals)
    if layout[3]:
        sign = digits[layout.start(3) : len(block) : width]  # counted from "+": 1 is "," and 2 is "-"
        if (sign == 1).any():
            return None
        scale = (_POWERS * scale).take(number(layout.start(4), 2) + 50 * sign)
    # The true value lies between these. They nearly always round to one float32, which settles it.
    low: NDArray[np.float32] = (whole * scale * (1 - 1e-15)).astype(np.float32)
    high = ((whole + (written > decimals)) * scale * (1 + 1e-15)).astype(np.float32)
    unsettled = (low != high).nonzero()[0]
    if len(unsettled) and written > decimals:  # zero is common, and settled only by its last digit
        fractions = digits[: len(block)].reshape(count, width)[unsettled, layout.start(2) : layout.end(2)]
        unsettled = unsettled[fractions.any(axis=1) | (units[unsettled] > 0)]
    if len(unsettled) > 16 + count // 100:
        return None
    for line in unsettled.tolist():
        low[line] = float(block[line * width : (line + 1) * width])
    return low


def _digits(block: bytes, first_line: bytes) -> NDArray[np.uint8] | None:
    """Return each byte less the least that its column allows, or None if any is out of its range."""
    least, spread = _pattern(re.sub(rb"\d", b"0", first_line).replace(b"-", b"+"))
    rows, rest = divmod(len(block), len(least))
    edge = len(block) - rest
    text = np.frombuffer(block, np.uint8)
    digits = np.empty(len(block) + 3, np.uint8)  # a word may be read from the last column
    body, tail = digits[:edge].reshape(rows, len(least)), digits[edge : len(block)]
    np.subtract(text[:edge].reshape(body.shape), least, out=body)
    np.subtract(text[edge:], least[:rest], out=tail)
    if (body.max(axis=0, initial=0) > spread).any() or (tail > spread[:rest]).any():
        return None
    return digits


@lru_cache(maxsize=8)
def _pattern(line: bytes) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Return each column's least byte and range, for many lines, since numpy is slow along a short axis."""
    spread = bytes({ord("0"): 9, ord("+"): 2}.get(byte, 0) for byte in line)
    return np.frombuffer(line * _PATTERN_LINES, np.uint8), np.frombuffer(spread * _PATTERN_LINES, np.uint8)

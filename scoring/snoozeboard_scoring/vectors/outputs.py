"""Keeping an output: compressed, and exact to float32.

Values printed with few decimals are stored as the steps between whole thousandths (or millionths, and
so on), all others as the steps between their bit patterns. Bytes are grouped by significance, then packed
by Zstandard, whose checksum shows any damage.
"""

import hashlib
import struct
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from snoozeboard_scoring.errors import InvalidData

_MAGIC = b"SBO1"
_BLOCK = 1 << 17
_BLOCK_HEAD = struct.Struct("<BI")  # decimals, values
_BITS = 255  # in place of the decimals: the block holds bit patterns
_MOST_DECIMALS = 7


def encode(values: NDArray[np.float32]) -> bytes:
    values = np.ascontiguousarray(values, dtype="<f4")
    packer = zstandard.ZstdCompressor(level=1, write_checksum=True).compressobj()
    parts = [_MAGIC]
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        decimals, integers = _as_integers(block)
        parts.append(packer.compress(_BLOCK_HEAD.pack(decimals, len(block))))
        for plane in _steps(integers).view(np.uint8).reshape(len(block), -1).T:
            # Each plane gets its own code table.
            parts += [packer.compress(plane.copy().data), packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)]
    return b"".join([*parts, packer.flush()])


def decode(data: bytes) -> NDArray[np.float32]:
    unpacker = zstandard.ZstdDecompressor().decompressobj()
    try:
        plain = unpacker.decompress(data[len(_MAGIC) :]) if data.startswith(_MAGIC) else b""
    except zstandard.ZstdError:
        plain = None
    if plain is None or not unpacker.eof:
        raise InvalidData("This stored output is damaged, or was written by a later version.")
    blocks, at = [np.empty(0, dtype=np.float32)], 0
    while at < len(plain):
        decimals, count = _BLOCK_HEAD.unpack_from(plain, at)
        kind = _integer_type(decimals)
        planes = np.frombuffer(plain, np.uint8, count * kind.itemsize, at + _BLOCK_HEAD.size)
        steps = np.stack(list(planes.reshape(-1, count)), axis=1).view(kind).ravel()
        integers = np.cumsum((steps >> 1) ^ -(steps & 1), dtype=kind)
        blocks.append(_as_floats(integers, decimals))
        at += _BLOCK_HEAD.size + len(planes)
    return np.concatenate(blocks)


def digest(values: NDArray[np.float32]) -> str:
    """Return a digest that is equal for equal values, however they were printed."""
    state = hashlib.sha256()
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK] + np.float32(0)  # turns -0.0 into 0.0
        state.update(block.astype("<f4", copy=False).data)
    return f"sha256:{state.hexdigest()}"


def _integer_type(decimals: int) -> np.dtype[Any]:
    return np.dtype("<u2" if decimals <= 4 else "<u4")


def _as_integers(block: NDArray[np.float32]) -> tuple[int, NDArray[Any]]:
    sample = block[:: max(1, len(block) // 256)]
    for decimals in range(_MOST_DECIMALS + 1):
        if _scaled(sample, decimals) is not None and (integers := _scaled(block, decimals)) is not None:
            return decimals, integers
    return _BITS, block.view("<u4")


def _scaled(block: NDArray[np.float32], decimals: int) -> NDArray[Any] | None:
    """Return the values as whole numbers, or None unless decoding would give back every bit."""
    with np.errstate(invalid="ignore", over="ignore"):
        integers: NDArray[Any] = np.rint(block * np.float32(10**decimals)).astype(_integer_type(decimals))
    return integers if np.array_equal(_as_floats(integers, decimals).view("<u4"), block.view("<u4")) else None


def _as_floats(integers: NDArray[Any], decimals: int) -> NDArray[np.float32]:
    if decimals == _BITS:
        return integers.view("<f4")
    return integers.astype(np.float32) / np.float32(10**decimals)


def _steps(integers: NDArray[Any]) -> NDArray[Any]:
    """Return differences that wrap around, with the sign in the lowest bit so that small ones stay small."""
    steps = integers.copy()
    steps[1:] -= integers[:-1]
    folded: NDArray[Any] = (steps << 1) ^ -(steps >> (8 * steps.itemsize - 1))
    return folded

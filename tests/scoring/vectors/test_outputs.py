import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snoozeboard_scoring.errors import InvalidData
from snoozeboard_scoring.vectors.outputs import decode, digest, encode


@given(st.lists(st.integers(0, 2**32 - 1)))
def test_every_bit_pattern_survives(bits):
    values = np.array(bits, np.uint32).view(np.float32)
    assert decode(encode(values)).tobytes() == values.tobytes()


@pytest.mark.parametrize("decimals", range(10))
def test_one_odd_value_among_round_ones_survives(decimals):
    values = np.float32(np.random.default_rng(0).random(300_000).round(decimals))
    values[[7, 140_001]] = 0.123456789, -0.0
    assert decode(encode(values)).tobytes() == values.tobytes()


@pytest.mark.parametrize(("decimals", "line_bytes"), [(3, 6), (18, 25)])
def test_even_noise_is_kept_in_a_quarter_of_its_text(decimals, line_bytes):
    values = np.float32(np.random.default_rng(0).random(300_000).round(decimals))
    assert len(encode(values)) < len(values) * line_bytes / 4


def test_damage_is_noticed():
    data = encode(np.random.default_rng(0).random(1000, dtype=np.float32))
    for damaged in (data[:-1], data[:500] + bytes([data[500] ^ 1]) + data[501:], b"SBO9" + data[4:], b""):
        with pytest.raises(InvalidData, match="damaged"):
            decode(damaged)


def test_the_digest_is_that_of_the_little_endian_values_with_one_zero():
    values = np.random.default_rng(0).random(300_000, dtype=np.float32)
    values[5] = 0
    expected = f"sha256:{hashlib.sha256(values.astype('<f4').tobytes()).hexdigest()}"
    values[5] = -0.0
    assert digest(values) == expected

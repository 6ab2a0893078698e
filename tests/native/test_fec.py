from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from native.fec import Field

FIELDS = {prime: Field(prime) for prime in (251, 241, 113)}
ROOTS = {251: 6, 241: 7, 113: 3}  # the least primitive roots, as tabled in OEIS A001918
fields = st.sampled_from(list(FIELDS.values()))
parities = st.sampled_from([0, 2, 6, 12, 32])
bodies = st.binary(min_size=1, max_size=40) | st.builds(
    lambda seed, size: Random(seed).randbytes(size), st.integers(0, 99), st.integers(1, 1500)
)


@given(fields, parities, bodies)
def test_every_codeword_vanishes_at_the_roots(field, parity, data):
    symbols = field.encode(data, parity)
    assert max(symbols) < field.prime
    depth = field.depth(len(symbols))
    for word in (symbols[n::depth] for n in range(depth)):
        for power in range(1, parity + 1):
            x, value = pow(ROOTS[field.prime], power, field.prime), 0
            for symbol in word:
                value = (value * x + symbol) % field.prime
            assert value == 0


@given(fields, parities, bodies, st.randoms(use_true_random=False))
def test_half_the_parity_is_repaired_in_every_codeword(field, parity, data, random):
    symbols = bytearray(field.encode(data, parity))
    depth, errors = field.depth(len(symbols)), 0
    for n in range(depth):
        for at in random.sample(range(n, len(symbols), depth), random.randint(0, parity // 2)):
            symbols[at] = (symbols[at] + random.randrange(1, field.prime)) % field.prime
            errors += 1
    assert field.decode(bytes(symbols), parity) == (data, errors)


@pytest.mark.parametrize("field", FIELDS.values(), ids=FIELDS)
@pytest.mark.parametrize("byte", [b"\x00", b"\xff"])
def test_extreme_blocks_keep_their_length(field, byte):
    for size in (1, 2, 248, 249, 250, 498, 499):
        assert field.decode(field.encode(byte * size, 4), 4) == (byte * size, 0)


def test_symbols_are_the_digits_of_the_block():
    assert FIELDS[251].encode(b"\x01\x00", 0) == bytes([0, 1, 5])  # 256 = 1 * 251 + 5


@given(fields, parities, st.integers(100, 2000))
def test_capacity_is_what_fits(field, parity, length):
    size = field.capacity(length, parity)
    assert size == 0 or len(field.encode(bytes(size), parity)) <= length


@given(fields, parities, bodies)
def test_garbage_gives_nothing_or_something_short(field, parity, data):
    result = field.decode(bytes(byte % field.prime for byte in data), parity)
    assert result is None or len(result[0]) < len(data)

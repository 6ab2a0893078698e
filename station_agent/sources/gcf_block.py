"""One block of Güralp Compressed Format."""

import struct
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.errors import FormatError
from protocol.times import DAY, SECOND

HEADER = 16

_EPOCH = 627_264_000 * SECOND  # 1989-11-17
_SLOW_RATES = {157: "1/10", 161: "1/8", 162: "1/5", 164: "1/4", 167: "1/2"}
# By code: the rate, and the parts of a second in which a block's start is given.
_FAST_RATES = {
    171: (400, 8),
    174: (500, 2),
    175: (800, 16),
    176: (1000, 4),
    179: (2000, 8),
    181: (4000, 16),
    182: (625, 5),
    191: (1250, 5),
    193: (2500, 10),
    194: (5000, 20),
}


class Block(NamedTuple):
    stream: str  # serial number, component and tap
    start: int
    leap: bool  # it starts at 23:59:60, which `start` has as midnight
    rate: Fraction  # 0 for status
    samples: NDArray[np.int32]
    text: bytes


def read_block(data: bytes) -> Block:
    stream, date, code, form, words = struct.unpack_from(">4xIIxBBB", data)
    name, second = np.base_repr(stream, 36).zfill(6), date & 0x1FFFF
    start = _EPOCH + (date >> 17) * DAY + second * SECOND
    if not code:
        text = data[HEADER : HEADER + 4 * words]
        return Block(name, start, False, Fraction(0), np.empty(0, np.int32), text)
    rate, parts = _FAST_RATES.get(code, (_SLOW_RATES.get(code, code), 0))
    if parts:
        start += ((form >> 4) + 2 * (form & 8)) * SECOND // parts
    return Block(
        name, start, second == 86_400, Fraction(rate), _samples(data, form & 7, words), b""
    )


def _samples(data: bytes, per_word: int, words: int) -> NDArray[np.int32]:
    if per_word not in (1, 2, 4) or not words:
        raise FormatError("a GCF block has no samples, or an unknown compression")
    # A serial line leaves out the top byte of 32-bit differences.
    short = per_word == 1 and len(data) == HEADER + 8 + 3 * words
    end = HEADER + 4 + (3 if short else 4) * words
    if len(data) < end + 4:
        raise FormatError("a GCF block is cut short")
    first, last = (int.from_bytes(data[at : at + 4], signed=True) for at in (HEADER, end))
    if short:  # each with the byte before it, which the shifts below push out
        steps = np.ndarray(words, ">i4", data, HEADER + 3, (3,))
    else:
        steps = np.frombuffer(data, f">i{4 // per_word}", words * per_word, HEADER + 4)
    samples: NDArray[np.int32] = np.cumsum(steps, dtype=np.int32) + np.int32(first)
    if short:
        samples = samples << 8 >> 8
    if samples[-1] != last:
        raise FormatError("a GCF block fails its check")
    return samples

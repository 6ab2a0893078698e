"""Writes 512-byte records of miniSEED 2.

A kernel of ours packs them. libmseed's headers drop blockette 100 for rates within 0.0001 Hz of a
ratio, refuse channel codes shorter than three letters, and turn an unknown timing quality into 0%.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from native.mseed import Header, write_records
from protocol.segment import Segment, exact_rate
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import MICROSECOND, SECOND

RECORD_LENGTH = 512

_INT16_MAX = 2**15 - 1


def write_mseed(segment: Segment) -> bytes:
    """Records with every sample exact and every time within 1 µs."""
    return b"".join(pack_records(piece)[0] for piece in at_seed_rate(segment))


def at_seed_rate(segment: Segment) -> list[Segment]:
    """The segment at its `seed_rate`: if that differs, in pieces too short to drift by 0.5 µs."""
    rate = seed_rate(segment.rate)
    if rate == segment.rate:
        return [segment]
    drift = abs(1 / rate - 1 / segment.rate) * SECOND
    step = 1 + math.floor((MICROSECOND // 2 - 2) / drift)  # 2 ns for rounding
    return [replace(segment.slice(n, n + step), rate=rate) for n in range(0, len(segment), step)]


@lru_cache
def seed_rate(rate: Fraction) -> Fraction:
    """The nearest rate that miniSEED 2 can state: a ratio of 16-bit numbers, or a float32."""
    choices = (_nominal(rate).rate, exact_rate(float(np.float32(float(rate)))))
    return min(choices, key=lambda choice: abs(choice - rate))


class _Nominal(NamedTuple):
    """A rate as the fixed header has it. A negative number divides."""

    rate: Fraction
    factor: int
    multiplier: int


@lru_cache
def _nominal(rate: Fraction) -> _Nominal:
    if rate < 1:
        inverse, factor, multiplier = _nominal(1 / rate)
        return _Nominal(1 / inverse, -factor, 1 if multiplier == 1 else -multiplier)
    if rate > _INT16_MAX:
        multiplier = min(range(math.ceil(rate / _INT16_MAX), 1001), key=lambda n: rate % n)
        return _Nominal(Fraction(rate // multiplier * multiplier), rate // multiplier, multiplier)
    ratio = 1 / (1 / rate).limit_denominator(_INT16_MAX)
    return _Nominal(ratio, ratio.numerator, 1 if ratio.denominator == 1 else -ratio.denominator)


def pack_records(segment: Segment) -> tuple[bytes, list[int]]:
    """The records of a segment that is at its `seed_rate`, and each one's first sample in it."""
    nominal, (percent, flags) = _nominal(segment.rate), segment.timing
    stated = (
        nominal.factor,
        nominal.multiplier,
        float(segment.rate) * (nominal.rate != segment.rate),
    )
    header = Header(codes_of_stream(segment.stream), percent, flags)
    return write_records(header, segment.start, segment.rate, stated, segment.samples)


def records_of(segment: Segment) -> Iterator[tuple[Span, bytes]]:
    """Of a segment that is at its `seed_rate`."""
    data, firsts = pack_records(segment)
    times = pairwise(map(segment.time_of, [*firsts, len(segment)]))
    for offset, (start, end) in zip(range(0, len(data), RECORD_LENGTH), times, strict=True):
        yield Span(start, end), data[offset : offset + RECORD_LENGTH]


def codes_of_stream(stream: StreamId) -> bytes:
    return f"{stream.station:5}{stream.location:2}{stream.channel:3}{stream.network:2}".encode()

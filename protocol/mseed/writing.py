"""Writes 512-byte records of miniSEED 2.

libmseed packs the Steim frames. The headers are written here, because its own drop blockette 100
for rates within 0.0001 Hz of a ratio, refuse channel codes shorter than three letters, and turn an
unknown timing quality into 0%.
"""

import math
import struct
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.segment import Segment, TimingFlag, exact_rate
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import MICROSECOND, SECOND, to_datetime

RECORD_LENGTH = 512

_STEIM2 = 11
_PLAIN_ENCODINGS = {"int32": 3, "float32": 4, "float64": 5}
_STEIM2_LIMIT = 2**29
_INT16_MAX = 2**15 - 1
_UNKNOWN_QUALITY = 255  # ObsPy's mark for it too


def write_mseed(segment: Segment) -> bytes:
    """Records with every sample exact and every time within 1 µs."""
    return b"".join(record for piece in at_seed_rate(segment) for _, record in records_of(piece))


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


def records_of(segment: Segment) -> Iterator[tuple[Span, bytes]]:
    """Of a segment that is at its `seed_rate`."""
    data_offset = 64 if _nominal(segment.rate).rate == segment.rate else 128
    first = 0
    for encoding, count, payload in _payloads(segment.samples, RECORD_LENGTH - data_offset):
        header = _header(segment, first, count, encoding, data_offset)
        record = (header.ljust(data_offset, b"\0") + payload).ljust(RECORD_LENGTH, b"\0")
        yield Span(segment.time_of(first), segment.time_of(first + count)), record
        first += count


def _payloads(samples: NDArray[Any], room: int) -> Iterator[tuple[int, int, bytes]]:
    """Encoding, sample count and bytes for each record."""
    plain_encoding, plain_count = _PLAIN_ENCODINGS[samples.dtype.name], room // samples.itemsize
    stops = _steim2_stops(samples) if samples.dtype.kind == "i" else []
    first = 0
    while first < len(samples):
        stop = stops[bisect_right(stops, first)] if stops else first
        if stop == len(samples) or stop - first >= plain_count:
            yield from _steim2_payloads(samples[first:stop], room)
            first = stop
        else:
            part = samples[first : first + plain_count]
            yield plain_encoding, len(part), part.astype(part.dtype.newbyteorder(">")).tobytes()
            first += len(part)


def _steim2_stops(samples: NDArray[np.int32]) -> list[int]:
    """Where a run of Steim-2 must end: at each step beyond 30 bits, and after the last sample."""
    steps = np.subtract(samples[1:], samples[:-1], dtype=np.int64)
    jumps = np.flatnonzero((steps < -_STEIM2_LIMIT) | (steps >= _STEIM2_LIMIT)) + 1
    return [*jumps.tolist(), len(samples)]


def _steim2_payloads(samples: NDArray[np.int32], room: int) -> Iterator[tuple[int, int, bytes]]:
    from pymseed import MS3Record

    # Version 3, whose records may have any length: 40 bytes of header, the id, then the frames.
    source_id = "FDSN:XX_X__X_X_X"
    frames = 40 + len(source_id)
    template = MS3Record(reclen=frames + room, encoding=_STEIM2)
    template.formatversion, template.sourceid = 3, source_id
    template.starttime, template.samprate = 0, 1
    for record in template.generate(np.ascontiguousarray(samples, np.int32), "i"):
        yield _STEIM2, int.from_bytes(record[24:28], "little"), record[frames:]


def codes_of_stream(stream: StreamId) -> bytes:
    return f"{stream.station:5}{stream.location:2}{stream.channel:3}{stream.network:2}".encode()


def _header(segment: Segment, first: int, count: int, encoding: int, data_offset: int) -> bytes:
    """The fixed header and the blockettes of the record that begins with sample `first`."""
    stream, (percent, flags), nominal = segment.stream, segment.timing, _nominal(segment.rate)
    moment = to_datetime(segment.time_of(first) + MICROSECOND // 2)
    ticks, microseconds = divmod(moment.microsecond, 100)

    blockettes = {1000: bytes([encoding, 1, RECORD_LENGTH.bit_length() - 1, 0])}
    if microseconds or percent is not None:
        quality = _UNKNOWN_QUALITY if percent is None else percent
        blockettes[1001] = bytes([quality, microseconds, 0, 0])
    if nominal.rate != segment.rate:
        blockettes[100] = struct.pack(">f4x", segment.rate)

    header = b"000000D " + codes_of_stream(stream)
    day = moment.timetuple().tm_yday
    header += struct.pack(">HH3B", moment.year, day, moment.hour, moment.minute, moment.second)
    header += struct.pack(">xHHhh", ticks, count, nominal.factor, nominal.multiplier)
    header += bytes(
        [
            0x10 * (TimingFlag.LEAP_SECOND in flags),  # activity flags
            0x20 * (TimingFlag.CLOCK_LOCKED in flags),  # I/O flags
            0x80 * (TimingFlag.QUESTIONABLE in flags),  # quality flags
        ]
    )
    header += struct.pack(">B4xHH", len(blockettes), data_offset, 48)
    for number, (kind, body) in enumerate(blockettes.items(), 1):
        following = len(header) + 4 + len(body) if number < len(blockettes) else 0
        header += struct.pack(">HH", kind, following) + body
    return header

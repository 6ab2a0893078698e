"""miniSEED: reads versions 2 and 3, writes 512-byte records of version 2.

libmseed parses records and packs Steim frames. The headers are written here, because
its own drop blockette 100 for rates within 0.0001 Hz of a ratio, refuse channel codes shorter than
three letters, and turn an unknown timing quality into 0%.
"""

from __future__ import annotations

import json
import math
import re
import struct
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.errors import FormatError
from protocol.segment import Segment, Timing, TimingFlag, exact_rate, join
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import LIMIT, MICROSECOND, SECOND, to_datetime

if TYPE_CHECKING:
    from pymseed import MS3Record

RECORD_LENGTH = 512

_HEADER = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
# The control headers of a full SEED volume, or the blank records that pad a tape.
_FILLER = re.compile(rb"\d{6}[VAST][ *].*|(?:[0-9 ]{6} {58})++", re.DOTALL)
_VOLUME = re.compile(rb"\d{6}V ")
_MOST_MISSES = 10_000
_RATES = (1e-6, 1e6)  # Hz
_STEIM2 = 11
_PLAIN_ENCODINGS = {"int32": 3, "float32": 4, "float64": 5}
_STEIM2_LIMIT = 2**29
_INT16_MAX = 2**15 - 1
_UNKNOWN_QUALITY = 255  # ObsPy's mark for it too


class NotMseedError(FormatError):
    """Not one record, whole or damaged."""


class Record(NamedTuple):
    """A whole record. One without a time series (a log, an event detection) has no segment."""

    offset: int
    length: int
    segment: Segment | None


class Damage(NamedTuple):
    """Bytes that cannot be read."""

    offset: int
    length: int
    cause: str

    def __str__(self) -> str:
        return f"{self.length} byte{'s' * (self.length > 1)} at offset {self.offset}: {self.cause}"


@dataclass
class Reading:
    segments: list[Segment] = field(default_factory=list)  # each stream's in the file's order
    problems: list[str] = field(default_factory=list)
    text_records: int = 0  # logs and other records without a time series


def is_mseed(data: bytes) -> bool:
    """Whether `data` begins as a record does."""
    return _HEADER.match(data) is not None


def has_record(head: bytes) -> bool:
    """Whether a file that begins so has records, be it after damage or a volume's headers."""
    return bool(_VOLUME.match(head)) or any(
        isinstance(item, Record) for item in islice(scan_records(head, _MOST_MISSES), 2)
    )


def read_mseed(data: bytes) -> Reading:
    """Read every record that can be read, and list what had to be skipped."""
    reading = Reading()
    streams: dict[StreamId, list[Segment]] = defaultdict(list)
    may_have_records = is_mseed(data) or b"\0" in data  # a long text is slow to search
    for item in scan_records(data, _MOST_MISSES) if may_have_records else ():
        if isinstance(item, Damage):
            reading.problems.append(str(item))
        elif item.segment is None:
            reading.text_records += 1
        else:
            streams[item.segment.stream].append(item.segment)
    if not streams and not reading.text_records:
        if not data:
            raise FormatError("the file is empty")
        if reading.problems and is_mseed(data):
            raise FormatError(f"no miniSEED record can be read ({reading.problems[0]})")
        raise NotMseedError("not miniSEED")
    reading.segments = [segment for records in streams.values() for segment in join(records)]
    return reading


def scan_records(data: bytes, most_misses: float = math.inf) -> Iterator[Record | Damage]:
    """The records of `data` in order. After damage, reading goes on at the next good record,
    unless more than `most_misses` places in a row only look like one."""
    offset = read_to = misses = 0
    cause = ""
    while offset < len(data):
        try:
            for record in _records_from(data, offset):
                yield from _damage(data, read_to, record.offset, cause)
                yield record
                offset = read_to = record.offset + record.length
        except FormatError as error:
            if carried := _with_carry(data, offset):
                yield from _damage(data, read_to, offset, cause)
                yield carried
                offset = read_to = offset + carried.length
                continue
            if offset == read_to:
                cause, misses = str(error), 0
            if (misses := misses + 1) > most_misses:
                cause = f"over {most_misses:,} damaged records in a row"
                break
            header = _HEADER.search(data, offset + 1)
            offset = header.start() if header else len(data)
    yield from _damage(data, read_to, len(data), cause)


def _damage(data: bytes, start: int, stop: int, cause: str) -> Iterator[Damage]:
    if start < stop and not _FILLER.fullmatch(data, start, stop):
        yield Damage(start, stop - start, cause)


def _with_carry(data: bytes, offset: int) -> Record | None:
    """Some digitizers round a time up to 10,000 ten-thousandths, which libmseed refuses."""
    if data[offset + 28 : offset + 30] == (10_000).to_bytes(2):
        with suppress(FormatError):
            mended = data[offset : offset + 28] + bytes(2) + data[offset + 30 : offset + 2**16]
            _, length, segment = next(_records_from(mended, 0))
            return Record(
                offset, length, segment and replace(segment, start=segment.start + SECOND)
            )
    return None


def _records_from(data: bytes, offset: int) -> Iterator[Record]:
    import pymseed

    try:
        for record in pymseed.MS3Record.from_buffer(memoryview(data)[offset:], unpack_data=True):
            # libmseed only warns when Steim frames miss their check value.
            if any("integrity" in message for message in pymseed.get_error_messages()):
                raise FormatError("the samples fail their check")
            yield Record(offset, record.reclen, _segment(record, data[offset + 8 : offset + 20]))
            offset += record.reclen
    except pymseed.MiniSEEDError as error:
        if not _HEADER.match(data, offset):
            raise FormatError("not a record") from None
        cut_short = error.status_code > 0 or len(data) - offset < 64
        raise FormatError("a truncated record" if cut_short else "a damaged record") from None
    except (ValueError, AttributeError, TypeError, RecursionError):  # not text, or not such JSON
        raise FormatError("a damaged header") from None


def _segment(record: MS3Record, codes: bytes) -> Segment | None:
    if record.sampletype in (None, "t") or not record.numsamples or not record.samprate:
        return None
    stream = stream_of_codes(codes) if record.formatversion == 2 else _stream_v3(record.sourceid)
    rate, timing = _rate(checked_rate(record.samprate)), _timing(record.flags, record.extra)
    segment = Segment(stream, record.starttime, rate, record.np_datasamples.copy(), timing)
    if not -LIMIT <= segment.start < segment.end <= LIMIT:
        raise FormatError("a time out of range")
    return segment


_rate = lru_cache(exact_rate)


def checked_rate(hertz: float) -> float:
    """Of a header from outside."""
    if not _RATES[0] <= hertz <= _RATES[1]:
        raise FormatError(f"a rate of {hertz:g} Hz, not from {_RATES[0]:g} to {_RATES[1]:g}")
    return hertz


def codes_of_stream(stream: StreamId) -> bytes:
    return f"{stream.station:5}{stream.location:2}{stream.channel:3}{stream.network:2}".encode()


@lru_cache(maxsize=32_768)
def stream_of_codes(codes: bytes) -> StreamId:
    """From the header itself: libmseed's source id is ambiguous if a code has an underscore."""
    station, location, channel, network = (
        code.split(b"\0")[0].decode("ascii", "ignore").replace(" ", "")
        for code in struct.unpack("5s2s3s2s", codes.ljust(12))
    )
    return StreamId(network, station, location, channel)


@lru_cache(maxsize=4096)
def _stream_v3(source_id: str) -> StreamId:
    codes = source_id.removeprefix("FDSN:").split("_")
    if len(codes) != 6:
        raise FormatError(f"{source_id!r} is not an FDSN source id")
    return StreamId(codes[0], codes[1], codes[2], "".join(codes[3:]))


@lru_cache
def _timing(bits: int, extra_headers: str) -> Timing:
    time = json.loads(extra_headers or "{}").get("FDSN", {}).get("Time", {})
    percent = time.get("Quality")
    flags = (
        TimingFlag.QUESTIONABLE * bool(bits & 2)
        | TimingFlag.CLOCK_LOCKED * bool(bits & 4)
        | TimingFlag.LEAP_SECOND * bool(time.get("LeapSecond"))
    )
    return Timing(int(percent) if percent in range(101) else None, TimingFlag(flags))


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

"""Reads miniSEED 2 and 3 with libmseed, and goes on after damage."""

from __future__ import annotations

import json
import math
import re
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from protocol.errors import FormatError
from protocol.segment import Segment, Timing, TimingFlag, exact_rate, join
from protocol.streams import StreamId
from protocol.text import MOST_BYTES, too_large
from protocol.times import LIMIT, SECOND

if TYPE_CHECKING:
    from pymseed import MS3Record

_HEADER = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
# The control headers of a full SEED volume, or the blank records that pad a tape.
_FILLER = re.compile(rb"\d{6}[VAST][ *].*|(?:[0-9 ]{6} {58})++", re.DOTALL)
_VOLUME = re.compile(rb"\d{6}V ")
MOST_MISSES = 10_000
TOO_MANY_MISSES = "over {:,} damaged records in a row"
_RATES = (1e-6, 1e6)  # Hz
_CODES_AT, _CODES_END, _TICKS_AT = 8, 20, 28  # in version 2's fixed header
_LONGEST_RECORD = 2**16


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
        isinstance(item, Record) for item in islice(scan_records(head, MOST_MISSES), 2)
    )


def control_headers(read: Callable[[int], bytes]) -> bytes:
    """What a SEED volume has before its first record: all of it, if it is dataless.

    `read(n)` gives up to n bytes more. Of any other file, the result is empty.
    """
    data = read(_LONGEST_RECORD)
    while _VOLUME.match(data):
        records = (item for item in scan_records(data, MOST_MISSES) if isinstance(item, Record))
        if first := next(records, None):
            return _identifier_first(data[: first.offset])
        if not (more := read(len(data))):
            return _identifier_first(data)
        if len(data := data + more) > MOST_BYTES:
            raise too_large(MOST_BYTES)
    return b""


def _identifier_first(headers: bytes) -> bytes:
    """ArcLink lists the stations (blockette 11) before the volume's identifier (10)."""
    if not (index := re.match(rb"(.{8})011([ \d]{3}\d)", headers)):
        return headers
    start = index.end(1) + int(index[2].replace(b" ", b""))
    if not (identifier := re.match(rb"010 *(\d{1,4})", headers[start : start + 7])):
        return headers
    end = start + int(identifier[1])
    return index[1] + headers[start:end] + headers[index.end(1) : start] + headers[end:]


def read_mseed(data: bytes) -> Reading:
    """Read every record that can be read, and list what had to be skipped."""
    reading = Reading()
    streams: dict[StreamId, list[Segment]] = defaultdict(list)
    may_have_records = is_mseed(data) or b"\0" in data  # a long text is slow to search
    for item in scan_records(data, MOST_MISSES) if may_have_records else ():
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


def scan_records(
    data: bytes | memoryview, most_misses: float = math.inf
) -> Iterator[Record | Damage]:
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
                cause = TOO_MANY_MISSES.format(most_misses)
                break
            header = _HEADER.search(data, offset + 1)
            offset = header.start() if header else len(data)
    yield from _damage(data, read_to, len(data), cause)


def _damage(data: bytes | memoryview, start: int, stop: int, cause: str) -> Iterator[Damage]:
    if start < stop and not _FILLER.fullmatch(data, start, stop):
        yield Damage(start, stop - start, cause)


def _with_carry(data: bytes | memoryview, offset: int) -> Record | None:
    """Some digitizers round a time up to 10,000 ten-thousandths, which libmseed refuses."""
    ticks = offset + _TICKS_AT
    if data[ticks : ticks + 2] == (10_000).to_bytes(2):
        with suppress(FormatError):
            before, after = data[offset:ticks], data[ticks + 2 : offset + _LONGEST_RECORD]
            _, length, segment = next(_records_from(b"".join([before, bytes(2), after]), 0))
            return Record(
                offset, length, segment and replace(segment, start=segment.start + SECOND)
            )
    return None


def _records_from(data: bytes | memoryview, offset: int) -> Iterator[Record]:
    import pymseed

    try:
        for record in pymseed.MS3Record.from_buffer(memoryview(data)[offset:], unpack_data=True):
            # libmseed only warns when Steim frames miss their check value.
            if any("integrity" in message for message in pymseed.get_error_messages()):
                raise FormatError("the samples fail their check")
            codes = bytes(data[offset + _CODES_AT : offset + _CODES_END])
            yield Record(offset, record.reclen, _segment(record, codes))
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

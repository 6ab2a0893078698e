"""Packs part-filled records into full ones. Bytes go in and bytes come out."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from centre_agent.store.archive._extents import (
    Layout,
    extents_of,
    in_time_order,
    joined,
    own_records,
)
from protocol.mseed import RECORD_LENGTH, Damage, Record, records_of, scan_records, seed_rate
from protocol.segment import Segment
from protocol.streams import StreamId
from protocol.times import MICROSECOND

_LEAST_GAIN = 0.05  # of a file's size, for which it is worth rewriting
_MOST_SAMPLES = 2**20  # in a run, which bounds the memory for packing it
_QUALITY_CODE = 6  # the place of D, R, Q or M in a header
# From byte 36 of a header: three bytes of flags, the time correction and the first blockette.
_FLAGS = struct.Struct(">36x3Bxi2xH")
_BLOCKETTE = struct.Struct(">HH")
_CLOCK_LOCKED, _QUESTIONABLE = 0x20, 0x80


def has_padding(data: bytes) -> bool:
    """Whether the records end in enough zeros that packing may pay. Nothing is decoded."""
    count = len(data) // RECORD_LENGTH
    words = np.frombuffer(data, np.uint32, count * RECORD_LENGTH // 4)
    is_used = words.reshape(count, RECORD_LENGTH // 4)[:, ::-1] != 0
    return bool(4 * is_used.argmax(axis=1).sum() > _LEAST_GAIN * len(data))


def packed(stream: StreamId, data: bytes) -> Layout | None:
    """A day file's content in full records, in time order; `data` itself if that gains little.

    Returns None if any of it is damaged.
    """
    items = list(scan_records(data))
    if any(isinstance(item, Damage) for item in items):
        return None
    as_it_is = Layout(data, extents_of(stream, items))
    if not has_padding(data):
        return as_it_is
    records, places, offset = [], [], 0
    for run in _runs(data, own_records(stream, items)):
        rate, counts = float(run.head.rate), run.head.samples.dtype.kind == "i"
        for start, end, record in run.records(data):
            records.append(record)
            places.append((offset, len(record), start, end, rate, counts))
            offset += len(record)
    own = sum(extent.length for extent in as_it_is.extents)
    if own - offset <= _LEAST_GAIN * len(data):
        return as_it_is
    others = in_time_order(as_it_is).data[own:]
    return in_time_order(Layout(b"".join([*records, others]), joined(places)))


@dataclass
class _Run:
    """Records that one series of evenly spaced times fits, to the rounding of their headers."""

    head: Segment
    code: bytes  # of their quality; empty if they must stay as they are
    members: list[tuple[Record, Segment]] = field(default_factory=list)
    count: int = 0
    # The range of the records' starts, less the times counted on from the head's.
    earliest: int = 0
    latest: int = 0

    def admits(self, segment: Segment, code: bytes) -> bool:
        head, shift = self.head, segment.start - self.head.time_of(self.count)
        return (
            code == self.code != b""
            and self.count < _MOST_SAMPLES
            and max(self.latest, shift) - min(self.earliest, shift) < MICROSECOND
            and (segment.rate, segment.timing) == (head.rate, head.timing)
            and segment.samples.dtype == head.samples.dtype
        )

    def add(self, record: Record, segment: Segment) -> None:
        shift = segment.start - self.head.time_of(self.count)
        self.earliest, self.latest = min(self.earliest, shift), max(self.latest, shift)
        self.members.append((record, segment))
        self.count += len(segment)

    def records(self, data: bytes) -> Iterator[tuple[int, int, bytes]]:
        """Each with its start and end: packed anew if that makes them fewer, else as they are."""
        if len(self.members) > 1:
            whole = replace(
                self.head,
                start=self.head.start + (self.earliest + self.latest) // 2,
                samples=np.concatenate([segment.samples for _, segment in self.members]),
            )
            if len(new := list(records_of(whole))) < len(self.members):
                for (start, end), record in new:
                    stated = (start + MICROSECOND // 2) // MICROSECOND * MICROSECOND
                    marked = record[:_QUALITY_CODE] + self.code + record[_QUALITY_CODE + 1 :]
                    yield stated, end + stated - start, marked
                return
        for (offset, length, _), segment in self.members:
            yield segment.start, segment.end, data[offset : offset + length]


def _runs(data: bytes, records: list[tuple[Record, Segment]]) -> list[_Run]:
    records = sorted(records, key=lambda each: each[1].start)
    befores = _predecessors([segment for _, segment in records])
    runs: list[_Run] = []
    ending_with: dict[int, _Run] = {}
    for number, (record, segment) in enumerate(records):
        header = data[record.offset : record.offset + record.length]
        is_plain = _is_plain(header) and seed_rate(segment.rate) == segment.rate
        code = header[_QUALITY_CODE : _QUALITY_CODE + 1] if is_plain else b""
        run = ending_with.pop(befores[number], None)
        if not (run and run.admits(segment, code)):
            runs.append(run := _Run(segment, code))
        run.add(record, segment)
        ending_with[number] = run
    return runs


def _predecessors(segments: list[Segment]) -> list[int]:
    """For each segment, in order of their starts, the one that ends where it begins; or -1.

    Where two series have an edge at one time, nothing tells which goes on which way. Joined
    wrongly, their samples would not be known for duplicates if they came again.
    """
    starts, ends = np.array([segment.span for segment in segments], np.int64).reshape(-1, 2).T
    order = np.argsort(ends)
    near = [starts - MICROSECOND, starts + MICROSECOND]
    first, stop = np.searchsorted(ends[order], near)
    is_clear = (stop - first == 1) & (np.diff(np.searchsorted(starts, near), axis=0)[0] == 1)
    return list(np.where(is_clear, order[first % max(len(order), 1)], -1).tolist())


def _is_plain(record: bytes) -> bool:
    """Whether a record's header says no more than one that we would write for its samples."""
    if len(record) != RECORD_LENGTH or record.startswith(b"MS"):
        return False
    activity, clock, quality, correction, place = _FLAGS.unpack_from(record)
    if activity or clock & ~_CLOCK_LOCKED or quality & ~_QUESTIONABLE or correction:
        return False
    for _ in range(3):
        if not 0 < place <= RECORD_LENGTH - _BLOCKETTE.size:
            break
        kind, place = _BLOCKETTE.unpack_from(record, place)
        if kind not in (100, 1000, 1001):
            return False
    return not place

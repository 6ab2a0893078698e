"""The rule by which a day file's records are indexed as extents."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from protocol.mseed import RECORD_LENGTH, Damage, Record, pack_records
from protocol.segment import Segment, sample_time
from protocol.streams import StreamId
from protocol.times import MICROSECOND, SECOND

MAX_EXTENT = 2**16  # bytes: the most that is decoded in vain at either end of a window


class Place(NamedTuple):
    """Where a record or an extent lies, in its file and in time."""

    offset: int
    length: int
    start: int
    end: int
    rate: float
    counts: bool


class Layout(NamedTuple):
    """Records, and their extents."""

    data: bytes
    extents: list[Place]


def joined(places: Iterable[tuple[int, int, int, int, float, bool]], base: int = 0) -> list[Place]:
    """Join neighbours that continue each other in time, and add `base` to their offsets."""
    found: list[list[float]] = []
    size, stop, until, kind = 0, -1, 0, (0.0, False)
    for offset, length, start, end, rate, counts in places:
        if (
            offset == stop
            and (rate, counts) == kind
            and size + length <= MAX_EXTENT
            and abs(start - until) <= SECOND / rate / 2
        ):
            size += length
            found[-1][1], found[-1][3] = size, end
        else:
            size, kind = length, (rate, counts)
            found.append([base + offset, length, start, end, rate, counts])
        stop, until = offset + length, end
    return list(map(Place._make, found))


def layout_of(segments: Iterable[Segment]) -> Layout:
    """The records of segments that are at their `seed_rate`, indexed without being decoded."""
    parts, places, offset, step = [], [], 0, MAX_EXTENT // RECORD_LENGTH
    for segment in segments:
        data, firsts = pack_records(segment)
        kind = float(segment.rate), segment.samples.dtype.kind == "i"
        edges = [*firsts, len(segment)]
        for first in range(0, len(firsts), step):
            stop = min(first + step, len(firsts))
            start, last = (_as_stated(segment.time_of(edges[n])) for n in (first, stop - 1))
            end = sample_time(last, segment.rate, edges[stop] - edges[stop - 1])
            places.append((offset, length := (stop - first) * RECORD_LENGTH, start, end, *kind))
            offset += length
        parts.append(data)
    return Layout(b"".join(parts), joined(places))


def _as_stated(time: int) -> int:
    """As a record's header has it."""
    return (time + MICROSECOND // 2) // MICROSECOND * MICROSECOND


def own_records(stream: StreamId, items: Iterable[Record | Damage]) -> list[tuple[Record, Segment]]:
    """The records that hold samples of `stream`, each with those samples."""
    return [
        (item, item.segment)
        for item in items
        if isinstance(item, Record) and item.segment and item.segment.stream == stream
    ]


def extents_of(stream: StreamId, items: Iterable[Record | Damage], base: int = 0) -> list[Place]:
    """The extents of records that were scanned from the offset `base` on."""
    places = (
        (record.offset, record.length, *s.span, float(s.rate), s.samples.dtype.kind == "i")
        for record, s in own_records(stream, items)
    )
    return joined(places, base)


def is_in_order(extents: Iterable[Place]) -> bool:
    return all(a.start <= b.start for a, b in pairwise(extents))


def in_time_order(layout: Layout) -> Layout:
    """Sort the extents by their starts. What lies in none, such as a log, goes last."""
    data, moved, offset = memoryview(layout.data), [], 0
    parts, others, read_to = [], [], 0
    for extent in sorted(layout.extents, key=lambda each: (each.start, each.offset)):
        parts.append(data[extent.offset : extent.offset + extent.length])
        moved.append(extent._replace(offset=offset))
        offset += extent.length
    for extent in sorted(layout.extents):
        others.append(data[read_to : extent.offset])
        read_to = extent.offset + extent.length
    return Layout(b"".join([*parts, *others, data[read_to:]]), joined(moved))

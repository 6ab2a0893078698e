"""Arrays of 512-byte miniSEED records, each with its span and rate: to and from segments."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from native.win_pack import ENTRY, Entries, decode_records
from protocol.mseed import RECORD_LENGTH, at_seed_rate, read_mseed, records_of, stream_of_codes
from protocol.segment import Segment, Timing, TimingFlag, exact_rate
from protocol.spans import Span
from protocol.times import MICROSECOND

_CODES = slice(8, 20)  # of a record's header
_ACTIVITY, _LEAP_BIT = 36, 0x10
_TIMINGS = Timing(), Timing(flags=TimingFlag.LEAP_SECOND)
_OPAQUE = np.dtype(f"V{ENTRY.itemsize}")

_rate = lru_cache(exact_rate)


def entry(record: bytes, span: Span, segment: Segment) -> tuple[object, ...]:
    """Return the fields of one entry, for a record that holds `span` of `segment`."""
    counts = segment.samples.dtype.kind == "i"
    return (*span, float(segment.rate), 0, counts, 0, bytes(1), 0, record)


def entries_of(segments: Iterable[Segment]) -> Entries:
    pieces = (piece for segment in segments for piece in at_seed_rate(segment))
    return np.array([entry(r, span, p) for p in pieces for span, r in records_of(p)], ENTRY)


def chosen(entries: Entries, which: Any) -> Entries:
    """Return `entries[which]`, copied whole: NumPy would go field by field."""
    return np.asarray(entries.view(_OPAQUE)[which].view(ENTRY))


def joined(parts: Iterable[Entries]) -> Entries:
    """Concatenate entries, likewise."""
    return np.concatenate([np.zeros(0, _OPAQUE), *(p.view(_OPAQUE) for p in parts)]).view(ENTRY)


def bytes_of(entries: Entries) -> NDArray[np.uint8]:
    """Return a view of the records, a row for each."""
    rows = np.ascontiguousarray(entries).view(np.uint8).reshape(len(entries), ENTRY.itemsize)
    return rows[:, -RECORD_LENGTH:]


def codes_of(entries: Entries) -> Any:
    """Return each record's twelve bytes of station, location, channel and network."""
    return np.ascontiguousarray(bytes_of(entries)[:, _CODES]).view("S12")[:, 0]


def leaps_of(entries: Entries) -> NDArray[np.bool_]:
    """Tell which records are flagged as a leap second."""
    return np.asarray(bytes_of(entries)[:, _ACTIVITY] & _LEAP_BIT > 0)


def samples_of(entries: Entries) -> tuple[NDArray[Any], NDArray[np.int32]]:
    """Return the records' samples end to end, and how many each has.

    They are floats if any record's are. libmseed decodes the rarer encodings.
    """
    samples, lengths = decode_records(entries)
    if lengths.all():
        return samples, lengths
    parts = np.split(samples, np.cumsum(lengths)[:-1])
    for place in np.flatnonzero(lengths == 0).tolist():
        (segment,) = read_mseed(entries["record"][place].tobytes()).segments
        parts[place], lengths[place] = segment.samples, len(segment)
    return np.concatenate(parts), lengths


def runs_of(entries: Entries) -> Iterator[tuple[int, Segment]]:
    """Yield each run of records that continue each other, with the index of its first.

    Of their timing, only a leap second's flag is kept.
    """
    codes, leaps = codes_of(entries), leaps_of(entries)
    for is_counts in np.unique(entries["counts"]).tolist():
        order = np.flatnonzero(entries["counts"] == is_counts)
        order = order[np.argsort(codes[order], kind="stable")]
        part = chosen(entries, order)
        samples, lengths = samples_of(part)
        goes_on = np.abs(part["start"][1:] - part["end"][:-1]) < MICROSECOND
        for column in (codes[order], leaps[order], part["rate"]):
            goes_on &= column[1:] == column[:-1]
        firsts = np.append(0, np.flatnonzero(~goes_on) + 1)
        edges = np.append(0, np.cumsum(lengths))[np.append(firsts, len(part))]
        heads = order[firsts], part["start"][firsts], part["rate"][firsts]
        for first, start, rate, (a, b) in zip(
            *(column.tolist() for column in heads), pairwise(edges.tolist()), strict=True
        ):
            stream, timing = stream_of_codes(bytes(codes[first])), _TIMINGS[int(leaps[first])]
            yield first, Segment(stream, start, _rate(rate), samples[a:b], timing)

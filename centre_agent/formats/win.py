"""WIN and WIN32 waveform files: a run of seconds, each with a block for every channel."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from native import win
from native.win import Batch, Form, Indexer
from protocol.errors import FormatError
from protocol.segment import Segment, join
from protocol.text import counted
from protocol.times import DAY, SECOND

SECONDS = range(36_525 * 86_400)  # 1970 to 2069, all that two digits can tell apart
_PIECE = 1 << 23  # bytes, so that a day's file is never in memory
_USUAL_SECOND = 1 << 21
_LONGEST_SECOND = 1 << 26
_QUARTER = 900  # seconds; clocks change only on a quarter of an hour
HEAD_BYTES = 40  # all that `win_form` looks at


class Trace(NamedTuple):
    """A channel's seconds without a gap."""

    number: int
    prefix: int  # WIN32's organisation and network
    start: int
    rate: int
    samples: NDArray[np.int32]
    is_leap: bool = False  # it is second 60, and shares its time with the next


class LocalClock:
    """WIN stores no zone. This turns its stamps, as seconds since 1970, into UTC and back."""

    def __init__(self, place: tzinfo) -> None:
        self.place = place

    def to_utc(self, batch: Batch) -> Batch:
        """Where the clocks go back, the hour that comes twice is taken for the first."""
        return self._shifted(batch, -1)

    def from_utc(self, batch: Batch) -> Batch:
        return self._shifted(batch, 1)

    def _shifted(self, batch: Batch, sign: int) -> Batch:
        shifted = batch.where(np.arange(len(batch.blocks)))
        seconds = shifted.blocks["second"]
        if (fixed := self.place.utcoffset(None)) is not None:
            seconds += sign * (fixed // timedelta(seconds=1))
        elif len(seconds):
            quarters, which = np.unique(seconds // _QUARTER, return_inverse=True)
            offsets = [_offset(self.place, _QUARTER * q, sign) for q in quarters.tolist()]
            seconds += sign * np.array(offsets)[which]
        return shifted


@lru_cache(1024)
def _offset(place: tzinfo, second: int, sign: int) -> int:
    naive = datetime(1970, 1, 1) + timedelta(seconds=second)
    moment = datetime.fromtimestamp(second, place) if sign > 0 else naive.replace(tzinfo=place)
    return (moment.utcoffset() or timedelta()) // timedelta(seconds=1)


def win_form(data: bytes) -> Form | None:
    """Which kind of file `data` begins as, going by its first second's header."""
    form = Form.DISK if any(data[:4]) else Form.HINET
    indexer = Indexer(data[:HEAD_BYTES], 8)
    indexer.scan(form, 0, min(len(data), HEAD_BYTES), stop=5 if form is Form.HINET else 1)
    is_plausible = len(indexer.batch.blocks) or (len(data) >= 10 and not indexer.faults)
    # Text can pass for a time in BCD, but not for a length as well.
    return (
        form
        if is_plausible and any(data[:HEAD_BYTES]) and data[0] < _LONGEST_SECOND >> 24
        else None
    )


@dataclass
class WinReader:
    data: bytes | BinaryIO
    clock: LocalClock
    problems: list[str] = field(default_factory=list)

    def pieces(self) -> Iterator[list[Trace]]:
        """FormatError if not one second is sound."""
        return map(traces_of, self.batches())

    def batches(self) -> Iterator[Batch]:
        file = io.BytesIO(self.data) if isinstance(self.data, bytes) else self.data
        size, _ = file.seek(0, io.SEEK_END), file.seek(0)
        form = win_form(file.read(HEAD_BYTES)) or Form.DISK
        rates, faults, first, at = np.zeros(win.NUMBERS, np.uint32), 0, 0, 0
        while at < size:
            indexer, length = _index(file, form, at, _USUAL_SECOND)
            if indexer.faults and at + _PIECE + _USUAL_SECOND < size:  # or only a long second
                indexer, length = _index(file, form, at, _LONGEST_SECOND)
            first = first if faults else at + indexer.first_fault
            faults, at = faults + indexer.faults, at + length
            batch = indexer.batch
            if len((batch := batch.where(win.trusted(batch.blocks, rates))).blocks):
                yield self.clock.to_utc(batch)
        if not rates.any():
            raise FormatError(
                "it begins as a WIN file, but has no whole second of waveforms; "
                "it may be cut short, or be a MON file"
            )
        if faults:
            self.problems.append(
                f"what is cut off or damaged in {counted(faults, 'place')}, from byte {first}"
            )


def _index(file: BinaryIO, form: Form, at: int, margin: int) -> tuple[Indexer, int]:
    """The seconds that begin in the piece at that offset, and how many bytes they take."""
    file.seek(at)
    data = file.read(_PIECE + margin)
    indexer = Indexer(data, len(data) // 4 + 8)
    return indexer, max(indexer.scan(form, 0, len(data), min(_PIECE, len(data))), 1)


def traces_of(batch: Batch) -> list[Trace]:
    blocks = batch.blocks
    if not len(blocks):
        return []
    channel = (  # all that a trace's blocks share, as one number to sort by
        blocks["prefix"].astype(np.int64) << 37
        | blocks["number"].astype(np.int64) << 21
        | blocks["rate"].astype(np.int64) << 1
        | blocks["leap"]
    )
    order = np.lexsort((blocks["second"], channel))
    batch, channel = batch.where(order), channel[order]
    blocks, samples = batch.blocks, batch.decode()
    goes_on = (np.diff(channel) == 0) & (np.diff(blocks["second"]) == 1)
    firsts = np.append(0, np.flatnonzero(~goes_on) + 1)
    edges = np.append(0, np.cumsum(blocks["rate"], dtype=np.int64))[np.append(firsts, len(blocks))]
    heads = (
        blocks[name][firsts].tolist() for name in ("number", "prefix", "second", "rate", "leap")
    )
    return [
        Trace(number, prefix, second * SECOND, rate, samples[a:b], bool(leap))
        for number, prefix, second, rate, leap, (a, b) in zip(
            *heads, pairwise(edges.tolist()), strict=True
        )
    ]


class Seconds(NamedTuple):
    """What WIN can hold of a segment."""

    batch: Batch
    moved: int  # nanoseconds, at most, by which its samples' times are changed
    rest: Segment  # what follows the last whole second


def unfit_for_win(segment: Segment) -> str | None:
    if segment.rate.denominator != 1:
        return f"its rate of {float(segment.rate):g} Hz is not a whole number"
    if segment.samples.dtype.kind != "i":
        return "its samples are not whole numbers"
    if (
        segment.start // SECOND - 86_400 not in SECONDS
        or segment.end // SECOND + 86_400 not in SECONDS
    ):
        return "it lies outside the years 1970 to 2069"
    return None


def whole_seconds(segment: Segment, number: int, *, absolute: bool = True) -> Seconds:
    """WIN's samples fall on the second, so each moves to the nearest such time."""
    rate = int(segment.rate)
    nearest = (2 * segment.start * rate + SECOND) // (2 * SECOND)  # in samples since 1970
    skipped = min(-nearest % rate, len(segment))
    count = (len(segment) - skipped) // rate
    blocks = win.make_blocks((nearest + skipped) // rate + np.arange(count), number, rate)
    stop = skipped + count * rate
    return Seconds(
        Batch.encode(blocks, segment.samples[skipped:stop], absolute=absolute),
        abs(segment.start - nearest * SECOND // rate),
        segment.slice(stop),
    )


def evenly(parts: Iterable[Segment]) -> list[Segment]:
    """Joined across changes of timing quality, and across tears too short to hide a sample."""
    bare = (Segment(part.stream, part.start, part.rate, part.samples) for part in parts)
    return list(join(bare, tolerance=DAY))


def write_win(batches: list[Batch], clock: LocalClock) -> bytes:
    if not batches:
        return b""
    return b"".join(clock.from_utc(Batch.joined(batches).in_order()).frame(Form.DISK))

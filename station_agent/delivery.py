"""Works out which samples a Fetch lacks, and hands them over as chunks, the most useful first."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from protocol.chunk import MAX_RUNS, MAX_SAMPLES, Chunk
from protocol.messages import Fetch
from protocol.segment import Segment, half_period, join
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import SECOND
from station_agent.buffer.stock import Stock

BEFORE_ARRIVAL = 10 * SECOND
AFTER_ARRIVAL = 50 * SECOND
_SAMPLES_PER_BYTE = 4  # read ahead for a chunk; enough unless the channel is almost dead


class Sent(defaultdict[tuple[StreamId, int], SpanSet]):
    """What one call has carried so far, by stream and fold, so that nothing goes twice."""

    def __init__(self) -> None:
        super().__init__(SpanSet)


class _Part(NamedTuple):
    stock: Stock
    fold: int
    window: Span


class Delivery:
    def __init__(self, fetch: Fetch, stocks: list[Stock], sent: Sent) -> None:
        self._fetch, self._sent = fetch, sent
        self._stocks = [stock for stock in stocks if stock.stream.matches_channel(fetch.channels)]
        self._parts = self._in_order()
        self._reader: Iterator[Segment] | None = None
        self._ready: list[Segment] = []
        self._read_ahead = _SAMPLES_PER_BYTE

    def estimate(self) -> int:
        return sum(
            round(self._missing(part).within(part.window).length * part.stock.rate / SECOND)
            for part in self._parts
            if part.window is self._fetch.window  # an onset lies within it, and would count twice
        )

    def damaged(self) -> int:
        return sum(len(stock.damaged.overlapping(self._fetch.window)) for stock in self._stocks)

    def next_chunk(self, size: int) -> Chunk | None:
        while self._parts:
            part = self._parts[0]
            self._fill(part, min(size * self._read_ahead, MAX_SAMPLES))
            if self._ready:
                return self._pack(part, size)
            del self._parts[0]
            self._reader = None
        return None

    def _in_order(self) -> list[_Part]:
        """The first arrival, then the rest; within each, verticals and fast rates first."""
        window, arrival = self._fetch.window, self._fetch.arrival
        stocks = sorted(self._stocks, key=lambda r: (not r.stream.channel.endswith("Z"), -r.rate))
        spans = [(stock, window) for stock in stocks]
        if arrival is not None:
            onset = SpanSet([window]).within((arrival - BEFORE_ARRIVAL, arrival + AFTER_ARRIVAL))
            spans[:0] = [(stock, span) for stock in stocks if stock.rate >= 1 for span in onset]
        return [_Part(stock, fold, span) for stock, span in spans for fold in sorted(stock.held())]

    def _had(self, part: _Part) -> SpanSet:
        """What the centre has of this fold."""
        key = part.stock.stream, part.fold
        had = self._fetch.receipts.get(key, SpanSet()) | self._sent[key]
        if part.fold == 0:
            had |= self._fetch.held.get(part.stock.stream, SpanSet()) - part.stock.repeated()
        return had

    def _missing(self, part: _Part) -> SpanSet:
        # A sample just inside the window stands for a period that mostly lies beyond it.
        reach = Span(part.window.start, part.window.end + 2 * half_period(part.stock.rate))
        return part.stock.held()[part.fold].within(reach) - self._had(part)

    def _read(self, part: _Part) -> Iterator[Segment]:
        had = self._had(part)
        for segment in part.stock.read(part.fold, self._missing(part)):
            yield from segment.within(part.window).not_covered_by(had)

    def _fill(self, part: _Part, count: int) -> None:
        # A more urgent request may have sent some of it meanwhile.
        sent = self._sent[part.stock.stream, part.fold]
        ready = [rest for segment in self._ready for rest in segment.not_covered_by(sent)]
        self._reader = self._reader or self._read(part)
        have = sum(map(len, ready))
        while have < count and (segment := next(self._reader, None)) is not None:
            fresh = segment.not_covered_by(sent)
            ready += fresh
            have += sum(map(len, fresh))
        self._ready = list(join(ready))

    def _pack(self, part: _Part, size: int) -> Chunk:
        extent = SpanSet(segment.span for segment in self._ready).extent
        repeats = part.fold > 0 or part.stock.repeated().overlapping(extent)
        chunk, self._ready = Chunk.encode(self._ready, size, part.fold if repeats else None)
        if not self._ready and len(chunk.runs) < MAX_RUNS:
            self._read_ahead = min(4 * self._read_ahead, MAX_SAMPLES)
        else:
            self._read_ahead = max(2 * len(chunk) // size, _SAMPLES_PER_BYTE)
        for span in chunk.spans:
            self._sent[chunk.stream, part.fold].add(span, half_period(chunk.rate))
        return chunk

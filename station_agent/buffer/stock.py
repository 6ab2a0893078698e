"""All that the station has of one stream, for those who only read."""

from collections.abc import Iterator

from protocol.segment import Segment
from protocol.spans import SpanSet
from protocol.times import LIMIT, SECOND
from station_agent.buffer.history import in_any_fold
from station_agent.buffer.ring import Ring
from station_agent.buffer.ringfile import Folds


class Stock:
    """The stream's ring, and the events that were saved from it before it went round."""

    def __init__(self, ring: Ring, events: Ring | None) -> None:
        self._ring, self._events = ring, events
        self.stream = ring.stream
        self.rate = (ring if ring.newest or not events else events).rate

    @property
    def damaged(self) -> SpanSet:
        return self._ring.damaged - self.coverage()

    @property
    def keeps(self) -> int:
        """How long the ring keeps a sample. For a limit in bytes, it is an estimate."""
        ring = self._ring
        if not ring.limit.in_bytes:
            return min(ring.limit.amount, LIMIT)
        written = ring.coverage().length - ring.unwritten * SECOND // ring.rate
        if written <= 0 or not (size := ring.size):
            return 0
        return min(written * ring.limit.amount // size, LIMIT)

    def held(self) -> Folds:
        held = self._ring.held()
        for fold, spans in self._events.held().items() if self._events else ():
            held[fold] = held.get(fold, SpanSet()) | spans
        return held

    def coverage(self) -> SpanSet:
        return in_any_fold(self.held())

    def gone(self) -> SpanSet:
        return self._ring.gone() - self.coverage()

    def repeated(self) -> SpanSet:
        return self._ring.repeated()

    def read(self, fold: int, wanted: SpanSet) -> Iterator[Segment]:
        """The segments that touch `wanted`, with no sample twice."""
        saved = self._events.held().get(fold) if self._events else None
        if not (self._events and saved):
            yield from self._ring.read(fold, wanted)
            return
        # Events first where the ring has let them go, and last where it turns out to be damaged.
        lacking = (wanted & saved) - self._ring.held().get(fold, SpanSet())
        yield from self._saved(fold, lacking)
        yield from self._ring.read(fold, wanted)
        yield from self._saved(fold, (wanted & saved & self._ring.damaged) - lacking)

    def _saved(self, fold: int, spans: SpanSet) -> Iterator[Segment]:
        for segment in self._events.read(fold, spans) if self._events else ():
            yield from segment.covered_by(spans)

"""The times that the archive and the ring hold between them."""

from collections import defaultdict

from centre_agent.home import Home
from centre_agent.store.ring import ARCHIVER, spans_of
from protocol.segment import Segment
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, MICROSECOND

_AT_ONCE = 10_000  # entries
_TICK = 100 * MICROSECOND  # of the times in a record's header


def extents(home: Home) -> dict[StreamId, Span]:
    """From each stream's first sample to its last."""
    position = home.ring.position(ARCHIVER) or 0  # first, or what is archived meanwhile is missed
    found = home.archive.index.extents()
    for entries in home.ring.since(position):
        for stream, span in spans_of(entries):
            known = found.get(stream, span)
            found[stream] = Span(min(known.start, span.start), max(known.end, span.end))
    return found


class Held:
    """For a source, so that what comes back from another centre goes no further."""

    def __init__(self, home: Home) -> None:
        self._home, self._position = home, home.ring.position(ARCHIVER) or 0
        self._spans: dict[StreamId, SpanSet] = defaultdict(SpanSet)
        self._days: set[tuple[StreamId, int]] = set()

    def __len__(self) -> int:
        return len(self._days) + sum(map(len, self._spans.values()))

    def catch_up(self) -> None:
        while True:
            first, entries = self._home.ring.read(self._position, _AT_ONCE)
            if not len(entries):
                return
            self._position = first + len(entries)
            for stream, span in spans_of(entries):
                self._spans[stream].add(span, _TICK)

    def take(self, segment: Segment) -> list[Segment]:
        """The parts that are new."""
        stream, day = segment.stream, segment.start // DAY
        if (stream, day) not in self._days:
            self._spans[stream] |= self._home.archive.coverage(
                stream, Span(day * DAY, (day + 2) * DAY)
            )
            self._days.add((stream, day))
        parts = segment.not_covered_by(self._spans[stream])
        self._spans[stream].add(segment.span, segment.half_period)
        return parts

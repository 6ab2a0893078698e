"""The times that the archive and the live log hold between them."""

from collections import defaultdict

from centre_agent.home import Home
from centre_agent.live.log import ARCHIVED, FINAL, Cursor
from protocol.segment import Segment
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, MICROSECOND

_TICK = 100 * MICROSECOND  # of the times in a record's header


def extents(home: Home) -> dict[StreamId, Span]:
    """From each stream's first sample to its last."""
    cursor = _unarchived(home)  # first, or what is archived meanwhile is missed
    found = home.archive.index.extents()
    for page in cursor.pages():
        for stream, span in page.spans():
            known = found.get(stream, span)
            found[stream] = Span(min(known.start, span.start), max(known.end, span.end))
    return found


class Held:
    """For a source, so that what comes back from another centre goes no further."""

    def __init__(self, home: Home) -> None:
        self._home, self._cursor = home, _unarchived(home)
        self._spans: dict[StreamId, SpanSet] = defaultdict(SpanSet)
        self._days: set[tuple[StreamId, int]] = set()

    def __len__(self) -> int:
        return len(self._days) + sum(map(len, self._spans.values()))

    def catch_up(self) -> None:
        for page in self._cursor.pages():
            for stream, span in page.spans():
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


def _unarchived(home: Home) -> Cursor:
    return home.live_log.cursor(FINAL, home.live_log.bookmark(ARCHIVED) or 0)

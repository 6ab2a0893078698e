"""A live station's samples, on their way into the live log."""

from collections import defaultdict

from centre_agent.dialup.ledger import Ledger
from centre_agent.home import Home
from centre_agent.store.archive import Added
from protocol.chunk import Chunk
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import LIMIT

_MOST_AHEAD = 2_000_000  # samples that one call may put in the log before the archive has them


class StreamIntake:
    """For one call that stays up, once earlier calls' samples have been drained from the log.

    The station keeps its samples, so the next call asks again for whatever a crash has taken.
    """

    def __init__(self, home: Home, ledger: Ledger) -> None:
        self._home, self._ledger = home, ledger
        self._has_log = home.live_log.exists
        self._held: dict[StreamId, SpanSet] = defaultdict(SpanSet)  # by the archive and this call
        self._known_since: dict[StreamId, int] = {}
        self._ahead = 0

    def enter(self, chunk: Chunk) -> Added:
        """Pass a chunk to the log, if its times are new.

        Any other has to be compared with the archive, and goes there first as in any call.
        """
        home, station = self._home, chunk.stream.station_code
        if not self._has_log:
            return self._ledger.enter(chunk)
        segments, is_new = chunk.decode(), chunk.fold is None
        for segment in segments:
            if segment.start < self._known_since.get(chunk.stream, LIMIT):
                self.expect([chunk.stream], segment.start)
            held, (start, end), half = self._held[chunk.stream], segment.span, segment.half_period
            is_new &= not held.overlapping((start + half, end - half + 1))
            held.add((start, end), half)
        if not is_new or self._ahead > _MOST_AHEAD:  # or a long backfill could outrun the archive
            home.archiver.drain(station)
            self._ahead = 0
        if not is_new:
            return self._ledger.enter(chunk)
        home.batcher.add(segments)
        self._ahead += len(chunk)
        return Added(len(chunk))

    def expect(self, streams: list[StreamId], since: int) -> None:
        """Look up at once what the archive holds of streams from a time on."""
        for holding in self._home.archive.index.holdings(streams, Span(since, LIMIT)):
            self._held[holding.stream] |= holding.covered()
        self._known_since |= dict.fromkeys(streams, since)

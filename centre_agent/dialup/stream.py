"""A live station's samples, on their way into the live log."""

from centre_agent.dialup.ledger import Ledger
from centre_agent.home import Home
from centre_agent.store.archive import Added
from protocol.chunk import Chunk
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import LIMIT

_MOST_AHEAD = 2_000_000  # samples that one call may put in the log before the archive has them


class StreamIntake:
    """For one call that stays up. The station keeps its samples, so the next call asks again for
    whatever a crash has taken before it was archived."""

    def __init__(self, home: Home, ledger: Ledger) -> None:
        self._home, self._ledger = home, ledger
        self._has_log = home.live_log.exists
        self._brought: dict[StreamId, SpanSet] = {}  # with what the archive held before
        self._known_from: dict[StreamId, int] = {}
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
            held, (start, end) = self._held(chunk.stream, segment.start), segment.span
            half = segment.half_period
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

    def _held(self, stream: StreamId, time: int) -> SpanSet:
        """Return what the centre holds of a stream from `time` on."""
        if not self._brought:  # an earlier call's samples may still wait
            self._home.archiver.drain(stream.station_code)
        if time < (until := self._known_from.get(stream, LIMIT)):
            held = self._brought.setdefault(stream, SpanSet())
            for holding in self._home.archive.index.holdings([stream], Span(time, until)):
                held |= holding.covered()
            self._brought[stream], self._known_from[stream] = held, time
        return self._brought[stream]

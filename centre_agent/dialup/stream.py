"""A live station's new samples, on their way into the live log."""

from centre_agent.dialup.ledger import Ledger
from centre_agent.formats.entries import entries_of
from centre_agent.home import Home
from centre_agent.live.log import Provenance
from centre_agent.store.archive import Added
from protocol.chunk import Chunk
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import LIMIT


class StreamIntake:
    """For one call. The station keeps its samples, so the log need not be synced for them: the
    next call asks again for whatever a power cut took."""

    def __init__(self, home: Home, ledger: Ledger) -> None:
        self._home, self._ledger = home, ledger
        self._held: dict[StreamId, tuple[int, SpanSet]] = {}  # from which time on, and what

    def enter(self, chunk: Chunk) -> Added:
        """Append a chunk to the log, if its times are new.

        Any other has to be compared with the archive, and goes there first as a fetched one does.
        """
        home, segments = self._home, chunk.decode()
        if not home.live_log.exists:
            return self._ledger.enter(chunk)
        held, is_new = self._held_from(chunk.stream, min(s.start for s in segments)), True
        for segment in segments:
            is_new &= not segment.covered_by(held)
            held.add(segment.span, segment.half_period)
        if is_new and chunk.fold is None:
            home.live_log.append(entries_of(segments), Provenance.STATION)
            return Added(len(chunk))
        home.archiver.drain(chunk.stream.station_code)
        return self._ledger.enter(chunk)

    def _held_from(self, stream: StreamId, time: int) -> SpanSet:
        if stream not in self._held or time < self._held[stream][0]:
            if not self._held or stream in self._held:  # else the log has none of this stream
                self._home.archiver.drain(stream.station_code)
            self._held[stream] = time, self._home.archive.coverage(stream, Span(time, LIMIT))
        return self._held[stream][1]

"""All of a station's rings, and when their samples reach the disk."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from protocol.chunk import Chunk
from protocol.errors import FormatError, UsageError
from protocol.host.files import make_folder, write_atomically
from protocol.segment import Segment
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from station_agent.buffer import pieces
from station_agent.buffer.journal import Journal
from station_agent.buffer.limit import Limit
from station_agent.buffer.ring import Ring
from station_agent.buffer.roll import Roll
from station_agent.buffer.stock import Stock

FORMAT = 1
EVENT_LIMIT = Limit.parse("1 day")
_COMMITS_PER_LAP = 60
_MOST_UNWRITTEN = 2_000_000  # samples


class Buffer:
    """Opening changes nothing on disk, so any process may look. Only one may write.

    A sample can be read as soon as it is added, and survives a power cut once it is committed.
    """

    def __init__(
        self,
        folder: Path,
        station: str,
        limit_for: Callable[[StreamId], Limit],
        event_limit: Limit = EVENT_LIMIT,
    ) -> None:
        self.folder, self.station = folder, station
        self._limit_for, self._event_limit = limit_for, event_limit
        self._check_format()
        self._rings: dict[StreamId, Ring] = {}
        self.roll = Roll(folder / "recorded", station)
        self._journal = Journal(folder / "journal")
        # Read first: whatever a running agent drops from it has reached the rings by then.
        journalled = list(self._journal.chunks(station))
        for stream in self._streams_in("rings"):
            self.ring(stream)
        self._events = {stream: self._event_ring(stream) for stream in self._streams_in("events")}
        for chunk in journalled:
            self._restore(chunk)
        self._lap_is_over = bool(journalled)

    @property
    def rings(self) -> list[Ring]:
        rings = self._rings
        return [rings[stream] for stream in sorted(rings) if rings[stream].newest]

    @property
    def stocks(self) -> list[Stock]:
        rings, events = self._rings, self._events
        return [
            Stock(ring, events.get(stream))
            for stream, ring in sorted(rings.items())
            if ring.newest or stream in events
        ]

    @property
    def size(self) -> int:
        rings = (*self._rings.values(), *self._events.values())
        return self._journal.size + sum(ring.size for ring in rings)

    @property
    def unwritten(self) -> int:
        """Samples that are in no ring's files yet."""
        return sum(ring.unwritten for ring in self._rings.values())

    def ring(self, stream: StreamId) -> Ring:
        if stream not in self._rings:
            folder = self._folder_of("rings", stream)
            # A new dictionary, since another thread may be going through the old one.
            self._rings = self._rings | {stream: Ring(folder, stream, self._limit_for(stream))}
        return self._rings[stream]

    def add(self, segment: Segment) -> int:
        """Returns how many of the samples were new."""
        return sum(map(len, self.admit(segment)))

    def admit(self, segment: Segment) -> list[Segment]:
        """Like `add`, but returns the samples that were new."""
        if segment.samples.dtype != np.int32 or segment.stream.station_code != self.station:
            raise ValueError(f"the buffer takes int32 samples of {self.station}")
        return self.ring(segment.stream).admit(segment)

    def save_event(self, stream: StreamId, window: Span) -> None:
        """Copy a window, durably, to the stream's ring of events."""
        ring = self.ring(stream)
        events = self._events.get(stream) or self._event_ring(stream)
        for fold in ring.held():
            for segment in ring.read(fold, SpanSet([window])):
                events.restore(fold, segment.within(window))
        if events.newest:
            self._events = self._events | {stream: events}
            self._create()
            events.flush()

    def resize(self, limit_for: Callable[[StreamId], Limit], event_limit: Limit) -> None:
        self._limit_for, self._event_limit = limit_for, event_limit
        for stream, ring in self._rings.items():
            ring.limit = limit_for(stream)
        for ring in self._events.values():
            ring.limit = event_limit

    def commit(self) -> None:
        """Make every sample durable. After an OSError, nothing is lost: call it again later."""
        try:
            self.write_journal()
        except OSError:
            self.flush()  # which frees the journal for another lap
        if (
            self._lap_is_over
            or self._journal.entries >= _COMMITS_PER_LAP
            or self.unwritten > _MOST_UNWRITTEN
        ):
            self.flush()

    def write_journal(self) -> None:
        self._create()
        self._journal.write(
            chunk for ring in self.rings for chunk in pieces.cut(ring.unjournalled())
        )
        for ring in self.rings:
            ring.mark_journalled()

    def flush(self) -> None:
        """Write every sample into its ring."""
        self._create()
        for ring in self.rings:
            ring.flush()
            ring.trim()
        self._journal.rewind()
        self._lap_is_over = False

    def make_room(self) -> int:
        """Drop the oldest file of the largest ring, and return the bytes freed, if any."""
        rings = [ring for ring in self.rings if ring.spare_files]
        return max(rings, key=lambda ring: ring.size).drop_oldest() if rings else 0

    def close(self) -> None:
        self.flush()
        for ring in self.rings:
            ring.save_index()
        self._journal.remove()

    def _event_ring(self, stream: StreamId) -> Ring:
        return Ring(self._folder_of("events", stream), stream, self._event_limit)

    def _folder_of(self, kind: str, stream: StreamId) -> Path:
        return self.folder / kind / f"{stream.channel}.{stream.location}".rstrip(".")

    def _streams_in(self, kind: str) -> Iterator[StreamId]:
        for path in (self.folder / kind).glob("*"):
            channel, _, location = path.name.partition(".")
            with suppress(FormatError):
                yield StreamId.parse(f"{self.station}.{location}.{channel}")

    def _restore(self, chunk: Chunk) -> None:
        ring = self.ring(chunk.stream)
        if not ring.has_recorded(chunk):
            with suppress(FormatError):
                for segment in chunk.decode():
                    ring.restore(chunk.fold or 0, segment)
            ring.mark_journalled()

    def _check_format(self) -> None:
        with suppress(OSError, ValueError):  # every piece also names its own format
            found = int((self.folder / "format").read_bytes())
            if found > FORMAT:
                raise UsageError(
                    f"{self.folder} is a buffer of format {found}, and this version knows only "
                    f"format {FORMAT}; upgrade Seisdial"
                )

    def _create(self) -> None:
        if not (self.folder / "format").exists():
            make_folder(self.folder)
            write_atomically(self.folder / "format", b"%d\n" % FORMAT)
        with suppress(OSError):  # the samples matter more, and the next commit tries again
            self.roll.save()

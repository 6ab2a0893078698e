"""All of a station's rings, and when their samples reach the disk."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from protocol.chunk import Chunk
from protocol.errors import FormatError, NewerVersionError
from protocol.host.files import make_folder, sync_folder, write_atomically
from protocol.segment import Segment
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from station_agent.buffer import pieces
from station_agent.buffer.journal import PAGE, Journal
from station_agent.buffer.limit import Limit
from station_agent.buffer.ring import Ring
from station_agent.buffer.roll import Roll
from station_agent.buffer.stock import Stock

FORMAT = 1
EVENT_LIMIT = Limit.parse("1 day")
COMMITS_PER_LAP = 200
_SMALL_JOURNAL = 60 * PAGE
_MOST_UNWRITTEN = 2_000_000  # samples
_MANY_RINGS = 80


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
        self.commits_per_lap = COMMITS_PER_LAP
        self._is_settled = False
        self._to_flush: list[Ring] = []
        self._spent = 0  # bytes at the journal's top that are in the rings once those are written
        self._check_format()
        self.roll = Roll(folder / "recorded", station)
        self._journal = Journal(folder / "journal")
        # Read first: whatever a running agent drops from it has reached the rings by then.
        journalled: dict[StreamId, list[Chunk]] = {}
        for chunk in self._journal.chunks(station):
            journalled.setdefault(chunk.stream, []).append(chunk)
        self._events = {stream: self._event_ring(stream) for stream in self._streams_in("events")}
        self._rings = {
            stream: self._open_ring(stream, journalled.get(stream, ()))
            for stream in {*self._streams_in("rings"), *journalled, *self._events}
        }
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

    @property
    def scale(self) -> float:
        """A large station keeps more in memory, or its many rings would be written too often."""
        return max(len(self._rings) / _MANY_RINGS, 1)

    @property
    def is_crowded(self) -> bool:
        """Whether so many samples wait that the journal's lap should end."""
        return self.unwritten > 0.75 * _MOST_UNWRITTEN * self.scale

    @property
    def uncommitted(self) -> int:
        """Samples that a power cut would cost, or more after a write has failed."""
        return sum(len(segment) for ring in self.rings for _, segment in ring.unjournalled())

    def ring(self, stream: StreamId) -> Ring:
        if stream not in self._rings:
            # A new dictionary, since another thread may be going through the old one.
            self._rings = self._rings | {stream: self._open_ring(stream)}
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
            self.write_journal()  # or a power cut would free these times in the ring alone
            events.flush()

    def resize(self, limit_for: Callable[[StreamId], Limit], event_limit: Limit) -> None:
        self._limit_for, self._event_limit = limit_for, event_limit
        for stream, ring in self._rings.items():
            ring.limit = limit_for(stream)
        for ring in self._events.values():
            ring.limit = event_limit

    def commit(self, gradually: bool = False) -> None:
        """Make every sample durable. After an OSError, nothing is lost: call it again later.

        When the journal's lap is over, the rings are written too. That takes many syncs, so
        `gradually` leaves it to `flush_next`, and the next commit need not wait for them all.
        """
        try:
            self.write_journal()
        except OSError:
            self.flush()  # which frees the journal for another lap
        for ring in self._events.values():
            if ring.unwritten:  # as saving it failed
                ring.flush()
        if not self._is_time_to_flush():
            return
        if not gradually or self.unwritten > _MOST_UNWRITTEN * self.scale:
            self.flush()
        elif not self._to_flush:
            self._to_flush, self._spent = self.rings, self._journal.used

    def write_journal(self) -> None:
        self._create()
        rings = self.rings
        if not any(ring.unjournalled() for ring in rings):
            return
        # A new lap opens with all that the rings have taken since they were written.
        spent = 0 if self._to_flush else self._spent
        news = (ring.tail() if spent else ring.unjournalled() for ring in rings)
        if self._journal.write((c for stretches in news for c in pieces.cut(stretches)), spent):
            self._spent, self._lap_is_over = 0, False
        for ring in rings:
            ring.mark_journalled()

    def flush_next(self) -> None:
        """Write one of the rings that a gradual commit has left, if there are any."""
        if self._to_flush:
            # No ring may get ahead of the journal, or a power cut would leave the streams uneven.
            self._to_flush[-1].flush(journalled_only=True)
            self._to_flush.pop().trim()

    def flush(self) -> None:
        """Write every sample into its ring."""
        self._create()
        for ring in (*self.rings, *self._events.values()):
            ring.flush()
            ring.trim()
        self._journal.rewind()
        self._to_flush, self._spent, self._lap_is_over = [], 0, False

    def make_room(self) -> int:
        """Drop the oldest file of the largest ring, and return the bytes freed, if any."""
        rings = [ring for ring in self.rings if ring.spare_files]
        return max(rings, key=lambda ring: ring.size).drop_oldest() if rings else 0

    def close(self) -> None:
        self.flush()
        for ring in (*self.rings, *self._events.values()):
            ring.save_index()
        self._journal.remove()

    def _is_time_to_flush(self) -> bool:
        """Long laps spare the card, but the journal must not crowd out the rings on a small one."""
        used = self._journal.used
        return (
            self._lap_is_over
            or self._journal.entries >= self.commits_per_lap
            or (used >= _SMALL_JOURNAL and 4 * used > sum(r.size for r in self._rings.values()))
            or self.is_crowded
        )

    def _open_ring(self, stream: StreamId, journalled: Sequence[Chunk] = ()) -> Ring:
        return Ring(self._folder_of("rings", stream), stream, self._limit_for(stream), journalled)

    def _event_ring(self, stream: StreamId) -> Ring:
        return Ring(self._folder_of("events", stream), stream, self._event_limit)

    def _folder_of(self, kind: str, stream: StreamId) -> Path:
        return self.folder / kind / f"{stream.channel}.{stream.location}".rstrip(".")

    def _streams_in(self, kind: str) -> Iterator[StreamId]:
        for path in (self.folder / kind).glob("*"):
            channel, _, location = path.name.partition(".")
            with suppress(FormatError):
                yield StreamId.parse(f"{self.station}.{location}.{channel}")

    def _check_format(self) -> None:
        with suppress(OSError, ValueError):  # damage to this file must not stop the recording
            found = int((self.folder / "format").read_bytes())
            if found > FORMAT:
                raise NewerVersionError(f"the buffer {self.folder} has format", found, FORMAT)

    def _create(self) -> None:
        if not (self.folder / "format").exists():
            make_folder(self.folder)
            sync_folder(self.folder.parent)
            write_atomically(self.folder / "format", b"%d\n" % FORMAT)
        if not self._is_settled:  # a process that was killed may have left these unsynced
            self._journal.settle()
            for folder in (self.folder, self.folder / "rings", self.folder / "events"):
                with suppress(FileNotFoundError):
                    sync_folder(folder)
            self._is_settled = True
        with suppress(OSError):  # the samples matter more, and the next commit tries again
            self.roll.save()

"""One client's packets: a time window from the archive, and then the live log."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count

import numpy as np

from centre_agent.formats.entries import codes_of
from centre_agent.home import Home
from centre_agent.live.log import ARCHIVED, FINAL, Page
from protocol.mseed import RECORD_LENGTH, stream_of_codes, write_mseed
from protocol.seedlink.packets import SEQUENCES, packet_v3, packet_v4
from protocol.seedlink.server import Dialogue, Wish
from protocol.segment import Segment
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import HOUR, LIMIT, MICROSECOND, SECOND

_AT_ONCE = 2000  # records
_TIMES = "start", "end", "rate"
_PIECE = HOUR
_GRACE = 80 * SECOND  # after a window's end and the latency, by when its last records have come


class Transfer:
    def __init__(self, home: Home, dialogue: Dialogue) -> None:
        self._home, self._version = home, dialogue.version
        self._is_dialup, self._wishes = dialogue.is_dialup, dialogue.wishes
        self._bounds = home.live_log.bounds()
        self._archived = home.live_log.bookmark(ARCHIVED) or self._bounds.start
        self._firsts = [self._first(wish) for wish in self._wishes]
        self._by_codes: dict[bytes, int | None] = {}
        self._served: dict[StreamId, SpanSet] = defaultdict(SpanSet)
        self._reached: dict[StreamId, int] = {}  # of the streams that have a window's end to reach
        self.packets = self.overruns = 0

    def pieces(self) -> Iterator[bytes | None]:
        """None while there is nothing new. It ends if the client has asked for an end."""
        yield from self._from_archive()
        position = min(self._archived if first is None else first for first in self._firsts)
        cursor = self._home.live_log.cursor(FINAL, position)
        while True:
            if page := cursor.peek(_AT_ONCE):
                cursor.advance(page)
                self.overruns, cursor.overruns = self.overruns + cursor.overruns, 0
                yield self._from_log(page)
            elif self._is_finished():
                return
            else:
                yield None

    def _first(self, wish: Wish) -> int | None:
        """The number to begin at, or None to go by time."""
        number, (oldest, following) = wish.sequence, (self._bounds.start, self._bounds.stop)
        if number is None:
            return following if wish.start is None else None
        if self._version == 3:
            number = following - (following - number) % SEQUENCES
        if oldest <= number <= following:
            if self._version == 3:  # there the time is only for when the number fails
                wish.start = None
            return number
        # One from beyond the end was given by a log that has since been lost, as by a restore.
        return None if wish.start is not None else oldest

    def _wish_for(self, stream: StreamId) -> int | None:
        return next((n for n, wish in enumerate(self._wishes) if wish.covers(stream)), None)

    def _from_archive(self) -> Iterator[bytes]:
        """These have no numbers of their own, and get some from before the log's."""
        archive, oldest = self._home.archive, self._bounds.start
        numbers = count(oldest - 2**31) if self._version == 4 else count(oldest - 2, 0)
        pairs = zip(self._wishes, self._firsts, strict=True)
        timed = SpanSet(_window(wish) for wish, first in pairs if first is None)
        # A slow stream may have no record in the window yet, and is to be waited for all the same.
        lag = round(2 * self._home.settings.seedlink.latency * SECOND)
        lately = Span(timed.extent.start - lag, timed.extent.end) if timed else None
        for stream in archive.index.streams(lately) if lately else ():
            if (place := self._wish_for(stream)) is None or self._firsts[place] is not None:
                continue
            self._reached[stream] = -LIMIT
            for segment in self._archived_within(stream, _window(self._wishes[place])):
                self._served[stream].add(segment.span, segment.half_period)
                self._reached[stream] = segment.end
                data = write_mseed(segment)
                records = (data[n : n + RECORD_LENGTH] for n in range(0, len(data), RECORD_LENGTH))
                yield b"".join(self._packet(next(numbers), record, stream) for record in records)

    def _archived_within(self, stream: StreamId, window: Span) -> Iterator[Segment]:
        """A piece at a time, however long the window is."""
        archive = self._home.archive
        for span in archive.coverage(stream, window).within(window):
            for start in range(span.start - MICROSECOND, span.end, _PIECE):
                piece = Span(max(start, window.start), min(start + _PIECE, span.end, window.end))
                yield from archive.read(stream, piece)

    def _from_log(self, page: Page) -> bytes:
        columns = page.numbers, codes_of(page.entries), *(page.entries[n] for n in _TIMES)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        page = page.where(np.array([self._is_wanted(*row) for row in rows], bool))
        page = self._home.references.resolve(page)
        columns = page.numbers, page.entries["record"], codes_of(page.entries)
        return b"".join(
            self._packet(number, record, stream_of_codes(codes))
            for number, record, codes in zip(*(each.tolist() for each in columns), strict=True)
        )

    def _is_wanted(self, number: int, codes: bytes, start: int, end: int, rate: float) -> bool:
        if codes not in self._by_codes:
            self._by_codes[codes] = self._wish_for(stream_of_codes(codes))
        if (place := self._by_codes[codes]) is None or number < (self._firsts[place] or 0):
            return False
        if self._wishes[place].start is None:
            return True
        stream, window = stream_of_codes(codes), _window(self._wishes[place])
        span = Span(max(start, window.start), min(end, window.end))
        self._reached[stream] = max(self._reached.get(stream, -LIMIT), end)
        # It may have been archived, and so served, since we noted how far the archive went.
        served = self._served[stream]
        return span.length > 0 and not (
            served.within(span) and served.gaps(span).length * rate < SECOND
        )

    def _is_finished(self) -> bool:
        if self._is_dialup or any(wish.end is None for wish in self._wishes):
            return self._is_dialup
        now, ends = self._home.clock(), [wish.end or 0 for wish in self._wishes]
        places = ((self._wish_for(stream), reached) for stream, reached in self._reached.items())
        is_whole_now = now > max(ends) and all(
            reached >= ends[place or 0] for place, reached in places
        )
        grace = _GRACE + round(self._home.settings.seedlink.latency * SECOND)
        return now > max(ends) + grace or (bool(self._reached) and is_whole_now)

    def _packet(self, number: int, record: bytes, stream: StreamId) -> bytes:
        self.packets += 1
        if self._version == 3:
            return packet_v3(number, record)
        return packet_v4(number, record, f"{stream.network}_{stream.station}".encode())


def _window(wish: Wish) -> Span:
    """A sample at the very end is included."""
    return Span(wish.start or 0, LIMIT if wish.end is None else wish.end + MICROSECOND)

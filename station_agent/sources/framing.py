"""Finds checked frames among bytes that may hold anything else too."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from protocol.segment import Timing
from protocol.times import SECOND
from station_agent.sources.source import Tally
from station_agent.timing.host import Instant

_STALE = 2 * SECOND


class Frame(NamedTuple):
    data: bytes
    intact: bool
    after_garbage: bool
    arrival: Instant  # of its first byte


class Framer:
    """Markers also occur in samples and noise, so a frame that fails its check is searched for
    the next one: a bad length costs no neighbour.

    `measure` gets a frame's first `head` bytes, and gives its length, or 0 if it is no frame.
    """

    def __init__(
        self,
        marker: bytes,
        head: int,
        measure: Callable[[bytes], int],
        check: Callable[[bytes], bool],
        tally: Tally,
    ) -> None:
        self._marker, self._head = re.compile(marker), head
        self._measure, self._check, self._tally = measure, check, tally
        self._data = b""
        self._damaged = 0  # how many of the first bytes belong to a frame that was counted as bad
        self._skipped = False
        self._heard = Instant(0, 0, Timing())

    def feed(self, data: bytes, now: Instant) -> Iterator[Frame]:
        """Call it without data too: an unfinished frame must not hide whole ones for long."""
        if data:
            yield from self._scan(data, now, hurry=False)
            self._heard = now
        elif now.monotonic - self._heard.monotonic > _STALE:
            yield from self._scan(b"", now, hurry=True)

    def finish(self) -> Iterator[Frame]:
        yield from self._scan(b"", self._heard, hurry=True)
        self._skip(len(self._data))
        self._data, self._damaged = b"", 0

    def _scan(self, new: bytes, now: Instant, *, hurry: bool) -> Iterator[Frame]:
        data = self._data + new
        done = at = 0
        keep = None  # from where the bytes may yet become a frame
        while (found := self._marker.search(data, at)) and found.start() + self._head <= len(data):
            start, at = found.start(), found.start() + 1
            end = start + self._measure(data[start : start + self._head])
            arrival = self._heard if start < len(self._data) else now
            if end > len(data):
                keep = start if keep is None else keep
                if not hurry:
                    break
            elif end > start and self._check(data[start:end]):
                self._skip(start - done)
                yield Frame(data[start:end], True, self._skipped, arrival)
                done, at, keep, self._damaged, self._skipped = end, end, None, 0, False
            elif end > start >= self._damaged and keep is None:
                self._tally.bad_packets += 1
                self._damaged = end
                yield Frame(data[start:end], False, True, arrival)
        if keep is None:
            keep = max(done, len(data) - self._head + 1)
        self._skip(keep - done)
        self._data, self._damaged = data[keep:], max(self._damaged - keep, 0)

    def _skip(self, count: int) -> None:
        self._tally.garbage_bytes += count
        self._skipped = self._skipped or count > 0

"""Derives each recorded stream's slower streams, every one from the next faster."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from protocol.resampling import Resampler
from protocol.segment import Segment, join
from protocol.streams import StreamId, band_code
from protocol.times import DAY, SECOND
from station_agent.buffer.buffer import Buffer

log = logging.getLogger(__name__)

_REPLAY_MARGIN = 120 * SECOND
_LAPSE = DAY  # of recording without a stream, after which its names are free again
_ROLL_CALL = 600 * SECOND  # of recording: also the time that every source has to start


class Decimator:
    """Stores segments, and what follows from them, in the buffer."""

    def __init__(self, buffer: Buffer, rates: Sequence[Fraction], channels: str = "*") -> None:
        self._buffer, self._channels = buffer, channels
        self._rates = sorted(set(rates), reverse=True)
        # Streams of earlier runs count too: their source may only be slow to start.
        self._bases = dict(buffer.roll.rates)
        self._absent = set(self._bases)
        self._unchecked: dict[StreamId, int] = {}  # time recorded since the last roll call
        self._wanted: dict[StreamId, list[tuple[StreamId, Fraction]]] = {}
        self._chains: dict[StreamId, list[Resampler]] = {}
        self._plan()

    def expect(self, streams: dict[StreamId, Fraction]) -> None:
        """Learn of recorded streams before they begin, so that none is derived in the meantime."""
        self._bases |= streams
        self._absent -= streams.keys()
        self._plan()

    def add(self, segment: Segment) -> None:
        base = segment.stream
        known = self._buffer.roll.rates.get(base)
        if known is None or base not in self._chains or not 0.9 < segment.rate / known < 1.1:
            self.expect({base: segment.rate})
            self._buffer.roll.rates[base] = segment.rate
            self._chains[base] = self._chains.get(base) or self._resume(base)
        # Only what is new goes on: a packet sent twice would look like a gap to the filters.
        segments = self._buffer.admit(segment)
        for stage in self._chains[base]:
            outputs = [output for given in segments for output in stage.feed(given)]
            segments = [new for output in outputs for new in self._buffer.admit(output)]
        if self._absent:
            self._call_the_roll(segment)

    def _call_the_roll(self, segment: Segment) -> None:
        """Forget the streams of earlier runs that the station has long been recording without."""
        unchecked = self._unchecked.pop(segment.stream, 0) + segment.span.length
        if unchecked < _ROLL_CALL:
            self._unchecked[segment.stream] = unchecked
            return
        ring = self._buffer.ring(segment.stream)
        recorded = ring.coverage() | ring.gone()
        for stream in sorted(self._absent):
            last = self._buffer.ring(stream).newest
            if not last or recorded.within((last.end, segment.end)).length >= _LAPSE:
                log.info("%s is no longer recorded", stream)
                self._absent.remove(stream)
                del self._bases[stream]
                self._buffer.roll.rates.pop(stream, None)
                self._plan()

    def _plan(self) -> None:
        """Give every name one owner: a recorded stream, else the fastest that could derive it."""
        taken = set(self._bases)
        for base in sorted(self._bases, key=lambda stream: (-self._bases[stream], stream)):
            wanted = list(self._outputs(base, taken))
            if wanted != self._wanted.get(base):
                self._wanted[base] = wanted
                self._chains.pop(base, None)

    def _outputs(self, base: StreamId, taken: set[StreamId]) -> Iterator[tuple[StreamId, Fraction]]:
        if not base.matches_channel(self._channels):
            return
        for rate in self._rates:
            stream = replace(base, channel=band_code(rate, base.channel) + base.channel[1:])
            if rate >= self._bases[base] * Fraction(9, 10):
                continue
            if stream in taken:
                log.debug("%s gets no %g Hz stream: %s is taken", base, rate, stream)
                continue
            taken.add(stream)
            yield stream, rate

    def _resume(self, base: StreamId) -> list[Resampler]:
        """Refill the filters from the buffer, so that a restart leaves no hole of its own."""
        chain = [Resampler(*output) for output in self._wanted[base]]
        parent = self._buffer.ring(base)
        for stage in chain:
            ring = self._buffer.ring(stage.stream)
            for given in join(parent.latest(2 * stage.reach + _REPLAY_MARGIN)):
                for output in stage.feed(given):
                    ring.restore(0, output)  # most were made before, and are no second pass
            parent = ring
        return chain

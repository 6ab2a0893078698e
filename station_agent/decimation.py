"""Derives each recorded stream's slower streams, every one from the next faster."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from protocol.resampling import Resampler
from protocol.segment import Segment
from protocol.spans import SpanSet
from protocol.streams import StreamId
from protocol.times import SECOND
from station_agent.buffer.buffer import Buffer

log = logging.getLogger(__name__)

# SEED 2.4, appendix A: the least rate of each band, and its letter for a broadband and for a
# short-period sensor. L, V and U are "about" 1, 0.1 and 0.01 Hz.
_BANDS = (
    (1000, "FG"),
    (250, "CD"),
    (80, "HE"),
    (10, "BS"),
    (1.001, "MM"),
    (0.32, "LL"),
    (0.032, "VV"),
    (0.001, "UU"),
    (0.0001, "RR"),
    (0.00001, "PP"),
    (0, "TT"),
)
_SHORT_PERIOD = "GDES"
_REPLAY_MARGIN = 120 * SECOND


def band_code(rate: Fraction, like: str) -> str:
    """The band letter for `rate`, on the kind of sensor that the channel code `like` names."""
    letters = next(letters for least, letters in _BANDS if rate >= Fraction(str(least)))
    return letters[like[0] in _SHORT_PERIOD]


class Decimator:
    """Stores segments, and what follows from them, in the buffer."""

    def __init__(self, buffer: Buffer, rates: Sequence[Fraction], channels: str = "*") -> None:
        self._buffer, self._channels = buffer, channels
        self._rates = sorted(set(rates), reverse=True)
        self._bases: dict[StreamId, Fraction] = {}
        self._chains: dict[StreamId, list[Resampler]] = {}

    def expect(self, streams: dict[StreamId, Fraction]) -> None:
        """Learn of recorded streams before they begin, so that none is derived in the meantime."""
        self._bases |= streams
        self._plan()

    def add(self, segment: Segment) -> None:
        known = self._bases.get(segment.stream)
        if known is None or abs(segment.rate / known - 1) > Fraction(1, 10):
            self.expect({segment.stream: segment.rate})
        self._buffer.add(segment)
        segments = [segment]
        for stage in self._chains[segment.stream]:
            segments = [output for given in segments for output in stage.feed(given)]
            for output in segments:
                self._buffer.add(output)

    def _plan(self) -> None:
        """Give every name one owner: a recorded stream, else the fastest that could derive it."""
        taken = set(self._bases)
        for base in sorted(self._bases, key=lambda stream: (-self._bases[stream], stream)):
            wanted = list(self._outputs(base, taken))
            chain = self._chains.get(base)
            if chain is None or [(stage.stream, stage.rate) for stage in chain] != wanted:
                self._chains[base] = self._resume(base, [Resampler(*output) for output in wanted])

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

    def _resume(self, base: StreamId, chain: list[Resampler]) -> list[Resampler]:
        """Refill the filters from the buffer, so that a restart leaves no hole of its own."""
        parent = self._buffer.ring(base)
        for stage in chain:
            ring = self._buffer.ring(stage.stream)
            if newest := parent.newest:
                recent = SpanSet([(newest.end - 2 * stage.reach - _REPLAY_MARGIN, newest.end)])
                stored = sorted(parent.read(newest.fold, recent), key=lambda item: item.start)
                for given in (part for item in stored for part in item.covered_by(recent)):
                    for output in stage.feed(given):
                        ring.restore(newest.fold, output)
            parent = ring
        return chain

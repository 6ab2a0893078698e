"""A station's buffer without a disk: a recording in a loop, of which a ring's length is held."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.segment import Segment, first_index_from, sample_time
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import DAY, SECOND, whole_second

_PIECE = 4096  # samples


class LoopedStock:
    """Has the readers' side of a Stock."""

    def __init__(
        self,
        stream: StreamId,
        rate: Fraction,
        loop: NDArray[Any],
        keeps: int,
        clock: Callable[[], int],
    ) -> None:
        self.stream, self.rate, self.keeps = stream, rate, keeps
        self._loop, self._clock = loop, clock
        self._began = whole_second(clock()) - 30 * DAY
        self.latency = SECOND  # of its digitizer
        self.outages = SpanSet()
        self.damaged = SpanSet()

    def truth(self, window: Span) -> Segment:
        first, stop = (first_index_from(0, self.rate, time) for time in window)
        return self._segment(first, stop)

    def truth_span(self, window: Span) -> Span:
        """The time that the window's samples stand for."""
        edges = (first_index_from(0, self.rate, time) for time in window)
        return Span(*(sample_time(0, self.rate, index) for index in edges))

    def held(self) -> dict[int, SpanSet]:
        return {0: self.coverage()}

    def coverage(self) -> SpanSet:
        return self.outages.gaps(self._ring()) if self.outages else SpanSet([self._ring()])

    def gone(self) -> SpanSet:
        return SpanSet([(self._began, self._ring().start)])

    def repeated(self) -> SpanSet:
        return SpanSet()

    def read(self, fold: int, wanted: SpanSet) -> Iterator[Segment]:
        for span in wanted:
            first, stop = (first_index_from(0, self.rate, time) for time in span)
            for at in range(first, stop, _PIECE):
                yield from self._segment(at, min(at + _PIECE, stop)).covered_by(self.coverage())

    def _ring(self) -> Span:
        newest = whole_second(self._clock() - self.latency)
        return self.truth_span(Span(newest - self.keeps, newest))

    def _segment(self, first: int, stop: int) -> Segment:
        samples = self._loop[np.arange(first, stop) % len(self._loop)]
        return Segment(self.stream, sample_time(0, self.rate, first), self.rate, samples)


@dataclass
class LoopedBuffer:
    folder: Path
    station: str
    stocks: list[LoopedStock]

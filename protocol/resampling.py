"""Streaming change of sample rate, with no delay and no aliasing."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from native.resample import REACH, resample
from protocol.segment import Segment, Timing, first_index_from, sample_time, sample_times
from protocol.streams import StreamId
from protocol.times import MICROSECOND


class Resampler:
    """Output samples fall on whole periods since 1970, whatever the input's rate and phase.

    Each depends only on the input within `reach` of its time, so the output is the same however
    the input is cut. None is made whose reach would cross a gap.
    """

    def __init__(self, stream: StreamId, rate: Fraction) -> None:
        self.stream, self.rate = stream, rate
        self.reach = sample_time(0, rate, REACH)
        self._times = np.empty(0, np.int64)
        self._samples = np.empty(0, np.int32)
        self._timings: list[tuple[int, Timing]] = []  # each from its time on
        # Input times are counted from an anchor, as segments' own starts are rounded.
        self._anchor, self._input_rate, self._count = 0, Fraction(0), 0
        self._next = 0  # the index of the next output

    def feed(self, segment: Segment) -> list[Segment]:
        if not len(segment):
            return []
        self._follow(segment)
        times = sample_times(self._anchor, self._input_rate, self._count, len(segment))
        self._count += len(segment)
        self._times = np.concatenate((self._times, times))
        self._samples = np.concatenate((self._samples, segment.samples))
        if not self._timings or self._timings[-1][1] != segment.timing:
            self._timings.append((int(times[0]), segment.timing))

        output = list(self._produce(first_index_from(0, self.rate, int(times[-1]) - self.reach)))
        if output:
            needed = np.searchsorted(self._times, output[-1].end - self.reach)
            self._times, self._samples = self._times[needed:], self._samples[needed:]
        return output

    def _follow(self, segment: Segment) -> None:
        """Decide whether the segment continues the input, nudges its clock, or starts afresh."""
        tear = None
        if self._input_rate and abs(segment.rate / self._input_rate - 1) < Fraction(1, 100):
            tear = abs(segment.start - sample_time(self._anchor, self._input_rate, self._count))
            if tear <= MICROSECOND and segment.rate == self._input_rate:
                return
        self._anchor, self._input_rate, self._count = segment.start, segment.rate, 0
        if tear is None or tear > segment.half_period:
            self.reach = sample_time(0, min(self.rate, segment.rate), REACH)
            self._times, self._samples, self._timings = self._times[:0], self._samples[:0], []
            self._next = first_index_from(0, self.rate, segment.start + self.reach)

    def _produce(self, stop: int) -> Iterator[Segment]:
        while self._next < stop:
            start = sample_time(0, self.rate, self._next)
            while len(self._timings) > 1 and self._timings[1][0] <= start:
                del self._timings[0]
            end = min([stop] + [first_index_from(0, self.rate, t) for t, _ in self._timings[1:2]])
            at = sample_times(0, self.rate, self._next, end - self._next)
            samples = resample(self._times, self._samples, at, self.reach)
            self._next = end
            yield Segment(self.stream, start, self.rate, samples, self._timings[0][1])

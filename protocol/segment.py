"""The segment: evenly spaced samples of one stream, the form in which samples travel everywhere."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import IntFlag
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.errors import FormatError
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId
from protocol.times import MICROSECOND, SECOND

MIN_RATE = Fraction(1, 10**6)
MAX_RATE = Fraction(10**6)
MAX_RATE_NUMERATOR = 2**31  # keeps `sample_times` within 64 bits


class TimingFlag(IntFlag):
    """The timing flags of miniSEED."""

    NONE = 0
    CLOCK_LOCKED = 1
    QUESTIONABLE = 2
    LEAP_SECOND = 4


class Timing(NamedTuple):
    """How far a segment's times can be trusted. `percent` is SEED's timing quality, if known."""

    percent: int | None = None
    flags: TimingFlag = TimingFlag.NONE


def exact_rate(hertz: float) -> Fraction:
    """The ratio that a floating-point rate stands for: 0.1 is 1/10, a float32 is itself."""
    if not MIN_RATE <= hertz <= MAX_RATE:
        raise FormatError(f"a sample rate of {hertz:g} Hz is outside 1e-6 to 1e6 Hz")
    exact = Fraction(hertz)
    simple = exact.limit_denominator(10**6)
    for rate in ([simple] if float(simple) == hertz else []) + [exact]:
        if rate.numerator < MAX_RATE_NUMERATOR:
            return rate
    return exact.limit_denominator(math.floor(MAX_RATE_NUMERATOR / 2 / exact))


def half_period(rate: Fraction) -> int:
    return SECOND * rate.denominator // (2 * rate.numerator)


def sample_time(origin: int, rate: Fraction, index: int) -> int:
    """When sample `index` falls, to the nearest nanosecond, if sample 0 falls at `origin`."""
    return origin + (index * SECOND * rate.denominator + rate.numerator // 2) // rate.numerator


def sample_times(origin: int, rate: Fraction, first: int, count: int) -> NDArray[np.int64]:
    """`sample_time` for `count` indices from `first`."""
    ticks = SECOND * rate.denominator
    whole, part = divmod(ticks, rate.numerator)
    base, carry = divmod(first * ticks + rate.numerator // 2, rate.numerator)
    steps = np.arange(count, dtype=np.int64)
    return origin + base + steps * whole + (carry + steps * part) // rate.numerator


def first_index_from(origin: int, rate: Fraction, time: int) -> int:
    """The least index whose `sample_time` is not before `time`."""
    ticks = SECOND * rate.denominator
    return -((rate.numerator // 2 - (time - origin) * rate.numerator) // ticks)


@dataclass(frozen=True, eq=False, slots=True)
class Segment:
    """Stations record int32; the centre also takes float32 and float64 from files.

    A sample stands for the period that begins at its time. It lies in a window if its time does,
    but is covered by a set of spans if its period's middle is: two records of the same sample
    then agree on coverage, however their times were rounded.
    """

    stream: StreamId
    start: int
    rate: Fraction
    samples: NDArray[Any] = field(repr=False)
    timing: Timing = Timing()  # noqa: RUF009  (immutable)

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def end(self) -> int:
        """When the next sample is due."""
        return self.time_of(len(self))

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    @property
    def half_period(self) -> int:
        return half_period(self.rate)

    def time_of(self, index: int) -> int:
        return sample_time(self.start, self.rate, index)

    def index_from(self, time: int) -> int:
        """How many of the samples lie before `time`."""
        return min(max(first_index_from(self.start, self.rate, time), 0), len(self))

    def slice(self, first: int, stop: int | None = None) -> Segment:
        return replace(self, start=self.time_of(first), samples=self.samples[first:stop])

    def within(self, window: Span) -> Segment:
        return self.slice(self.index_from(window.start), self.index_from(window.end))

    def as_counts(self) -> Segment | None:
        """With int32 samples, if those can hold them exactly."""
        with np.errstate(invalid="ignore"):
            counts = self.samples.astype(np.int32)
        return replace(self, samples=counts) if np.array_equal(counts, self.samples) else None

    def covered_by(self, spans: SpanSet) -> list[Segment]:
        return [self.slice(*indices) for indices in self._covered_indices(spans)]

    def not_covered_by(self, spans: SpanSet) -> list[Segment]:
        missing = self._covered_indices(spans).gaps((0, len(self)))
        return [self.slice(*indices) for indices in missing]

    def _covered_indices(self, spans: SpanSet) -> SpanSet:
        half = self.half_period
        return SpanSet(
            (self.index_from(start - half), self.index_from(end - half))
            for start, end in spans.overlapping(self.span)
        )

    def not_repeating(self, others: Iterable[Segment]) -> list[Segment]:
        """The parts of this segment that are no copy of `others`, in both time and value."""
        copies = SpanSet()
        for other in others:
            if other.rate == self.rate and other.span.overlaps(self.span):
                shift = round((other.start - self.start) * self.rate / SECOND)
                first, stop = max(shift, 0), min(shift + len(other), len(self))
                theirs = other.samples[first - shift : stop - shift]
                if np.array_equal(self.samples[first:stop], theirs, equal_nan=True):
                    copies.add((first, stop))
        return [self.slice(*indices) for indices in copies.gaps((0, len(self)))]


def join(segments: Iterable[Segment], tolerance: int = MICROSECOND) -> Iterator[Segment]:
    """Concatenate neighbours that continue each other, moving no sample by over `tolerance`."""
    run: list[Segment] = []
    count = 0
    for segment in filter(len, segments):
        if run and not _continues(run[0], count, segment, tolerance):
            yield _concatenate(run)
            run, count = [], 0
        run.append(segment)
        count += len(segment)
    if run:
        yield _concatenate(run)


def _continues(head: Segment, count: int, segment: Segment, tolerance: int) -> bool:
    return (
        abs(segment.start - head.time_of(count)) <= min(tolerance, head.half_period)
        and (segment.stream, segment.rate, segment.timing) == (head.stream, head.rate, head.timing)
        and segment.samples.dtype == head.samples.dtype
    )


def _concatenate(run: list[Segment]) -> Segment:
    if len(run) == 1:
        return run[0]
    return replace(run[0], samples=np.concatenate([segment.samples for segment in run]))


def coverage(segments: Iterable[Segment]) -> SpanSet:
    """The time that segments cover. A tear too short to hide a sample is no gap."""
    spans = SpanSet()
    for segment in segments:
        spans.add(segment.span, slack=segment.half_period)
    return spans

"""What a station should hold, worked out without its buffer, decimator or recorder.

The digitizer's clock steps now and then, which starts a new era. A sample's value tells its era,
and its *position* orders it among all that its stream ever had: era first, then time.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from native.resample import REACH, resample
from protocol.segment import Segment
from protocol.spans import ALL_TIME, Span, SpanSet
from protocol.streams import StreamId
from protocol.times import SECOND
from station_agent.buffer.stock import Stock

ERA = 10**12  # positions
_LEVEL = 100_000  # counts between eras
_NOISE = 2000


def hashed(first: int, stop: int, seed: int) -> NDArray[np.int32]:
    """Noise of 24 bits, any part of which can be had without the rest."""
    mixed = np.arange(first, stop, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9 + seed)
    return np.asarray(mixed >> np.uint64(40), np.int32)


@dataclass
class Account:
    """One stream's samples. A derived stream has a parent."""

    stream: StreamId
    rate: Fraction
    parent: "Account | None" = None
    kept: SpanSet = field(default_factory=SpanSet)  # positions that have ever had to be durable
    floor: int = 0  # below this position, the ring may have gone round
    events: list[SpanSet] = field(default_factory=list)
    _known: dict[int, NDArray[np.int32]] = field(default_factory=dict)  # by block of positions

    def __post_init__(self) -> None:
        self.period = int(SECOND / self.rate)

    def values(self, first: int, stop: int) -> NDArray[np.int32]:
        if self.parent is None:
            noise = hashed(first, stop, self.period) % _NOISE
            return np.asarray(noise + first // ERA * _LEVEL, np.int32)
        size = max(int(200 * self.rate), 10)
        blocks = range(first // size, -(-stop // size))
        for block in set(blocks) - self._known.keys():
            self._known[block] = self._filtered(self.parent, block * size, (block + 1) * size)
        return np.concatenate([self._known[b] for b in blocks])[first % size :][: stop - first]

    def segment(self, first: int, stop: int) -> Segment:
        return Segment(self.stream, first % ERA * self.period, self.rate, self.values(first, stop))

    def positions(self, segment: Segment) -> Span:
        era = (int(segment.samples[0]) + _LEVEL // 2) // _LEVEL
        first = era * ERA + segment.start // self.period
        return Span(first, first + len(segment))

    def judge(self, stock: Stock | None, sent: SpanSet, limit: int) -> Iterator[str]:
        """Name each fault of `stock`. Of what was `sent`, it may lack only the end.

        Parents go first. `limit` is the ring's size, in nanoseconds.
        """
        found, folds = SpanSet(), []
        for fold in stock.held() if stock else ():
            for segment in _by_era(stock.read(fold, SpanSet([ALL_TIME])) if stock else ()):
                span = self.positions(segment)
                is_on_time = segment.start % self.period == 0 and segment.rate == self.rate
                if not (is_on_time and np.array_equal(segment.samples, self.values(*span))):
                    yield f"wrong sample: {self.stream} {segment.span}"
                if found.overlapping(span):
                    yield f"duplicate: {self.stream} {segment.span}"
                found.add(span)
                folds.append((fold, span))

        if self.parent:
            self.kept = self._derived_from(self.parent)
        elif found:
            self.kept |= sent.within((0, found.extent.end))
        yield from self._named("stray sample", found - self.kept)
        for fold, span in folds:
            if (self._earlier_passes(span) != fold).any():
                yield from self._named(f"false fold {fold}", SpanSet([span]))
        self._raise_floor(limit // self.period)
        owed = self.kept - SpanSet([(0, self.floor)])
        yield from self._named("hole" if self.parent else "loss", owed - found)
        for event in self.events:
            yield from self._named("lost event", event - found)

    def _filtered(self, parent: "Account", first: int, stop: int) -> NDArray[np.int32]:
        """Straight from the true signal, as if there had never been a gap."""
        era, step = first // ERA * ERA, self.period // parent.period
        wanted = np.arange(first - era, stop - era)
        inputs = np.arange((wanted[0] - REACH) * step, (wanted[-1] + REACH) * step)
        samples = parent.values(era + int(inputs[0]), era + int(inputs[-1]) + 1)
        return resample(inputs * parent.period, samples, wanted * self.period, REACH * self.period)

    def _derived_from(self, parent: "Account") -> SpanSet:
        """Every instant whose filter lies wholly within an unbroken run of the parent."""
        derived, step = SpanSet(), self.period // parent.period
        for start, end in parent.kept:
            era = start // ERA * ERA
            first, last = (-((era - position) // step) for position in (start, end - 1))
            derived.add((era + first + REACH, era + last - REACH))
        return derived

    def _earlier_passes(self, span: Span) -> NDArray[np.int32]:
        """For each sample, how many earlier eras have used its time."""
        passes = np.zeros(span.length, np.int32)
        for shift in range(ERA, span.start + 1, ERA):
            first = span.start - shift
            for start, end in self.kept.within((first, first + span.length)):
                passes[start - first : end - first] += 1
        return passes

    def _raise_floor(self, count: int) -> None:
        for span in reversed(list(self.kept)):
            if span.length >= count:
                self.floor = max(self.floor, span.end - count)
                return
            count -= span.length

    def _named(self, fault: str, positions: SpanSet) -> Iterator[str]:
        for start, end in positions:
            times = Span(start % ERA * self.period, end % ERA * self.period)
            yield f"{fault}: {self.stream} {times}"


def _by_era(segments: Iterable[Segment]) -> Iterator[Segment]:
    """Within a fold, one era's samples can go on just where another's end."""
    for segment in segments:
        steps = np.flatnonzero(np.abs(np.diff(segment.samples)) > _LEVEL // 2) + 1
        for first, stop in pairwise([0, *steps.tolist(), len(segment)]):
            yield segment.slice(first, stop)

"""When samples were taken, judged from when they arrived."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from protocol.times import SECOND

_RECENT = 20 * SECOND  # for the offset, which then follows a rate that wanders
_BIN = 5 * SECOND
_BINS = 120  # ten minutes, for the rate
_LEAST_SPAN = 3 * SECOND
_SETTLED = 30 * SECOND
_STEADY = SECOND // 10


class Arrival(NamedTuple):
    sample: int  # its index
    time: int  # by which it had arrived


class Envelope:
    """A line under the arrivals. Delivery is often late but never early, so the most punctual
    arrivals say it all, and the late ones have no say.

    `packet` is the number of samples that arrive together. The period is in nanoseconds.
    """

    def __init__(self, period: float, packet: int) -> None:
        self.period, self._packet = period, packet
        self._recent: deque[Arrival] = deque()
        self._best: deque[Arrival] = deque(maxlen=_BINS)  # of each bin
        self._base = Arrival(0, 0)
        self._spread = 0.0

    def __bool__(self) -> bool:
        return bool(self._recent)

    @property
    def least_tolerance(self) -> float:
        """A little over half a packet, so that a lost one still shows."""
        return 0.6 * self._packet * self.period

    @property
    def tolerance(self) -> float:
        """The lateness that three arrivals in four stay within."""
        return max(self._spread, self.least_tolerance)

    def time_of(self, index: int) -> float:
        return self._base.time + (index - self._base.sample) * self.period

    def lateness(self, arrival: Arrival) -> float:
        return arrival.time - self.time_of(arrival.sample)

    def lately(self, span: int) -> float:
        """The least lateness in the last `span`: more than 0 if the line has been drifting."""
        since = self._recent[-1].time - span
        return min(self.lateness(arrival) for arrival in self._recent if arrival.time >= since)

    def extend(self, arrivals: Sequence[Arrival]) -> None:
        recent, best = self._recent, self._best
        known = len(best), best[0] if best else None
        for arrival in arrivals:
            recent.append(arrival)
            if not best or best[-1].time // _BIN != arrival.time // _BIN:
                best.append(arrival)
            elif self.lateness(arrival) < self.lateness(best[-1]):
                best[-1] = arrival
        while recent[-1].time - recent[0].time > _RECENT:
            recent.popleft()

        if best[-1].time - best[0].time < _SETTLED:
            self._fit_early(sorted({*best, *recent}))
        elif known != (len(best), best[0]) and len(best) > 2:
            self.period = _slope(list(best)[:-1]) or self.period  # the last bin has only begun
        ranked = sorted(recent, key=self.lateness)
        self._base = ranked[0]
        self._spread = self.lateness(ranked[(len(ranked) - 1) * 3 // 4])

    def _fit_early(self, arrivals: list[Arrival]) -> None:
        """So few arrivals overrule the nominal rate only if they are steady and clearly differ."""
        first, last = arrivals[0], arrivals[-1]
        if len(arrivals) < 4 or last.time - first.time < _LEAST_SPAN:
            return
        period = _slope(arrivals)
        offsets = [time - first.time - index * period for index, time in arrivals]
        scatter = median(offsets) - min(offsets)
        drift = abs(period - self.period) * (last.sample - first.sample)
        if (
            period
            and scatter < _STEADY + self._packet * period
            and drift > 2 * scatter + self._packet * period / 2
        ):
            self.period = period


def _slope(arrivals: Sequence[Arrival]) -> float:
    """Of the line under all points that is closest to them: the edge of their lower convex hull
    that spans their mean. 0 if there is none."""
    hull: list[Arrival] = []
    for point in arrivals:
        while len(hull) > 1:
            a, b = hull[-2:]
            if _lies_below(b, a, point):
                break
            hull.pop()
        hull.append(point)
    middle = sum(point.sample for point in arrivals) / len(arrivals)
    for a, b in pairwise(hull):
        if a.sample < middle <= b.sample:
            return max((b.time - a.time) / (b.sample - a.sample), 0)
    return 0


def _lies_below(point: Arrival, left: Arrival, right: Arrival) -> bool:
    """Under the line between the other two."""
    rise, run = right.time - left.time, right.sample - left.sample
    return (point.time - left.time) * run < rise * (point.sample - left.sample)

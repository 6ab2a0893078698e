"""Leap seconds. Times here have no 23:59:60, so its samples repeat 23:59:59, and are flagged."""

from dataclasses import replace

from protocol.segment import Segment, TimingFlag
from protocol.times import DAY, SECOND, to_datetime

_NEAR = 3 * SECOND  # how far from midnight a clock may show the step


def flagged(segment: Segment, flag: TimingFlag) -> Segment:
    timing = segment.timing
    return replace(segment, timing=timing._replace(flags=timing.flags | flag))


def shifted(segment: Segment, by: int) -> Segment:
    return replace(segment, start=segment.start + by) if by else segment


class Leaps:
    """Finds the leap second in one stream: by a flag on the segment that holds it, or by a step
    back of one second as a month begins. It holds back the few samples that could turn out to
    have been in one."""

    def __init__(self) -> None:
        self._held: list[Segment] = []
        self._due = 0
        self._expected: int | None = None  # the midnight at which a step would be a leap
        self._leaping: int | None = None  # the midnight whose leap second is under way

    def feed(self, segment: Segment) -> list[Segment]:
        midnight = -((_NEAR - segment.start) // DAY) * DAY
        stepped = abs(segment.start + SECOND - self._due) <= min(segment.half_period, SECOND // 4)
        self._due = segment.end
        expected, self._expected = self._expected, None
        done = []
        if stepped and expected is not None:
            done = [part for held in self.release() for part in _fold(held, expected)]
            self._leaping = expected
        if self._leaping == midnight and segment.start < midnight:
            return done + _fold(shifted(segment, SECOND), midnight)
        leapt, self._leaping = self._leaping, None

        timing = segment.timing
        if TimingFlag.LEAP_SECOND in timing.flags and segment.start <= midnight < segment.end:
            plain = timing._replace(flags=timing.flags & ~TimingFlag.LEAP_SECOND)
            self._due, self._leaping = segment.end - SECOND, midnight
            return done + self.release() + _fold(replace(segment, timing=plain), midnight)
        if leapt is None and self._due > midnight - _NEAR and to_datetime(midnight).day == 1:
            self._expected = midnight
            if self._due > midnight:
                self._held.append(segment)
                return done
        return [*done, *self.release(), segment]

    def release(self) -> list[Segment]:
        held, self._held = self._held, []
        return held


def _fold(segment: Segment, midnight: int) -> list[Segment]:
    """Retime a segment whose clock ran on through the leap second."""
    first, stop = segment.index_from(midnight), segment.index_from(midnight + SECOND)
    parts = (
        segment.slice(0, first),
        flagged(shifted(segment.slice(first, stop), -SECOND), TimingFlag.LEAP_SECOND),
        shifted(segment.slice(stop), -SECOND),
    )
    return [part for part in parts if len(part)]

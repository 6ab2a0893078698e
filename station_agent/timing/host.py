"""The host's idea of UTC, as an offset from its monotonic clock."""

import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from protocol.segment import Timing, TimingFlag
from protocol.times import MINUTE, SECOND, format_time, whole_second
from station_agent import hostclock
from station_agent.hostclock import ClockState

log = logging.getLogger(__name__)

_LEAST_STEP = SECOND // 1000  # NTP slews both clocks alike, so anything more is a step
_CARRY_ON_AFTER = MINUTE  # a centre may hold samples that a power cut took from the buffer


class Instant(NamedTuple):
    """One reading of the host's clocks, in nanoseconds."""

    monotonic: int
    offset: int  # from `monotonic` to UTC
    timing: Timing
    carried: int = 0  # how much of the offset is ours, and not the system clock's

    @property
    def utc(self) -> int:
        return self.monotonic + self.offset

    @property
    def synchronised(self) -> bool:
        return TimingFlag.CLOCK_LOCKED in self.timing.flags


class HostClock:
    """Follows the system clock, unless that has woken in the past: then it carries on from the
    samples that are stored, whose end `newest` gives, until the clock is set."""

    def __init__(self, newest: Callable[[], int | None]) -> None:
        self._newest = newest
        self._system: int | None = None  # the system clock's offset
        self._carried = 0
        self._stored = 0

    def read(self) -> Instant:
        while True:
            before, wall, after = time.monotonic_ns(), time.time_ns(), time.monotonic_ns()
            if after - before < _LEAST_STEP // 2:  # else another thread came between
                return self.interpret(after, wall, hostclock.clock_state())

    def interpret(self, monotonic: int, wall: int, state: ClockState) -> Instant:
        system = wall - monotonic
        if self._system is None:
            self._system = system
            if not state.synchronised:
                self._carry_on(wall)
        elif abs(step := system - self._system) > _LEAST_STEP:
            log.info("the host's clock has stepped by %+.3f s", step / SECOND)
            self._system = system
            self._carried = self._carried - step if self._carried and wall <= self._stored else 0
        if state.synchronised:
            self._carried = 0
        return Instant(monotonic, self._system + self._carried, state.timing, self._carried)

    def _carry_on(self, wall: int) -> None:
        stored = self._newest()
        if stored is not None and wall <= stored:
            self._stored, self._carried = stored, stored + _CARRY_ON_AFTER - wall
            log.warning(
                "the host's clock is behind the buffer; until it is set, time goes on from %s",
                format_time(whole_second(stored + _CARRY_ON_AFTER)),
            )

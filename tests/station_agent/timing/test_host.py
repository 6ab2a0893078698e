import time

import pytest

from protocol.times import DAY, SECOND
from station_agent.timing.host import HostClock
from tests.digitizer_support import ADRIFT, SYNCHRONISED
from tests.support import T0

LATER = T0 + 60 * SECOND


@pytest.mark.parametrize(
    ("wall", "state", "newest", "utc"),
    [
        (0, ADRIFT, T0, LATER),
        (T0, ADRIFT, T0, LATER),
        (T0 + SECOND, ADRIFT, T0, T0 + SECOND),
        (T0 - DAY, SYNCHRONISED, T0, T0 - DAY),
        (0, ADRIFT, None, 0),
    ],
)
def test_only_an_unset_clock_behind_the_buffer_is_overruled(wall, state, newest, utc):
    assert HostClock(lambda: newest).interpret(5, wall, state).utc == utc


@pytest.mark.parametrize(
    ("wall", "state", "utc"),
    [
        (SECOND, ADRIFT, LATER + SECOND),
        (T0 - DAY, ADRIFT, LATER + SECOND),  # restored from a file, and still behind
        (T0 + DAY, ADRIFT, T0 + DAY),  # set by hand
        (T0 - DAY, SYNCHRONISED, T0 - DAY),
    ],
)
def test_carrying_on_ends_when_the_clock_is_set(wall, state, utc):
    clock = HostClock(lambda: T0)
    clock.interpret(0, 0, ADRIFT)
    assert clock.interpret(SECOND, wall, state).utc == utc


def test_the_real_clocks_are_read_with_a_steady_offset():
    clock, before = HostClock(lambda: None), time.time_ns()
    readings = [clock.read() for _ in range(100)]
    assert len({reading.offset for reading in readings}) == 1
    assert abs(readings[0].utc - before) < 60 * SECOND

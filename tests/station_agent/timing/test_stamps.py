from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.segment import Timing, TimingFlag, join
from protocol.streams import StreamId
from protocol.times import DAY, LIMIT, SECOND, parse_time
from station_agent.timing.stamps import GPS_ERA, Stamps
from tests.digitizer_support import ADRIFT, START, SYNCHRONISED, instant

QUARTER = SECOND // 4
EVEN = [START + n * QUARTER for n in range(40)]


def timed(stamps, host=START, state=SYNCHRONISED, coarse=True, order=None):
    """Packets of 25 samples that count up, in `order` if that is not theirs."""
    line, found = Stamps([StreamId.parse("XX.TEST..HHZ")], coarse=coarse), []
    for arrival, number in enumerate(order or range(len(stamps)), 1):
        scans = np.arange(25 * number, 25 * number + 25, dtype=np.int32)[:, None]
        line.add(
            stamps[number], Fraction(100), scans, Timing(), now := instant(arrival / 4, host, state)
        )
        found += line.take(now)
    found = list(join(found + line.take(now, final=True)))
    assert sorted(np.concatenate([s.samples for s in found])) == list(range(25 * len(stamps)))
    return found


def test_jittering_stamps_are_snapped_to_one_even_series():
    jitter = [0, *np.random.default_rng(0).integers(-2, 3, 39)]
    (found,) = timed([stamp + int(ms) * 10**6 for stamp, ms in zip(EVEN, jitter, strict=True)])
    assert found.start == START


def test_drifting_stamps_are_followed_a_quarter_sample_at_a_time():
    found = timed([stamp + n * 10**6 for n, stamp in enumerate(EVEN)])
    assert {b.start - a.end for a, b in pairwise(found)} == {2_500_000}
    assert abs(found[-1].end - (EVEN[-1] + QUARTER + 39 * 10**6)) <= 2_500_000


def test_exact_stamps_keep_their_tears():
    found = timed([stamp + 300_000 * (n >= 20) for n, stamp in enumerate(EVEN)], coarse=False)
    assert [s.start for s in found] == [START, EVEN[20] + 300_000]


@pytest.mark.parametrize("by", [-400 * DAY, -2 * SECOND, -QUARTER, QUARTER, 60 * SECOND, 9 * DAY])
def test_a_step_is_taken_at_the_packet_where_it_happened(by):
    found = timed([stamp + by * (n >= 20) for n, stamp in enumerate(EVEN)], state=ADRIFT)
    assert [(s.start, len(s)) for s in found] == [(START, 500), (EVEN[20] + by, 500)]


@pytest.mark.parametrize("place", [0, 20, 39])
@pytest.mark.parametrize("wild", [0, START + 5000 * DAY, LIMIT + 1, -(2**70)])
def test_one_wild_packet_is_put_in_its_place_and_flagged(place, wild):
    found = timed([wild if n == place else stamp for n, stamp in enumerate(EVEN)])
    assert all(s.start == START + int(s.samples[0]) * SECOND // 100 for s in found)
    assert [len(s) for s in found if TimingFlag.QUESTIONABLE in s.timing.flags] == [25]


ERRORS = st.sampled_from([0, 0, 0, 10**6, QUARTER, -QUARTER, -SECOND, DAY, -GPS_ERA, 2 * LIMIT])


@given(st.lists(ERRORS, min_size=1, max_size=40), st.booleans())
def test_whatever_the_stamps_every_sample_comes_out_once_at_a_time_in_range(errors, coarse):
    found = timed(
        [stamp + error for stamp, error in zip(EVEN, errors, strict=False)], coarse=coarse
    )
    assert all(abs(segment.start) < LIMIT for segment in found)


def test_stamps_that_are_all_absurd_give_way_to_the_host():
    (found,) = timed([2**63 + n for n in range(40)])
    assert (found.start, found.timing.flags) == (START, TimingFlag.QUESTIONABLE)


def test_a_packet_too_late_to_wait_for_still_fills_its_gap():
    found = timed(EVEN, order=[*range(5), *range(6, 30), 5, *range(30, 40), 7])
    (whole,) = join(sorted(found, key=lambda s: s.start))
    assert whole.samples.tolist() == list(range(1000))


@pytest.mark.parametrize(
    ("since", "host", "state"),
    [(0, START, SYNCHRONISED), (0, START - 20 * DAY, ADRIFT), (20, 0, ADRIFT)],
)
def test_a_gps_week_rollover_is_undone(since, host, state):
    (found,) = timed([s - GPS_ERA * (n >= since) for n, s in enumerate(EVEN)], host, state)
    assert found.start == START


@pytest.mark.parametrize("age", [3600 * SECOND, 3000 * DAY, GPS_ERA + 3 * DAY, GPS_ERA - 3 * DAY])
def test_an_old_recording_keeps_its_times(age):
    (found,) = timed([stamp - age for stamp in EVEN])
    assert (found.start, found.timing) == (START - age, Timing())


def test_a_host_with_no_clock_cannot_move_good_stamps_back():
    assert timed(EVEN, START - GPS_ERA, ADRIFT)[0].start == START


@pytest.mark.parametrize(("day", "leaps"), [("2017-01-01", 100), ("2017-01-02", 0)])
@pytest.mark.parametrize("noticed", [18, 20, 21, 24])
def test_a_second_repeated_as_a_month_begins_is_a_leap_second(day, leaps, noticed):
    first = parse_time(day) - 5 * SECOND + 30 * 10**6
    found = timed([first + n * QUARTER - SECOND * (n >= noticed) for n in range(40)], first)
    flagged = [s for s in found if TimingFlag.LEAP_SECOND in s.timing.flags]
    assert [s.samples.tolist() for s in flagged] == [list(range(497, 597))] * bool(leaps)
    assert found[-1].end == first + 9 * SECOND

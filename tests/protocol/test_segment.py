from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import FormatError, UsageError
from protocol.segment import coverage, exact_rate, join, sample_time, sample_times
from protocol.spans import Span, SpanSet
from protocol.streams import StreamId, parse_station
from protocol.times import SECOND, format_time, parse_time
from tests.support import T0, segment

rates = st.sampled_from([100, 3, 0.01, 18.7647, float(np.float32(99.99987)), np.pi]).map(exact_rate)


@given(rates, st.integers(0, 10**7))
def test_times_are_exact_to_the_nanosecond(rate, first):
    times = sample_times(T0, rate, first, 50)
    assert list(times) == [sample_time(T0, rate, first + n) for n in range(50)]
    assert abs(int(times[-1]) - T0 - (first + 49) * SECOND / rate) <= Fraction(1, 2)


@given(rates, st.integers(0, 99), st.integers(-1, 1))
def test_windows_are_half_open(rate, index, nudge):
    whole = segment(range(100), rate=rate)
    cut = whole.time_of(index) + nudge
    assert len(whole.within(Span(T0 - 5, cut))) == index + (nudge > 0)
    assert len(whole.within(Span(cut, whole.end))) == 100 - index - (nudge > 0)


@given(rates, st.integers(1, 98), st.integers(-1000, 1000))
def test_coverage_is_indifferent_to_rounded_times(rate, cut, error):
    whole = segment(range(100), rate=rate)
    held = SpanSet([(whole.start + error, whole.time_of(cut) - error)])
    assert [list(part.samples) for part in whole.not_covered_by(held)] == [list(range(cut, 100))]
    assert [list(part.samples) for part in whole.covered_by(held)] == [list(range(cut))]


def test_join_keeps_tears_but_coverage_bridges_them():
    first = segment([1, 2])
    parts = [first, segment([3], first.end + 400), segment([4], first.end + 10_000_000 + 50_000)]
    assert [list(part.samples) for part in join(parts)] == [[1, 2, 3], [4]]
    assert len(coverage(parts)) == 1
    assert len(coverage([first, segment([4], first.end + 10_000_000)])) == 2


def test_a_copy_must_match_in_time_and_value():
    whole = segment(range(10))
    assert [list(p.samples) for p in whole.not_repeating([whole.slice(2, 8)])] == [[0, 1], [8, 9]]
    assert [len(part) for part in whole.not_repeating([segment(range(1, 11))])] == [10]


def test_rates_become_the_ratios_they_stand_for():
    assert exact_rate(0.1) == Fraction(1, 10)
    assert exact_rate(float(np.float32(0.1))) == Fraction(float(np.float32(0.1)))
    with pytest.raises(FormatError, match="sample rate"):
        exact_rate(0)


@pytest.mark.parametrize(
    "text", ["2026-01-01", "20260101T000000", "2026-01-01 00:00z", "2026-01-01T09:00:00.0+09:00"]
)
def test_spellings_of_a_time(text):
    assert parse_time(text) == T0


def test_times_keep_their_nanoseconds():
    for text in ("2026-01-01T00:00:00.000000001Z", "1969-12-31T23:59:59.5Z"):
        assert format_time(parse_time(text)) == text


@pytest.mark.parametrize("text", ["yesterday", "2026-02-30", "01/02/2026", "9999-01-01"])
def test_what_is_no_time_is_named(text):
    with pytest.raises(UsageError, match=text):
        parse_time(text)


def test_globs_choose_streams():
    stream = StreamId.parse("BK.CMB.00.BHZ")
    assert all(map(stream.matches, ["*", "bk.*", "*.BH?", "XX.*, BK.CMB.*.*"]))
    assert all(map(stream.matches_channel, ["BH?", "00.B*", "HHZ,bhz"]))
    assert not any(map(stream.matches_channel, ["BK*", ".BHZ", "0*"]))


@pytest.mark.parametrize("code", ["CMB", "BK.TOOLONG", "BK.C/B", ".CMB", "BK.CMB.00"])
def test_station_codes_are_checked(code):
    with pytest.raises(FormatError, match=r"NET\.STA"):
        parse_station(code)

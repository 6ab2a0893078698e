from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import FormatError
from protocol.segment import coverage, exact_rate, join, sample_time, sample_times
from protocol.spans import Span, SpanSet
from protocol.times import SECOND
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

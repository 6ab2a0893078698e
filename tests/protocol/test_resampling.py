from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.resampling import Resampler
from protocol.segment import Timing, join, sample_times
from protocol.streams import StreamId
from protocol.times import SECOND
from tests.support import T0, noise, segment

OUT = StreamId.parse("XX.TEST..BHZ")
AMPLITUDE = 2e9
RATIOS = [
    (100, 20),
    (80, 20),
    (250, 20),
    (20, 1),
    (Fraction(187647, 10000), 1),
    (1, Fraction(1, 10)),
]


def resampled(parts, rate=20):
    resampler = Resampler(OUT, Fraction(rate))
    return list(join(output for part in parts for output in resampler.feed(part)))


def seconds(start, rate, count):
    return (sample_times(start, Fraction(rate), 0, count) - T0) / SECOND


def tone(hertz, rate, rate_out):
    start, count = T0 + 3_456_789, int(200 * rate / rate_out)
    wave = AMPLITUDE * np.sin(2 * np.pi * hertz * seconds(start, rate, count))
    (out,) = resampled([segment(np.rint(wave).astype(np.int32), start, rate)], rate_out)
    return out


@pytest.mark.parametrize(("rate", "rate_out"), RATIOS)
def test_everything_above_nyquist_is_120_db_down(rate, rate_out):
    nyquist = float(rate_out) / 2
    edge = nyquist * (1 + np.linspace(0.0005, 0.1, 30))
    for hertz in [*edge, *np.linspace(edge[-1], float(rate) / 2, 40)]:
        assert np.abs(tone(hertz, rate, rate_out).samples).max() < AMPLITUDE * 1e-6


@pytest.mark.parametrize(("rate", "rate_out"), RATIOS)
def test_the_passband_has_no_delay_and_no_ripple(rate, rate_out):
    for hertz in np.linspace(0.01, 0.4, 12) * float(rate_out):
        out = tone(hertz, rate, rate_out)
        assert out.start % Fraction(SECOND, rate_out) == 0
        truth = AMPLITUDE * np.sin(2 * np.pi * hertz * seconds(out.start, rate_out, len(out)))
        assert np.abs(out.samples - truth).max() < AMPLITUDE * 1e-5


@settings(max_examples=30)
@given(st.sampled_from([100, 33, Fraction(187647, 2000)]), st.lists(st.integers(0, 3000)))
def test_the_output_is_the_same_however_the_input_is_cut(rate, cuts):
    whole = segment(noise(3000, step=10**7), T0 + 123, rate)
    (expected,) = resampled([whole])
    (found,) = resampled(whole.slice(*edges) for edges in pairwise(sorted([0, 3000, *cuts])))
    assert found.start == expected.start
    assert np.array_equal(found.samples, expected.samples)


def test_no_output_reaches_across_a_gap():
    whole = segment(noise(6000))
    (complete,) = resampled([whole])
    before, after = resampled([whole.slice(0, 3000), whole.slice(3001)])
    assert (before.end, after.start) == (T0 + 27_700_000_000, T0 + 32_350_000_000)
    for part in (before, after):
        assert np.array_equal(part.samples, complete.within(part.span).samples)


def test_a_nudged_clock_leaves_no_hole_and_timing_carries_through():
    whole = segment(noise(6000), timing=Timing(100))
    late = replace(whole.slice(3000), start=whole.time_of(3000) + 1_000_000, timing=Timing(40))
    first, second = resampled([whole.slice(0, 3000), late])
    assert (first.timing.percent, second.timing.percent) == (100, 40)
    assert first.end == second.start == T0 + 30_050_000_000

from fractions import Fraction
from itertools import pairwise

import numpy as np
import obspy
import pytest

from protocol.mseed import write_mseed
from protocol.resampling import Resampler
from protocol.segment import join
from protocol.streams import StreamId
from protocol.times import SECOND
from tests.digitizer_support import Field


def lines(home, rate, nominal=None, **options):
    return Field(home, "lines", {"rate": nominal or rate}, rate=rate, **options)


def errors(field):
    """Of each sample's time, in periods. The first line is dropped as perhaps partial."""
    times = (field.times("SHZ") - field.start) / SECOND / field.digitizer.period
    return times - np.arange(1, len(times) + 1)


def largest_tear(field):
    return max(abs(b.start - a.end) * a.rate / SECOND for a, b in pairwise(field.segments))


@pytest.fixture(scope="module")
def tc1(tmp_path_factory):
    """An hour of a device that loses 70 s a day, on a host that is slow to wake."""
    field = lines(tmp_path_factory.mktemp("home"), 18.78, drift=-815)
    field.latency = 0.02
    return field.run(3600)


def test_the_true_rate_is_found_and_seldom_changed(tc1):
    assert tc1.is_unbroken("SHZ", first=1)
    assert abs(errors(tc1)).max() < 0.6
    assert abs(errors(tc1)[2000:]).max() < 0.25
    rates = [run.rate for run in tc1.runs()["SHZ"]]
    assert float(rates[-1]) == pytest.approx(1 / tc1.digitizer.period, rel=1e-5)
    assert all(np.float32(float(rate)) == float(rate) for rate in rates)
    assert len(rates) <= 10


def test_corrections_make_no_hole_in_derived_streams(tc1):
    assert largest_tear(tc1) < 0.21
    resampler = Resampler(StreamId.parse("XX.TEST..LHZ"), Fraction(1))
    (derived,) = join(part for segment in tc1.segments for part in resampler.feed(segment))
    assert len(derived) > 3500


def test_obspy_joins_the_corrections_and_keeps_the_samples(tc1, tmp_path):
    (path := tmp_path / "a.mseed").write_bytes(b"".join(map(write_mseed, tc1.runs()["SHZ"])))
    traces = obspy.read(path)
    assert np.array_equal(np.concatenate([trace.data for trace in traces]), tc1.counts("SHZ"))
    assert len(traces) < len(tc1.runs()["SHZ"])
    last = traces[-1].stats
    assert abs(last.endtime.ns - tc1.times("SHZ")[-1]) / SECOND < last.delta / 2


@pytest.mark.parametrize(("rate", "nominal"), [(100.8, 100), (79.719, 20)])
def test_a_nominal_rate_that_is_far_off_is_overruled(tmp_path, rate, nominal):
    field = lines(tmp_path, rate, nominal).run(60)
    assert abs(errors(field)).max() < 0.5
    assert largest_tear(field) < 0.21


def test_a_rate_that_wanders_with_temperature_is_followed(tmp_path):
    field = lines(tmp_path, 50)
    digitizer, truth = field.digitizer, [0.0]
    for index in range(50 * 700):  # by 50 parts per million in ten minutes
        truth.append(truth[-1] + (1 + 50e-6 * index / 30_000) / 50)
    encode = digitizer._encode

    def wander(first):
        digitizer.began = truth[first + 1] - (first + 1) * digitizer.period
        return encode(first)

    digitizer._encode = wander
    times = (field.run(600).times("SHZ") - field.start) / SECOND
    assert abs(times - truth[1 : len(times) + 1]).max() * 50 < 0.4
    assert largest_tear(field) < 0.21


def test_delivery_that_stalls_and_catches_up_moves_nothing(tmp_path):
    field = lines(tmp_path, 20)
    field.stalled = lambda now: now % 30 > 21
    assert len(field.run(190).runs()["SHZ"]) == 1
    assert abs(errors(field)).max() < 0.1


def test_samples_that_vanish_unannounced_leave_a_gap_of_their_length(tmp_path):
    field = lines(tmp_path, 20)
    send = field.digitizer._send
    field.digitizer._send = lambda packet: b"" if 40 < field.now < 43 else send(packet)
    assert len(field.run(80).runs()["SHZ"]) == 2
    assert field.misplaced("SHZ") == 0


def test_after_an_unplug_the_count_starts_afresh_and_nothing_held_is_lost(tmp_path):
    field = lines(tmp_path, 20)
    field.unplugged = lambda now: 2 < now < 9.3
    first, second = field.run(30).runs()["SHZ"]
    assert len(first) > 30 < 390 < len(second)
    assert field.misplaced("SHZ") == 0

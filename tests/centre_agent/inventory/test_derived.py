"""The streams that a station derives inherit their metadata, as ObsPy shows."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.io.stationxml.core import validate_stationxml

from centre_agent.formats.derived_response import decimated
from hil.line import LineSettings
from hil.pair import Pair
from protocol.messages import Fetch
from protocol.mseed import write_mseed
from protocol.resampling import Resampler
from protocol.spans import ALL_TIME
from protocol.streams import StreamId
from station_agent.decimation import Decimator
from tests.inventory_support import channel, listed, response, station, write
from tests.support import T0, segment

HHZ = StreamId.parse("XX.ONE..HHZ")


def sine(hertz, seconds, rate):
    return np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


def slow_stream(start=T0, code="LHZ", rate=1):
    name = f"{code}-{start}.mseed"
    Path(name).write_bytes(write_mseed(segment(range(100), start, rate, f"XX.ONE..{code}")))
    return name


def test_fetched_streams_go_through_remove_response(centre, tmp_path):
    """A wave of 1 µm/s at 50 s, near the sensor's corner, in amplitude and in phase."""
    sensor, hertz = response(pole=-0.15 + 0.15j), 0.02
    (gain,) = sensor.get_evalresp_response_for_frequencies([hertz], "VEL")
    phase = 2 * np.pi * hertz * np.arange(6000 * 50) / 50
    counts = np.rint(1e-6 * abs(gain) * np.sin(phase + np.angle(gain))).astype(np.int32)
    with Pair(tmp_path, LineSettings(), station="XX.ONE", direct=True) as pair:
        decimator = Decimator(pair.buffer, [Fraction(20), Fraction(1), Fraction(1, 10)])
        decimator.add(segment(counts, T0, 50, str(HHZ)))
        pair.buffer.flush()
        assert pair.call(Fetch(ALL_TIME, "LHZ,VHZ")).failure is None
    recorded = channel(response=sensor, sample_rate=50, axis=(0, 90), depth=5)
    centre("import", write("a.xml", station(recorded)), home="centre")
    centre("inventory", "export", "-o", "out.xml", home="centre")
    centre("export", "--start", "2026-01-01", "--end", "2026-01-02", "-o", "a.mseed", home="centre")
    assert validate_stationxml("out.xml") == (True, ())
    inventory, traces = obspy.read_inventory("out.xml"), obspy.read("a.mseed")
    assert [trace.stats.channel for trace in traces] == ["LHZ", "VHZ"]
    for trace, stages in zip(traces, (3, 4), strict=True):
        (derived,) = inventory.select(channel=trace.stats.channel)[0][0]
        assert (derived.dip, derived.depth, derived.latitude) == (90, 5, 36)
        assert derived.sample_rate == trace.stats.sampling_rate
        assert len(derived.response.response_stages) == stages
        trace.remove_response(inventory, pre_filt=(0.004, 0.008, 0.03, 0.04), water_level=None)
        times = trace.times() + (trace.stats.starttime.ns - T0) / 1e9
        middle = slice(len(trace) // 3, -len(trace) // 3)
        truth = 1e-6 * np.sin(2 * np.pi * hertz * times)
        assert trace.data[middle] == pytest.approx(truth[middle], abs=1e-8)
    assert "nothing missing" in centre("inventory", "check", home="centre")


@pytest.mark.parametrize("rate", [100, 50, 125])
def test_the_stage_is_the_filter_that_stations_use(rate):
    """On its slope too, where any other filter would differ."""
    plain = response(1)
    derived = decimated(plain, [rate, 20], HHZ)
    for hertz in (1.0, 8.0, 8.8, 9.0, 9.3):
        given = segment(np.rint(1e8 * sine(hertz, 60, rate)).astype(np.int32), rate=rate)
        (output,) = Resampler(HHZ, Fraction(20)).feed(given)
        measured = np.sqrt(2) * output.samples[:1000].std() / 1e8
        a, b = (r.get_evalresp_response_for_frequencies([hertz])[0] for r in (derived, plain))
        assert a / b == pytest.approx(measured, abs=1e-4)


def test_they_follow_a_swap_and_give_way_to_their_own_metadata(centre):
    recorded = channel(end=2020), channel(start=2020, gain=8e8)
    own = channel("LHZ", 2024, gain=1e3, sample_rate=1)
    centre("import", write("a.xml", station(*recorded, own)), slow_stream())
    centre("inventory", "derived", "XX.*")
    rows = listed(centre, "sensitivity", "response", streams="*LHZ")
    assert [(*row[:2], float(f"{row[2]:.2g}"), row[3]) for row in rows] == [
        (2010, 2020, 4e8, "stages, from HHZ"),
        (2020, 2024, 8e8, "stages, from HHZ"),
        (2024, None, 1e3, "stages"),
    ]


def test_other_makers_streams_inherit_nothing(centre):
    centre("import", write("a.xml", station(channel())), slow_stream())
    assert listed(centre, "response", streams="*LHZ") == [(None, None, None)]
    assert "see inventory derived" in centre("inventory", "check", status=1)
    centre("inventory", "derived", "XX.ONE")
    centre("import", slow_stream(T0 + 69_500_000, "VHZ", Fraction(1, 10)))  # off the whole period
    assert listed(centre, "response", streams="*LHZ,*VHZ") == [
        (2010, None, "stages, from HHZ"),
        (None, None, None),
    ]


def test_a_removed_station_keeps_what_it_inherited(centre, tmp_path):
    with Pair(tmp_path, LineSettings(), station="XX.ONE", direct=True):
        centre("import", write("a.xml", station(channel())), slow_stream(), home="centre")
    centre("station", "remove", "XX.ONE", home="centre")
    assert listed(centre, "rate", streams="*LHZ", home="centre") == [(2010, None, 1)]

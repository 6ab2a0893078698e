"""`pytest -s` prints the rates that docs/detection.md gives."""

import csv
import io
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core import inventory as inv

from centre_agent.config.rules import Rule
from centre_agent.detect.amplitudes import Passage, readings
from centre_agent.detect.clipping import find_clipping
from centre_agent.detect.magnitude import magnitude
from centre_agent.detect.sensors import motions
from centre_agent.formats.picks import CLIPPED, Pick
from centre_agent.home import Home
from centre_agent.mail.alerts import alert
from protocol.times import SECOND
from tests import catalogue_samples as samples
from tests.centre_support import quakes
from tests.clipping_support import DIGITIZERS, digitize, is_event, slowed, unclipped, windows
from tests.support import T0, segment, shared_data

# Not those that the method was developed on: Whataroa, Germany, Izu, Byron and the codec's.
RECORDINGS = [
    *("detection/amatrice_2016", "detection/chile_2007", "detection/iceland_2014_dyke"),
    *("detection/fiji_2011_teleseism", "detection/ncedc_picks", "source/1997-11-22-long-valley"),
    *("source/2008-04-18-mt-carmel", "source/2020-10-30-samos"),
]
# Stations whose plots show a rail in some window.
RAILED = (
    *("Z7.DYJN", "Z7.DYJS", "Z7.FLUR", "Z7.HRIM", "NC.BSR", "NC.MLC", "NC.PHP", "NN.MLN"),
    *("HL.APE", "HL.KSL", "HL.NPS", "HL.PRK", "HL.VAM"),
)


def shaking(seed=0, period=25, onset=500):
    """A dying train of waves of about `period` samples, whose peak is 1."""
    rng, t = np.random.default_rng(seed), np.arange(3000) - onset
    waves = sum(np.sin(2 * np.pi * t / (period * f) + 9 * f) for f in rng.uniform(0.6, 1.6, 12))
    record = waves * (1 - np.exp(-t.clip(0) / 20)) * np.exp(-t.clip(0) / 300)
    return record / np.abs(record).max() + 1e-4 * rng.standard_normal(len(t))


@cache
def real_windows():
    return [w for name, w in windows(*RECORDINGS) if not any(f" {s}." in name for s in RAILED)]


@pytest.mark.parametrize("kind", DIGITIZERS)
@pytest.mark.parametrize(("rail", "unit"), [(450, 1), (2047, 1), (2**23, 1), (2**20, 2.5e-9)])
def test_a_rail_is_found_with_its_level_and_its_times(kind, rail, unit):
    ground, rng = shaking(), np.random.default_rng(1)
    found = find_clipping(unit * digitize(ground, 5, rng, rail=rail, **DIGITIZERS[kind]))
    assert found.high == pytest.approx(unit * rail, rel=0.06)
    assert found.low == (None if "one side" in kind else pytest.approx(-unit * rail, rel=0.06))
    beyond = np.flatnonzero(np.abs(ground) > 0.12)
    assert beyond[0] - 15 < found.spans[0][0] < found.spans[-1][1] < beyond[-1] + 15
    assert not find_clipping(unit * digitize(ground, 0.6, rng, rail=rail, **DIGITIZERS[kind]))


def test_the_spans_of_a_hard_rail_are_its_samples_and_gaps_keep_their_places():
    record = np.round(3000 * shaking()).clip(-900, 1200)
    record[100:200] = np.nan
    found = find_clipping(record)
    railed = [n for first, stop in found.spans for n in range(first, stop)]
    assert (found.low, found.high) == (-900, 1200)
    assert railed == np.flatnonzero((record == -900) | (record == 1200)).tolist()


@pytest.mark.parametrize("noise", [0.08, 0.15, 0.3])  # of the rail
@pytest.mark.parametrize("period", [6.3, 9.1])
def test_heavy_clipping_behind_a_filter_needs_no_quiet(noise, period):
    rng, t = np.random.default_rng(4), (np.arange(3000) - 1000).clip(0)
    ground = np.sin(2 * np.pi * t / period) * np.exp(-t / 60) + noise / 100 * rng.normal(size=3000)
    found = find_clipping(digitize(ground, 100, rng, rail=2047, **DIGITIZERS["linear-phase FIR"]))
    assert (found.low, found.high) == pytest.approx((-2047, 2047), rel=0.2)
    assert not find_clipping(
        np.round(2047 * (np.sin(np.arange(3000)) + rng.normal(0, noise, 3000)))
    )


def test_a_record_that_is_nearly_all_rail():
    assert find_clipping(np.round(1e9 * shaking()).clip(-2047, 2047))


@pytest.mark.parametrize("record", [[], [np.nan] * 99, [5] * 99, [0] * 50 + [9] * 50, range(99)])
def test_records_without_waves(record):
    assert find_clipping(np.array(record)) is None


def test_false_alarms_on_made_up_records():
    rng, alarms, rounds = np.random.default_rng(16), Counter(), 100
    for _ in range(rounds):
        alarms.update({name: bool(find_clipping(x)) for name, x in unclipped(rng).items()})
    print(f"\nof {rounds} each: {dict(alarms)}")
    assert max(alarms.values()) <= 0.04 * rounds
    assert alarms.total() <= 0.01 * rounds * len(alarms)


def test_false_alarms_on_real_recordings():
    alarms = [is_event(window) for window in real_windows() if find_clipping(window)]
    events = sum(map(is_event, real_windows()))
    print(f"\n{len(alarms)} of {len(real_windows())} windows; {sum(alarms)} of {events} events")
    assert len(alarms) <= 0.003 * len(real_windows())


@pytest.mark.parametrize("times", [1, 4])
def test_real_earthquakes_through_simulated_digitizers(times):
    rng, other = np.random.default_rng(16), np.random.default_rng(17)
    grounds = [slowed(window, times) for window in filter(is_event, real_windows())][::5]
    light, heavy = (1.2, 2, 4, 10), (100, 300)
    print(f"\n{len(grounds)} earthquakes, {times} times slower; % found at {light + heavy} rails")
    for kind, digitizer in DIGITIZERS.items():
        rates = [
            np.mean([bool(find_clipping(digitize(g, over, each, **digitizer))) for g in grounds])
            for overs, each in ((light, rng), (heavy, other))
            for over in overs
        ]
        print(f"{kind:18}", *(f"{100 * rate:4.0f}" for rate in rates))
        assert rates[len(light) - 1] >= (0.9 if "FIR" not in kind else 0.8 if times > 1 else 0.25)


def test_the_hawaiian_records():
    traces = obspy.read(str(shared_data("detection/hawaii_2019_clipped/waveforms") / "*.mseed"))
    assert [t.id for t in traces if not find_clipping(t.data)] == ["HV.HOVE..HHN"]
    assert sum(bool(find_clipping(1.3e-9 * t.data)) for t in traces) >= 15  # two only wrap around


def test_a_channel_that_only_touches_the_rail_of_its_neighbour_is_clipped_too():
    rng, taps = np.random.default_rng(2), DIGITIZERS["linear-phase FIR"]
    records = [digitize(shaking(n), over, rng, **taps) for n, over in enumerate((0.5, 1.02, 6))]
    assert not find_clipping(records[1])
    (motion,) = motions(
        [segment(x, stream=f"XX.A..HH{c}") for x, c in zip(records, "ZEN", strict=True)]
    )
    passage = Passage(*(T0 + seconds * SECOND for seconds in (5, 7, 30)))
    found = readings(motion, passage, lambda stream: lambda hertz: 4e8 * 2j * np.pi * hertz)
    assert {p.channel: (p.is_usable, p.note) for p in found if p.amplitude} == {
        ".HHZ": (True, ""),
        ".HHE": (False, CLIPPED),
        ".HHN": (False, CLIPPED),
    }


def test_seconds_at_a_rail_are_no_gap_to_the_amplitudes():
    record = np.round(
        3000 * shaking(period=60) + 3e4 * np.sin(np.arange(-500, 2500).clip(0, 600) / 191)
    )
    segments = [segment(record.clip(-8000, 8000))]
    assert len(list(motions(segments))) == 2
    assert len(list(motions(segments, with_rails=True))) == 1


def test_no_scale_is_believed_far_below_what_clipped_channels_show():
    clipped = Pick("A", "IAML", 0, amplitude=1e5, is_usable=False, note=CLIPPED)  # ML 4.0 or more
    onset, km, scales = Pick("A", "P", 0), {"A": 10, "B": 10}, ["ML", "Mv", "Md"]
    sound = replace(clipped, station="B", amplitude=2e5, is_usable=True, note="")
    assert magnitude([clipped, sound], km, scales) == (4.34, "ML")
    assert magnitude([onset, clipped, Pick("A", "F", 200 * SECOND)], km, scales) == (4.2, "Md")
    assert magnitude([onset, clipped, Pick("A", "F", 20 * SECOND)], km, scales) is None


@pytest.mark.parametrize(
    ("rail", "noise", "unit"), [(2047, 6, 1), (450, 0, 1), (2047, 0, 1 / 4e8), (2**23, 0, 1)]
)
def test_a_clipped_earthquake_gets_no_magnitude_from_amplitudes(centre, rail, noise, unit):
    rng, t, stream, stations = np.random.default_rng(3), np.arange(4000) / 100, obspy.Stream(), []
    response = inv.Response.from_paz([], [], 4e8 * unit, input_units="M/S", output_units="COUNTS")
    for name, place in samples.SITES.items():
        codes = ["HHZ", "HHN", "HHE"]
        channels = [inv.Channel(code, "", *place, 0, 0, response=response) for code in codes]
        stations.append(inv.Station(name, *place, 0, channels=channels))
        for code in codes:
            sizes = (2e4, 1e4) if code == "HHZ" else (5e3, 4e4)
            lags = [(t - 15 - travel).clip(0) for travel in samples.TRAVEL[name]]
            ground = sum(
                a * np.sin(70 * x) * np.exp(-2 * x) for a, x in zip(sizes, lags, strict=True)
            )
            counts = (ground + rng.normal(0, 6, len(t))).clip(-rail, rail)
            counts = np.round(counts + rng.normal(0, noise, len(t)))
            start = obspy.UTCDateTime(ns=samples.ORIGIN) - 15
            header = {"network": "XX", "station": name, "channel": code, "starttime": start}
            data = counts.astype("i4") if unit == 1 else (counts * unit).astype("f4")
            stream += obspy.Trace(data, header | {"sampling_rate": 100})
    stream.write("quake.mseed")
    inv.Inventory([inv.Network("XX", stations)]).write("stations.xml", "STATIONXML")
    Path("model.csv").write_text(samples.MODEL)
    centre("import", "stations.xml", "model.csv", "quake.mseed")
    centre("detect", "--start", "2020-05-06T07:08:00", "--end", "2020-05-06T07:09:10")
    (row,) = csv.DictReader(io.StringIO(centre("events", "--format", "csv")))
    said = centre("event", row["id"])
    assert (row["magnitude_type"] in ("ML", "Mv")) == (rail == 2**23)
    assert ("Clipped, and so left out of ML and Mv: XX.ST1..HHE, " in said) == (rail < 2**23)
    assert ("The magnitude is at least" in said) == (rail < 2**23)
    with Home(Path("home")) as home:
        (quake,) = quakes(home)
        assert Rule(min_magnitude=6).admits(quake.hypocentre) == (rail < 2**23)
        assert ("M>" in alert(home, quake)["subject"]) == (rail < 2**23)
    sized = replace(quake.hypocentre, magnitude=3.0, magnitude_type="Md", magnitude_author="JMA")
    assert not Rule(min_magnitude=6).admits(sized)

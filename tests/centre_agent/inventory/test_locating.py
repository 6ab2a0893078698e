"""Locations, polarities and magnitudes come from each channel as it was at the time."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pytest

from centre_agent.formats.orientation import vertical_of
from hil.scene import MODEL, Scene, Shock
from protocol.mseed import write_mseed
from protocol.streams import StreamId
from protocol.times import SECOND, format_time, parse_time
from tests.inventory_support import AXES, channel, station, text, write

START, SHOCK = parse_time("2020-05-06T07:08:00"), Shock(45, 1, -2)
SCENE = Scene(9, 70, [SHOCK])
SITES = {code[3:]: (*place, 0) for code, place in SCENE.sites().items()}


def sensor(place, codes="ZNE", axes="ZNE", **more):
    pairs = zip(codes, axes, strict=True)
    return [channel(f"EH{c}", place=place, axis=AXES[axis], **more) for c, axis in pairs]


def picks(scene=SCENE, shock=SHOCK, code=""):
    rows = [
        f"1,{name},{code},{phase},{format_time(START + round(seconds * 1000) * 10**6)}\n"
        for n, name in enumerate(SITES)
        for phase, seconds in zip("PS", scene.arrivals(n, shock), strict=True)
    ]
    return text("picks.csv", "event_id,station,channel,phase,time\n" + "".join(rows))


def the_event(centre):
    (row,) = csv.DictReader(io.StringIO(centre("events", "--format", "csv")))
    return row


def assert_found(centre, depth=SHOCK.depth):
    row = the_event(centre)
    assert (float(row["latitude"]), float(row["longitude"])) == pytest.approx(
        SHOCK.place, abs=0.003
    )
    assert float(row["depth_km"]) == pytest.approx(depth, abs=0.3)
    return row


def detect(centre, inventory, rename=lambda stream: stream, home="home"):
    segments = (replace(each, stream=rename(each.stream)) for each in SCENE.segments(START))
    Path("a.mseed").write_bytes(b"".join(map(write_mseed, segments)))
    centre("import", inventory, text("model.csv", MODEL), "a.mseed", home=home)
    window = "--start", format_time(START), "--end", format_time(START + 70 * SECOND)
    centre("detect", *window, home=home)
    (event,) = json.loads(centre("events", "--json", home=home))
    whole = json.loads(centre("event", event["id"], "--json", home=home))
    polarities = {p["station"].upper(): p["polarity"] for p in whole["picks"] if p["phase"] == "P"}
    return event["magnitude"], event["magnitude_type"], polarities


def plain(name="plain.xml", **more):
    return write(name, *(station(*sensor(at, **more), code=c, place=at) for c, at in SITES.items()))


@pytest.mark.parametrize("has_channels", [True, False])
def test_stations_that_have_since_moved(centre, has_channels):
    epochs = []
    for n, (code, then) in enumerate(SITES.items()):
        now = (then[0] + 0.1 * (n % 2), *then[1:])
        for start, end, place in ((2010, 2021, then), (2021, None, now)):
            channels = sensor(place, start=start, end=end) * has_channels
            epochs.append(station(*channels, code=code, start=start, end=end, place=place))
    centre("import", write("a.xml", *epochs), text("model.csv", MODEL), picks())
    assert_found(centre)


@pytest.mark.parametrize("elevation", [-2000, 0], ids=["the sensor's", "the ground's"])
def test_boreholes_are_at_their_depth(centre, elevation):
    stations = [
        station(*sensor((*at[:2], elevation), depth=2000), code=code, place=at)
        for code, at in SITES.items()
    ]
    detect(centre, write("a.xml", *stations))
    assert_found(centre, SHOCK.depth + 2)


@pytest.mark.parametrize(("code", "deeper"), [("10.EHZ", 2), ("00.EHZ", 0), ("", 0)])
def test_a_pick_is_at_the_sensor_that_it_was_read_on(centre, code, deeper):
    stations = [
        station(
            *sensor(at, location="00"),
            *sensor((*at[:2], -2000), depth=2000, location="10"),
            code=name,
            place=at,
        )
        for name, at in SITES.items()
    ]
    centre("import", write("a.xml", *stations), text("model.csv", MODEL), picks(code=code))
    assert_found(centre, SHOCK.depth + deeper)


def test_epochs_that_begin_between_the_origin_and_the_waves_count(centre):
    """As those from the headers of triggered records do."""
    expected = detect(centre, plain(), home="plain")
    late = obspy.read_inventory("plain.xml")
    for each in (each for site in late[0] for each in site):
        each.start_date = obspy.UTCDateTime(ns=START) + SHOCK.seconds + 0.5
    late.write("a.xml", "STATIONXML")
    assert detect(centre, "a.xml") == expected


@pytest.mark.parametrize("codes", ["312", "UNE", "123", "zne"])
def test_the_vertical_is_found_whatever_its_name(centre, codes):
    def rename(stream):
        renamed = replace(stream, channel="EH" + codes["ZNE".index(stream.channel[2])])
        return StreamId.parse(str(renamed).lower()) if codes.islower() else renamed

    expected = detect(centre, plain(), home="plain")
    assert expected[1] == "ML"
    assert np.count_nonzero(list(expected[2].values())) >= 6
    assert detect(centre, plain("a.xml", codes=codes.upper()), rename) == expected
    assert_found(centre)


@pytest.mark.parametrize(
    ("dips", "vertical"),
    [
        ({"1": None, "2": None, "3": None}, "3"),
        ({"e": None, "n": None, "u": None}, "u"),
        ({"Z": None, "3": None}, "Z"),
        ({"1": 90, "2": 0, "3": 0}, "1"),
        ({"X": -90, "Y": 0, "Z": 0}, "X"),
        ({"Z": 0, "N": 0, "E": 0}, "Z"),
        ({"2": 0, "3": 0}, None),
        ({"U": -35.3, "V": -35.3, "W": -35.3}, None),
        ({"U": None, "V": None, "W": None}, None),
    ],
)
def test_dip_comes_before_name(dips, vertical):
    streams = {StreamId.parse(f"XX.A..HH{letter}"): dip for letter, dip in dips.items()}
    found = vertical_of(streams, streams.get)
    assert (found and found.channel[-1]) == vertical

"""ObsPy's station metadata."""

import io
import re
from contextlib import closing

import numpy as np
import obspy
import pytest
from obspy.io.sac.sacpz import attach_paz

from centre_agent.formats.pole_zeros import read_pole_zeros
from protocol.errors import FormatError
from protocol.times import LIMIT
from tests.input_support import Importer
from tests.obspy_files.support import beginning_with, import_each

pytestmark = pytest.mark.filterwarnings("ignore")

REFUSED = {
    "lists no station": """full_network_field_station.xml minimal_station.xml version20.xml
        minimal_station_with_microseconds.xml no_default_namespace.xml
        minimal_with_non_obspy_module_and_sender_tags_station.xml""",
}
IN_PART = {
    "lacks coordinates": "channel_without_coordinates.xml",
    "is not a stream id": "full_random_stationxml.xml full_random_stationxml_1_0.xml",
}


def same_stations(importer, path, kind):
    def time(date, otherwise):
        return otherwise if date is None else min(max(date.ns, -LIMIT), LIMIT)

    places, epochs = {}, set()
    for network in obspy.read_inventory(path, kind):
        for station in sorted(network, key=lambda station: time(station.start_date, -LIMIT)):
            code = f"{network.code}.{station.code}".upper()
            places[code] = station.latitude, station.longitude, station.elevation
            for c in station if len(code) <= 8 else ():
                span = time(c.start_date, -LIMIT), time(c.end_date, LIMIT)
                place = c.latitude, c.longitude, c.elevation, c.depth, c.azimuth, c.dip
                numbers = [n if n is None else float(n) for n in (*place, c.sample_rate)]
                has_response = bool(c.response and c.response.response_stages)
                stream = f"{code}.{c.location_code.strip('-')}.{c.code}"
                epochs.add((stream, *span, *numbers, has_response))
    assert {code: tuple(place) for code, *place in importer.rows("site")} == places
    columns = "stream, start, end, latitude, longitude, elevation, depth, azimuth, dip, rate"
    assert set(importer.rows("epoch", f"{columns}, response_in is not null")) == epochs


def test_stationxml_agrees_with_obspy(tmp_path):
    paths = beginning_with(rb"<(\w+:)?FDSNStationXML\b")
    counts = import_each(tmp_path, "STATIONXML", paths, same_stations, REFUSED, IN_PART)
    assert counts["same"] >= 50


def test_pole_zeros_agree_with_obspy(tmp_path):
    """`import` has no place for them, and says who has."""
    paths = beginning_with(rb"(?m)^ZEROS\s+\d")
    assert len(paths) >= 7
    with closing(Importer(tmp_path)) as importer:
        for path in paths:
            with pytest.raises(FormatError, match="give them to mt"):
                importer.take(path)
            ours = read_pole_zeros(path.read_bytes(), "XX.STA..BHZ.pz")
            blocks = re.findall(r".*?CONSTANT[^\n]*", path.read_text(), re.S)
            for (_, transfer), block in zip(ours, blocks, strict=True):
                attach_paz(trace := obspy.Trace(), io.StringIO(block))
                paz, s = trace.stats.paz, 2j * np.pi * (hertz := np.array([0.01, 1, 10]))
                shape = np.prod(s[:, None] - paz.zeros, 1) / np.prod(s[:, None] - paz.poles, 1)
                assert transfer(hertz) == pytest.approx(paz.gain * shape), path.name
    print(f"\nSACPZ: {len(paths)} files, all refused by import and read the same for mt")
